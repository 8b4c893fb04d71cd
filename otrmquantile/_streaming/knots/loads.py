"""The weights of the runs, carried by the knots.

The knots are kept by counts, as without weights. Each also has a *load*: the sum of the weights of its own run and of
those hidden below it, and the sum of their squares. A level is followed at the rank where the loads reach it.

A new knot splits a load by interpolation, so the loads have a slack as the ranks do: see ``table.Table``.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from otrmquantile._core.arrays import Array
from otrmquantile._core.compiled import inlined
from otrmquantile._core.lanes import LANES, Row, load, row, store
from otrmquantile._streaming.knots.admitting import admit
from otrmquantile._streaming.knots.pruning import lose_cheapest, mark_open_bins, weigh
from otrmquantile._streaming.knots.slack import from_short, to_short
from otrmquantile._streaming.knots.state import State
from otrmquantile._streaming.knots.summary import ROWS, Summary, knots_up_to, pack, summary_in, unpack


class Loads(NamedTuple):
    """The sums of the weights, and of their squares, that the knots carry."""

    masses: Array  # by cell and knot
    squares: Array  # by cell, from the second knot on: the first stands for one run
    slacks: NDArray[np.uint16]  # by cell: each knot's down, then each one's up. See ``slack.to_short``
    mean_weights: Array  # by column of weights: known for likelihood ratios, and 0 otherwise


class Loaded(NamedTuple):
    """One cell's knots with their loads, unpacked."""

    summary: Summary
    masses: Row
    squares: Row
    downs: Row
    ups: Row


@inlined
def weight_column(loads: Loads, cell: int) -> int:
    """Weights have one column that all the cells share, or a column for each."""
    return min(cell, len(loads.mean_weights) - 1)


@inlined
def loaded_in(space: Array, number: int) -> Loaded:
    """It takes the room of two summaries."""
    first = (2 * number + 1) * ROWS
    return Loaded(
        summary_in(space, 2 * number),
        row(space, first),
        row(space, first + 1),
        row(space, first + 2),
        row(space, first + 3),
    )


@inlined
def unpack_loaded(state: State, loads: Loads, cell: int, loaded: Loaded) -> int:
    size, masses, squares = unpack(state, cell, loaded.summary), row(loads.masses, cell), row(loads.squares, cell)
    loaded.masses[0], loaded.squares[0] = masses[0], masses[0] ** 2
    for knot in range(1, size):
        loaded.masses[knot], loaded.squares[knot] = masses[knot], squares[knot - 1]
    room, slacks = state.values.shape[1], row(loads.slacks, cell)
    for start in range(0, size, LANES):
        first = min(start, room - LANES)
        store(loaded.downs, first, from_short(load(slacks, first)))
        store(loaded.ups, first, from_short(load(slacks, room + first)))
    return size


