"""The exact start: each cell keeps its most extreme runs, and the markers begin from them.

The tails have the axes (group of cells, side, place x lane). Side 0 holds the lowest
runs in increasing order and side 1 those of the negated runs, so one routine serves both ends.
Unused places hold infinity.
"""

import math

import numpy as np

from otrmquantile._core.arrays import Array, Indices
from otrmquantile._core.compiled import entry_point, inlined, wide
from otrmquantile._streaming.memory import LANES, MAXIMUM_RUNS, Counts, aligned_zeros
from otrmquantile._streaming.newton.balance import REVIEW_PERIOD
from otrmquantile._streaming.newton.distance_code import INFINITE, encode
from otrmquantile._streaming.newton.markers import START, TAIL, Layout
from otrmquantile._streaming.newton.state import State


def empty_tails(cells: int) -> Array:
    tails = aligned_zeros((math.ceil(cells / LANES), 2, TAIL * LANES))
    tails.fill(np.inf)
    return tails


def flatten_tails(tails: Array, cells: int) -> Array:
    """The tails with the axes (side, place, cell), which do not depend on the grouping."""
    return tails.reshape(-1, 2, TAIL, LANES).transpose(1, 2, 0, 3).reshape(2, TAIL, -1)[..., :cells]


def group_tails(flat: Array) -> Array:
    tails = empty_tails(flat.shape[-1])
    groups, lanes = np.divmod(np.arange(flat.shape[-1]), LANES)
    tails.reshape(-1, 2, TAIL, LANES)[groups, :, :, lanes] = flat.transpose(2, 0, 1)
    return tails


@inlined
def feed_exact_start(layout: Layout, state: State, tails: Array, run: Array, left: int) -> None:
    """Store a run, already counted, of the cells from ``left`` on; start the markers that are due."""
    counts = state.counts[left : left + len(run)]
    fewest, most = _count_range(counts)
    if fewest > layout.start_counts[-1]:
        return
    for first in range(0, len(run), LANES):
        group, values = (left + first) // LANES, run[first : first + LANES]
        _sift(tails[group, 0], values, 1.0)
        _sift(tails[group, 1], values, -1.0)
    for due in layout.start_counts:
        if fewest <= due <= most:
            for cell in range(len(run)):
                if counts[cell] == due and run[cell] == run[cell]:
                    start_markers(layout, state, tails, left + cell)


@inlined
def _count_range(counts: Counts) -> tuple[int, int]:
    """The least and the greatest count, leaving out the cells that never had a value."""
    fewest, most = MAXIMUM_RUNS, 0
    for cell in range(len(counts)):
        count = wide(counts[cell])
        fewest = min(fewest, count if count > 0 else MAXIMUM_RUNS)
        most = max(most, count)
    return fewest, most


@inlined
def _sift(tail: Array, values: Array, sign: float) -> None:
    # Constant offsets let LLVM unroll the places and keep the carried value in a register.
    for lane in range(min(len(values), LANES)):
        carried = sign * values[lane] if values[lane] == values[lane] else np.inf
        for place in range(TAIL):
            kept = tail[place * LANES + lane]
            tail[place * LANES + lane] = kept if kept < carried else carried
            carried = kept if kept > carried else carried


@inlined
def is_stored(rank: int, count: int) -> bool:
    return rank <= TAIL or rank > count - TAIL


@inlined
def order_statistic(tails: Array, cell: int, rank: int, count: int) -> float:
    """The run of a stored rank, counted from 1."""
    group, lane = cell // LANES, cell % LANES
    if rank <= TAIL:
        return tails[group, 0, (rank - 1) * LANES + lane]
    return -tails[group, 1, (count - rank) * LANES + lane]


@inlined
def stored_quantile(tails: Array, cell: int, level: float, count: int, margin: int) -> float:
    """The quantile as Sample.computeQuantile defines it, or NaN if it lies between the tails.

    The ``margin`` most extreme runs at each end are left out of reach.
    """
    position = min(max(level * count + 0.5, 1.0 + margin), float(count - margin))
    rank = int(position)
    next_rank = rank + 1 if position > rank else rank
    if not (is_stored(rank, count) and is_stored(next_rank, count)):
        return np.nan
    low, high = order_statistic(tails, cell, rank, count), order_statistic(tails, cell, next_rank, count)
    return min(low + (position - rank) * (high - low), high)


@inlined
def start_markers(layout: Layout, state: State, tails: Array, cell: int) -> None:
    count = wide(state.counts[cell])
    _set_known_markers(layout, state, tails, cell)
    if count == START:
        state.spread[cell] = encode(_robust_spread(tails, cell))
    for watch in range(len(layout.watched)):
        level = layout.watched[watch]
        if count == START or count == layout.exact_until[level]:
            _start_watch(state, tails, cell, watch, layout.target[level])


@entry_point
def refresh_from_tails(layout: Layout, state: State, tails: Array, cells: Indices) -> None:
    """Start again whatever the tails still know, at any count: a merge steps over the usual ones."""
    for cell in cells:
        _set_known_markers(layout, state, tails, cell)
        count = wide(state.counts[cell])
        for watch in range(len(layout.watched)):
            level = layout.target[layout.watched[watch]]
            if is_stored(int(np.ceil(level * count)), count):
                _start_watch(state, tails, cell, watch, level)


@inlined
def _set_known_markers(layout: Layout, state: State, tails: Array, cell: int) -> None:
    for marker in range(len(layout.target)):
        # The most extreme run may be an outlier, which would inflate a slope for good.
        exact = stored_quantile(tails, cell, layout.target[marker], wide(state.counts[cell]), 1)
        if not np.isnan(exact):
            state.markers[marker, cell] = exact


@inlined
def _robust_spread(tails: Array, cell: int) -> float:
    """Half the narrowest non-zero range from the interquartile outwards."""
    for rank in range(TAIL // 2, 0, -1):
        width = order_statistic(tails, cell, START + 1 - rank, START) - order_statistic(tails, cell, rank, START)
        if width > 0:
            return width / 2
    return 0.0


@inlined
def _start_watch(state: State, tails: Array, cell: int, watch: int, level: float) -> None:
    count = wide(state.counts[cell])
    rank = min(max(int(np.ceil(level * count)), 1), count)
    atom = order_statistic(tails, cell, rank, count)
    # The next review will expect a whole period's runs.
    state.imbalance[watch, cell] = level * ((count - START) % REVIEW_PERIOD)
    state.reopening[watch, cell] = 0
    if state.equal[watch, cell] > 0 and state.anchor[watch, cell] == atom:
        return  # its counts reach further than the tails

    first = last = rank
    while first > 1 and is_stored(first - 1, count):
        if order_statistic(tails, cell, first - 1, count) < atom:
            break
        first -= 1
    while last < count and is_stored(last + 1, count):
        if order_statistic(tails, cell, last + 1, count) > atom:
            break
        last += 1
    state.anchor[watch, cell] = atom
    state.equal[watch, cell] = last - first + 1 if last > first else 0
    state.below[watch, cell] = first - 1 if last > first else 0
    state.gap_below[watch, cell] = _gap_to(tails, cell, first - 1, count, atom)
    state.gap_above[watch, cell] = _gap_to(tails, cell, last + 1, count, atom)


@inlined
def _gap_to(tails: Array, cell: int, rank: int, count: int, atom: float) -> int:
    if 1 <= rank <= count and is_stored(rank, count):
        return encode(abs(order_statistic(tails, cell, rank, count) - atom))
    return INFINITE
