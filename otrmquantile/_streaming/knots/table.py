"""The knots of some cells as plain arrays, with the waiting runs among them."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from otrmquantile._core.arrays import Array, Indices
from otrmquantile._core.compiled import entry_point
from otrmquantile._streaming.knots.admitting import admit
from otrmquantile._streaming.knots.loads import Loads, admit_loaded, loaded_in, unpack_loaded, weight_column
from otrmquantile._streaming.knots.state import State
from otrmquantile._streaming.knots.summary import summary_in, unpack

_CELLS_AT_A_TIME = 2048  # a table then takes a few megabytes, however large the field


class Table(NamedTuple):
    """Arrays of the shape (cells, knots). After a cell's last knot, the values are NaN and the others are zero.

    A knot stands for its own run and for those hidden in the bin below it. Without weights, every run weighs 1.
    With M the mass of the knots up to one, the runs up to its value weigh at least M - down, and the runs under its
    value at most M + up.
    """

    values: Array
    runs: Array
    masses: Array  # the sums of their weights
    squares: Array  # and of their squared weights
    downs: Array
    ups: Array  # less than zero, by the knot's own run, if its rank is exact
    totals: Array  # (cells,): the mass that has the probability 1


def tiles(cells: int) -> Iterator[Indices]:
    for first in range(0, cells, _CELLS_AT_A_TIME):
        yield np.arange(first, min(first + _CELLS_AT_A_TIME, cells))


@entry_point
def tabulate(state: State, cells: Indices, space: Array, table: Table) -> None:
    """Fill a table whose masses and squares are its runs, with a row for each of the cells."""
    summary = summary_in(space, 0)
    for line, cell in enumerate(cells):
        size = unpack(state, cell, summary)
        for place in range(state.waiting[cell]):
            size = admit(summary, size, state.queue[place, cell])
        for knot in range(size):
            rank = summary.ranks[knot]
            table.values[line, knot] = summary.values[knot]
            table.runs[line, knot] = rank - (summary.ranks[knot - 1] if knot else 0.0)
            table.downs[line, knot] = rank - summary.leasts[knot]
            table.ups[line, knot] = summary.greatests[knot] - 1 - rank
            table.totals[line] = rank


@entry_point
def tabulate_weighted(state: State, loads: Loads, queued: Array, cells: Indices, space: Array, table: Table) -> None:
    """Fill a whole table. ``queued`` has the weights of the waiting runs, by place and column."""
    loaded = loaded_in(space, 0)
    values, ranks = loaded.summary.values, loaded.summary.ranks
    for line, cell in enumerate(cells):
        size, column = unpack_loaded(state, loads, cell, loaded), weight_column(loads, cell)
        for place in range(len(queued)):
            if not np.isnan(state.queue[place, cell]):
                size = admit_loaded(loaded, size, state.queue[place, cell], queued[place, column])
        seen = 0.0
        for knot in range(size):
            table.values[line, knot] = values[knot]
            table.runs[line, knot] = ranks[knot] - (ranks[knot - 1] if knot else 0.0)
            table.masses[line, knot], table.squares[line, knot] = loaded.masses[knot], loaded.squares[knot]
            table.downs[line, knot], table.ups[line, knot] = loaded.downs[knot], loaded.ups[knot]
            seen += loaded.masses[knot]
        is_known = loads.mean_weights[column] > 0 and seen > 0
        table.totals[line] = loads.mean_weights[column] * ranks[size - 1] if is_known else seen
