"""Estimates and the ends of intervals: the runs of given ranks."""

import numpy as np

from otrmquantile._core.arrays import Array, Indices
from otrmquantile._core.compiled import entry_point, inlined
from otrmquantile._streaming.knots.admitting import admit
from otrmquantile._streaming.knots.state import State, ticks_per_run
from otrmquantile._streaming.knots.summary import Summary, summary_in, unpack

LOWER, ESTIMATE, UPPER = -1, 0, 1  # what is read: an end of an interval, or the estimate
_EVEN = 3.0  # a bin this many times as sparse as its surroundings may hold a gap in the support
FEWEST_FOR_DENSITY = 8  # runs: their mean spacing is then known to about a third


@entry_point
def read(
    state: State, cells: Indices, ranks: Array, sides: Indices, first: int, last: int, space: Array, found: Array
) -> None:
    """``ranks`` and ``found`` have a column for each of the cells, and a row for each of the sides."""
    summary = summary_in(space, 0)
    for column in range(first, last):
        cell = cells[column]
        # The waiting runs join a copy, so reading changes nothing; and no knot is lost for them.
        size = unpack(state, cell, summary)
        for place in range(state.waiting[cell]):
            size = admit(summary, size, state.queue[place, cell])
        for index, side in enumerate(sides):
            found[index, column] = run_of_rank(summary, size, ranks[index, column], side) if size else np.nan


@inlined
def run_of_rank(summary: Summary, size: int, rank: float, side: int) -> float:
    """The value at a rank, interpolated between two knots.

    The end of an interval is infinite beyond the runs, and moves out to a knot where the bin may hold a gap.
    """
    values, ranks = summary.values, summary.ranks
    count = ranks[size - 1]
    if side != ESTIMATE and not 1 <= rank <= count:
        return side * np.inf
    if not 1 < rank < count:
        return values[0] if rank <= 1 else values[size - 1]
    knot = 0
    while ranks[knot + 1] <= rank:
        knot += 1
    low, high, gap = values[knot], values[knot + 1], ranks[knot + 1] - ranks[knot]
    share = (rank - ranks[knot]) / gap
    if share == 0 or low == high:
        return low
    nearer = high if share > 0.5 else low
    is_exact = gap == 1 and ranks[knot] % 1 == 0  # both knots are neighbours among the runs
    if not is_exact:
        if min(share, 1 - share) * gap * ticks_per_run(int(count)) <= 0.5:
            return nearer  # as far as the fixed point can tell, that is its rank
        densest = min(_spacing(summary, size, knot, -1), _spacing(summary, size, knot + 1, +1))
        if side == ESTIMATE and densest == 0:
            return nearer  # beside a tie, values in between may not exist
        if side != ESTIMATE and not (high - low) / gap < _EVEN * densest:
            return high if side == UPPER else low
    if np.isinf(low) or np.isinf(high):
        return nearer if not is_exact or np.isinf(nearer) else low + high  # the infinite one
    return min(low + 2 * (share * (high / 2 - low / 2)), high)  # in halves, which cannot overflow


@inlined
def _spacing(summary: Summary, size: int, knot: int, step: int) -> float:
    """The mean distance between the runs on one side of a knot. Zero if the knot is tied on that side."""
    values, ranks, end = summary.values, summary.ranks, knot + step
    if not 0 <= end < size:
        return np.inf
    if values[end] == values[knot]:
        return 0.0
    while 0 < end < size - 1 and abs(ranks[end] - ranks[knot]) < FEWEST_FOR_DENSITY:
        end += step
    return (values[end] - values[knot]) / (ranks[end] - ranks[knot])
