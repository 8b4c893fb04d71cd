"""The update of the default scheme: Robbins-Monro with a Newton gain.

Each step is a branch-free loop over a row of cells, which LLVM vectorises. A cell that sits
a run out gets NaN for its value and zero for its rate: every comparison is then false and
every move null, so missing values need no second kernel.
"""

import numpy as np

from otrmquantile._core.arrays import Array
from otrmquantile._core.compiled import entry_point, inlined
from otrmquantile._streaming.memory import Counts
from otrmquantile._streaming.newton.atoms import follow_atoms
from otrmquantile._streaming.newton.balance import is_review_due, review, track_spread
from otrmquantile._streaming.newton.distance_code import Codes, decode
from otrmquantile._streaming.newton.exact_start import feed_exact_start
from otrmquantile._streaming.newton.holes import weigh_holes
from otrmquantile._streaming.newton.markers import START, Layout
from otrmquantile._streaming.newton.prefetch import prefetch
from otrmquantile._streaming.newton.state import State, Tallies


@entry_point
def update(layout: Layout, state: State, tails: Array, runs: Array, first: int, last: int, scratch: Array) -> None:
    """Feed a block of runs to the cells from ``first`` to ``last``, a tile at a time.

    ``scratch`` is as wide as a tile, and has two rows more than there are levels.
    """
    tile = scratch.shape[1]
    for left in range(first, last, tile):
        right = min(left + tile, last)
        y, rate, slopes = scratch[0, : right - left], scratch[1, : right - left], scratch[2:]
        for index in range(len(runs)):
            run = runs[index, left:right]
            # After the block's last run comes the next tile.
            ahead = min(right + tile, last) if index == len(runs) - 1 else right
            prefetch(runs[0, right:ahead] if index == len(runs) - 1 else runs[index + 1, left:right])
            prefetch(state.counts[right:ahead])
            prefetch(state.spread[right:ahead])
            moving, reviewing = _admit(run, state.counts[left:right], y, rate)
            if moving:
                track_spread(y, state.markers[layout.centre, left:right], state.spread[left:right])
                _move_markers(layout, state, y, rate, slopes, left, right, ahead)
                _run_watches(layout, state, y, rate, reviewing, left, right, ahead)
            if tails.size > 0:
                feed_exact_start(layout, state, tails, run, left)


@inlined
def _admit(run: Array, counts: Counts, values: Array, rates: Array) -> tuple[bool, bool]:
    """Count the run. Say whether any cell takes a step, and whether any is due for a review."""
    moving = reviewing = False
    for cell in range(len(run)):
        y = run[cell]
        count = np.uint32(counts[cell] + (y == y))
        counts[cell] = count
        active = (y == y) & (count > START)
        values[cell] = y if active else np.nan
        rates[cell] = 1.0 / count if active else 0.0
        moving |= active
        reviewing |= active & is_review_due(count)
    return moving, reviewing


@inlined
def _move_markers(
    layout: Layout, state: State, y: Array, rate: Array, slopes: Array, left: int, right: int, ahead: int
) -> None:
    for level in range(len(layout.watch)):
        lower = state.markers[layout.lower_guard[level], left:right]
        upper = state.markers[layout.upper_guard[level], left:right]
        reopening = state.reopening[layout.watch[level], left:right]
        prefetch(state.reopening[layout.watch[level], right:ahead])
        _measure_slope(lower, upper, layout.inverse_span[level], reopening, rate, slopes[level])
    for marker in range(len(layout.target)):
        target, gain = layout.target[marker], layout.inverse_density[marker]
        position = state.markers[marker, left:right]
        prefetch(state.markers[marker, right:ahead])
        _step(y, slopes[layout.owner[marker]], gain * (1 - target), gain * target, position)


@inlined
def _measure_slope(
    lower: Array, upper: Array, inverse_span: float, reopening: Codes, rates: Array, slopes: Array
) -> None:
    """The slope of the quantile against the normal score, over the number of runs."""
    for cell in range(len(rates)):
        slopes[cell] = (abs(upper[cell] - lower[cell]) * inverse_span + decode(reopening[cell])) * rates[cell]


@inlined
def _step(values: Array, slopes: Array, down: float, up: float, marker: Array) -> None:
    """The implicit step: towards the run, and never past it."""
    for cell in range(len(values)):
        y = values[cell]
        lowest, highest = marker[cell] - down * slopes[cell], marker[cell] + up * slopes[cell]
        q = y if y > lowest else lowest
        marker[cell] = q if q < highest else highest


@inlined
def _run_watches(
    layout: Layout, state: State, y: Array, rate: Array, reviewing: bool, left: int, right: int, ahead: int
) -> None:
    for watch in range(len(layout.watched)):
        index = layout.watched[watch]
        level, marker = layout.target[index], state.markers[index, left:right]
        anchor = state.anchor[watch, left:right]
        equal, below = state.equal[watch, left:right], state.below[watch, left:right]
        prefetch(state.imbalance[watch, right:ahead])
        prefetch(state.anchor[watch, right:ahead])
        landed, tied = _tally(level, y, marker, equal, state.imbalance[watch, left:right])

        prefetch(state.equal[watch, right:ahead])
        prefetch(state.below[watch, right:ahead])
        lower, upper = layout.lower_guard[index], layout.upper_guard[index]
        weigh_holes(y, state.markers[lower, left:right], state.markers[upper, left:right], equal, below)

        if tied or (landed and _lands_again(y, marker, anchor)):
            gap_below, gap_above = state.gap_below[watch, left:right], state.gap_above[watch, left:right]
            follow_atoms(level, y, state.counts[left:right], marker, anchor, equal, below, gap_below, gap_above)
        elif landed:
            _drop_anchors(y, marker, anchor)
        if reviewing:
            review(layout, state, watch, rate, left, right)


@inlined
def _tally(level: float, values: Array, marker: Array, equal: Counts, imbalance: Tallies) -> tuple[bool, bool]:
    """Count the runs below the marker. Say whether any marker landed on its run, or is on an atom."""
    landed = tied = False
    below, neutral, above = np.float32(1), np.float32(level), np.float32(0)
    for cell in range(len(values)):
        y, q = values[cell], marker[cell]
        imbalance[cell] += below if y < q else (neutral if y == q else above)
        landed |= y == q
        tied |= equal[cell] > 0
    return landed, tied


@inlined
def _lands_again(values: Array, marker: Array, anchor: Array) -> bool:
    again = False
    for cell in range(len(values)):
        again |= (values[cell] == marker[cell]) & (values[cell] == anchor[cell])
    return again


@inlined
def _drop_anchors(values: Array, marker: Array, anchor: Array) -> None:
    for cell in range(len(values)):
        if values[cell] == marker[cell]:
            anchor[cell] = values[cell]