@inlined
def admit_loaded(loaded: Loaded, size: int, value: float, weight: float) -> int:
    summary, masses, squares, downs, ups = loaded
    place = knots_up_to(summary, size, value)
    if admit(summary, size, value) == size:  # one more run of a tie
        masses[place - 1] += weight
        squares[place - 1] += weight**2
        return size
    for first in range(place + (size - 1 - place) // LANES * LANES, place - 1, -LANES):
        _move_loads(loaded, first, first + 1)
    masses[place], squares[place], downs[place], ups[place] = weight, weight**2, 0.0, -weight
    if 0 < place < size:
        share = _share_below(loaded, size + 1, place)
        below, above = share * masses[place + 1], (1 - share) * masses[place + 1]
        masses[place], masses[place + 1] = weight + below, above
        squares[place], squares[place + 1] = weight**2 + share * squares[place + 1], (1 - share) * squares[place + 1]
        downs[place], ups[place] = downs[place - 1] + below, ups[place + 1] + above - weight
    return size + 1


@inlined
def _move_loads(loaded: Loaded, source: int, target: int) -> None:
    """Those of a vector of knots."""
    store(loaded.masses, target, load(loaded.masses, source))
    store(loaded.squares, target, load(loaded.squares, source))
    store(loaded.downs, target, load(loaded.downs, source))
    store(loaded.ups, target, load(loaded.ups, source))


@inlined
def _share_below(loaded: Loaded, size: int, knot: int) -> float:
    """Of the load that a new knot splits. Likelihood ratios fall steeply along a tail, as the loads around it show."""
    ranks, masses = loaded.summary.ranks, loaded.masses
    gap = ranks[knot + 1] - ranks[knot - 1] - 1
    share = (ranks[knot] - ranks[knot - 1] - 1) / gap
    if share <= 0 or knot < 2 or knot + 2 >= size:
        return max(share, 0.0)
    before, after = ranks[knot - 1] - ranks[knot - 2], ranks[knot + 2] - ranks[knot + 1]
    ratio = (masses[knot + 2] / after) / (masses[knot - 1] / before)
    # Less the noise of the two means, so that weights which are merely random tilt nothing.
    noise = np.sqrt(loaded.squares[knot + 2] / masses[knot + 2] ** 2 + loaded.squares[knot - 1] / masses[knot - 1] ** 2)
    tilt = np.sign(ratio - 1) * max(abs(np.log(ratio)) - noise, 0.0) * gap / (gap + (before + after) / 2)
    return np.expm1(tilt * share) / np.expm1(tilt) if 0 < abs(tilt) < 500 else share


@inlined
def total_load(loaded: Loaded, size: int, mean_weight: float) -> float:
    total = 0.0
    for knot in range(size):
        total += loaded.masses[knot]
    return mean_weight * loaded.summary.ranks[size - 1] if mean_weight else total


@inlined
def tail_holding(
    loaded: Loaded, size: int, mass: float, is_upper: bool, are_ratios: bool = False
) -> tuple[float, float]:
    """The rank at which a tail has that mass, and the sum of its squared weights.

    It is summed from its own end, where a rare tail keeps its digits. Between exact neighbours, the rank is that of
    NumPy's inverted CDF.
    """
    ranks, masses = loaded.summary.ranks, loaded.masses
    left, squares = mass * (1 + 1e-10 if is_upper else 1 - 1e-10), 0.0
    for step in range(size):
        knot = size - 1 - step if is_upper else step
        if masses[knot] > left or (masses[knot] == left and left > 0 and not is_upper):
            share, gap = left / masses[knot], ranks[knot] - ranks[knot - 1] if knot else 1.0
            short = gap * (share if is_upper else 1 - share)
            if are_ratios and knot and loaded.summary.values[knot - 1] == loaded.summary.values[knot]:
                # A tie mixes the heavy runs of the bulk with the light ones of the tail, taken to be half of them.
                return ranks[knot] - gap / 2 + 0.5, squares + 2 * left**2 / gap
            return ranks[knot] - min(max(short - 0.5, 0.0), max(gap - 1, 0.0)), squares + loaded.squares[knot] * max(
                share, 1 / gap
            )
        left, squares = left - masses[knot], squares + loaded.squares[knot]
    return 0.0 if is_upper else ranks[size - 1] + 1, squares


@inlined
def keep_best_loaded(
    loaded: Loaded, size: int, levels: Array, followed: Array, state: State, loads: Loads, cell: int
) -> None:
    """``followed`` is room for the levels as shares of the runs."""
    summary, masses, squares = loaded.summary, loaded.masses, loaded.squares
    count, room, total = (
        int(np.rint(summary.ranks[size - 1])),
        state.values.shape[1],
        total_load(loaded, size, loads.mean_weights[weight_column(loads, cell)]),
    )
    for index, level in enumerate(levels):
        rank = tail_holding(loaded, size, min(level, 1 - level) * total, level > 0.5)[0]
        followed[index] = max(min(max(rank - 0.5, 0.25), count - 0.25) / count, followed[index - 1] if index else 0.0)
    weigh(summary, size, room, count, followed)
    while size > room:
        lost = lose_cheapest(summary, size)
        size -= 1
        masses[lost + 1] += masses[lost]
        squares[lost + 1] += squares[lost]
        for first in range(lost, size, LANES):
            _move_loads(loaded, first + 1, first)
    mark_open_bins(summary, size, room, row(state.open_bins, cell))
    pack(summary, size, count, state, cell)
    row(loads.masses, cell)[0] = masses[0]
    for knot in range(1, size):
        row(loads.masses, cell)[knot], row(loads.squares, cell)[knot - 1] = masses[knot], squares[knot]
    slacks = row(loads.slacks, cell)
    store(loaded.downs, size, 0.0)  # or the state would hold what another cell left there
    store(loaded.ups, size, 0.0)
    for start in range(0, size, LANES):
        first = min(start, room - LANES)
        store(slacks, first, to_short(load(loaded.downs, first)))
        store(slacks, room + first, to_short(load(loaded.ups, first)))
