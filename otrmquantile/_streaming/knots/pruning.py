"""Which knots to lose, and which bins may hold a better one."""

import numpy as np

from otrmquantile._core.arrays import Array
from otrmquantile._core.compiled import inlined
from otrmquantile._core.lanes import LANES, Lanes, Row, bits, copies, first_true, least, load, store, where
from otrmquantile._streaming.knots.summary import Summary

NEW = 0.6  # a new knot's rank is interpolated, so it must beat an old one by this factor
TAIL = 10  # this many extreme runs stay while a level lies among them, so that its estimate is exact
_REACH = 1.1  # the distance from a level, in standard errors, at which a bin's weight is halved
_PINNED = 1e30  # the weight of a bin whose knots must stay: above any other, and finite so that 0 times it is 0


@inlined
def _greater(first: Lanes, second: Lanes) -> Lanes:
    return where(first > second, first, second)


@inlined
def _lesser(first: Lanes, second: Lanes) -> Lanes:
    return where(first < second, first, second)


@inlined
def weigh(summary: Summary, size: int, count: int, levels: Array) -> None:
    """Set what a hidden run costs in each bin: most at a level, and less the more standard errors away."""
    low = TAIL if levels[0] * count + 0.5 <= TAIL else 0
    high = count + 1 - (TAIL if (1 - levels[-1]) * count + 0.5 <= TAIL else 0)
    level = 0
    for first in range(0, size - 1, LANES):
        starts, ends, cheapness = load(summary.ranks, first), load(summary.ranks, first + 1), copies(np.inf)
        # Only the levels among these bins count, and the next on either side.
        level = max(level - 1, 0)
        while True:
            target = levels[level] * count + 0.5
            error = np.sqrt(levels[level] * count * (1 - levels[level])) + 0.5
            distance = _greater(_greater(starts - target, target - ends), copies(0.0))
            distance = distance * (1 / (_REACH * error))
            cheapness = _lesser(error + error * distance * distance, cheapness)
            if level == len(levels) - 1 or not target <= summary.ranks[min(first + LANES, size - 1)]:
                break
            level += 1
        store(summary.weights, first, where(starts < low, _PINNED, where(ends > high, _PINNED, 1.0 / cheapness)))


@inlined
def _loss(summary: Summary, first: int) -> Lanes:
    """The runs that would be hidden without each knot, times their weight. NaN for the last one."""
    ranks, weights = summary.ranks, summary.weights
    hidden = load(ranks, first + 1) - load(ranks, first - 1) - 1.0
    return hidden * _greater(load(weights, first - 1), load(weights, first))


@inlined
def prune(summary: Summary, size: int, room: int) -> int:
    """Lose the cheapest knots until the others fit. Return their number."""
    while size > room:
        lose_cheapest(summary, size)
        size -= 1
    return size


@inlined
def lose_cheapest(summary: Summary, size: int) -> int:
    """Never an extreme. Return where it was."""
    values, ranks, favours, weights, costs = summary
    lowest = copies(np.inf)
    for first in range(1, size - 1, LANES):
        cost = _loss(summary, first) * load(favours, first)
        store(costs, first - 1, cost)
        lowest = _lesser(cost, lowest)
    knot = 1 + _first_equal(costs, least(lowest))
    weights[knot - 1] = max(weights[knot - 1], weights[knot])
    for first in range(knot, size, LANES):
        store(values, first, load(values, first + 1))
        store(ranks, first, load(ranks, first + 1))
        store(favours, first, load(favours, first + 1))
        store(weights, first, load(weights, first + 1))
    return knot


@inlined
def _first_equal(values: Row, value: float) -> int:
    first = 0
    while bits(load(values, first) == value) == 0:
        first += LANES
    return first + first_true(load(values, first) == value)


@inlined
def mark_open_bins(summary: Summary, size: int, room: int, flags: Row) -> None:
    """A bin is open if a run in it could displace a knot. While there is room, all are."""
    if size < room:
        return
    lowest = copies(np.inf)
    for first in range(1, size - 1, LANES):
        lowest = _lesser(_loss(summary, first), lowest)
    bar = least(lowest) / NEW
    for first in range(0, size, LANES):
        gaps = load(summary.ranks, first + 1) - load(summary.ranks, first)
        flags[first // LANES] = ~bits(gaps * load(summary.weights, first) <= bar)
