"""One cell's knots, unpacked to be worked on."""

from typing import NamedTuple

import numpy as np

from otrmquantile._core.arrays import Array
from otrmquantile._core.compiled import entry_point, inlined, wide
from otrmquantile._core.lanes import LANES, Row, copies, load, row, store, tally, total
from otrmquantile._streaming.knots.state import BATCH, State, ticks_per_run
from otrmquantile._streaming.memory import aligned_zeros

ROWS = 5  # of the workspace that a summary takes: one for each of its fields


class Summary(NamedTuple):
    """Rows by knot. After the last, values and ranks have a whole vector of NaN, which no comparison sees."""

    values: Row
    ranks: Row
    favours: Row  # what multiplies the cost of losing the knot
    weights: Row  # what a hidden run costs in the bin above it
    costs: Row


def workspace(knots: int, summaries: int = 1) -> Array:
    """Room for summaries of up to twice the knots."""
    return aligned_zeros((summaries * ROWS, 2 * knots + 3 * LANES))


@inlined
def summary_in(space: Array, number: int) -> Summary:
    first = number * ROWS
    return Summary(
        row(space, first), row(space, first + 1), row(space, first + 2), row(space, first + 3), row(space, first + 4)
    )


@inlined
def end_at(summary: Summary, size: int) -> None:
    store(summary.values, size, np.nan)
    store(summary.ranks, size, np.nan)


@inlined
def unpack(state: State, cell: int, summary: Summary) -> int:
    """Return the number of knots."""
    values, gaps, knots = row(state.values, cell), row(state.gaps, cell), state.values.shape[1]
    present = copies(0)
    for first in range(0, knots, LANES):
        some = load(values, first)
        store(summary.values, first, some)
        store(summary.favours, first, 1.0)
        present = tally(present, some == some)
    size, ticks = total(present), ticks_per_run(wide(state.settled[cell]))
    runs_per_tick = 1 / ticks
    summary.ranks[0] = 1.0
    for knot in range(1, size):
        ticks += gaps[knot - 1]
        summary.ranks[knot] = ticks * runs_per_tick
    end_at(summary, size)
    return size


@inlined
def pack(summary: Summary, size: int, count: int, state: State, cell: int) -> None:
    values, gaps, ticks = row(state.values, cell), row(state.gaps, cell), ticks_per_run(count)
    for first in range(0, size, LANES):
        store(values, first, load(summary.values, first))
    for knot in range(size - 1):
        gaps[knot] = np.rint(summary.ranks[knot + 1] * ticks) - np.rint(summary.ranks[knot] * ticks)
    state.settled[cell] = count


@inlined
def knots_up_to(summary: Summary, size: int, value: float) -> int:
    found = copies(0)
    for first in range(0, size, LANES):
        found = tally(found, load(summary.values, first) <= value)
    return total(found)


@entry_point
def is_sound(state: State, space: Array) -> bool:
    """Whether a state from a file is consistent. Compiled code checks no index, so it must be."""
    summary, room = summary_in(space, 0), state.values.shape[1]
    for cell in range(len(state.values)):
        size = unpack(state, cell, summary)
        last = max(size - 1, 0)
        sound = state.waiting[cell] < BATCH and state.settled[cell] == (summary.ranks[last] if size else 0)
        for knot in range(room):
            # Runs above the last knot have no gap to be counted in.
            is_open = state.open_bins[cell, knot // LANES] >> knot % LANES & 1
            sound &= summary.values[knot] <= summary.values[knot + 1] if knot < last else is_open == 1
        if not sound or (size > 0 and np.isnan(summary.values[last])):
            return False
        for place in range(state.waiting[cell]):
            if np.isnan(state.queue[place, cell]):
                return False
    return True
