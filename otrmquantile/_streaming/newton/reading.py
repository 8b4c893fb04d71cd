"""Estimates and confidence intervals from the state of the default scheme."""

import numpy as np
from scipy import special

from otrmquantile._core.arrays import Array, Indices
from otrmquantile._core.compiled import entry_point, inlined, wide
from otrmquantile._streaming.newton.distance_code import INFINITE, Codes, decode, decode_all
from otrmquantile._streaming.newton.exact_start import is_stored, order_statistic, stored_quantile
from otrmquantile._streaming.newton.holes import HOLE_SUSPECTED
from otrmquantile._streaming.newton.markers import TAIL, Layout
from otrmquantile._streaming.newton.state import State


def estimates(layout: Layout, state: State, tails: Array, cells: Indices) -> Array:
    values = np.empty((len(layout.watch), len(cells)))
    _read_estimates(layout, state, tails, cells, values)
    # Sorting can only bring crossed estimates closer to the truth.
    crossed = (values[1:] < values[:-1]).any(axis=0)
    values[:, crossed] = np.sort(values[:, crossed], axis=0)
    return values


@entry_point
def _read_estimates(layout: Layout, state: State, tails: Array, cells: Indices, values: Array) -> None:
    for level in range(len(values)):
        for column in range(len(cells)):
            cell = cells[column]
            count = wide(state.counts[cell])
            if count == 0:
                values[level, column] = np.nan
            elif count <= layout.exact_until[level]:
                values[level, column] = stored_quantile(tails, cell, layout.target[level], count, 0)
            else:
                values[level, column] = _marker_or_atom(layout, state, level, cell)


@inlined
def _marker_or_atom(layout: Layout, state: State, level: int, cell: int) -> float:
    """The atom whose counts hold the level; else one that the marker has barely left; else the marker."""
    marker, wanted = state.markers[level, cell], layout.target[level] * state.counts[cell]
    nearest = layout.watch[level]
    reach = 0 if layout.watched[nearest] == level else 1
    value = marker
    for watch in range(max(nearest - reach, 0), min(nearest + reach + 1, len(layout.watched))):
        atom, below, equal = state.anchor[watch, cell], state.below[watch, cell], state.equal[watch, cell]
        if equal == 0:
            continue
        if below <= wanted <= wide(below) + equal:
            return atom
        gap = state.gap_above[watch, cell] if marker > atom else state.gap_below[watch, cell]
        if gap != INFINITE and abs(marker - atom) < decode(gap) / 2:
            value = atom
    return value


def bounds(
    layout: Layout, state: State, tails: Array, level: int, confidence: float, cells: Indices, values: Array
) -> Array:
    """The two ends of one level's interval, given the estimates of all levels."""
    counts = state.counts[cells]
    ends = np.full((2, len(cells)), np.nan)
    started = counts > layout.exact_until[level]
    exact = (counts > 0) & ~started
    if exact.any():
        ends[:, exact] = _order_statistic_bounds(tails, layout.target[level], confidence, cells[exact], counts[exact])
    if started.any():
        ends[:, started] = _marker_bounds(layout, state, level, confidence, cells[started], values[level, started])

    if level not in layout.watched:
        # Without a watch of its own, a level near atoms is only known to lie between its neighbours.
        above = int(np.searchsorted(layout.watched, level))
        unsure = started & (ends[0] < ends[1]) & state.equal[above - 1 : above + 1, cells].any(axis=0)
        for side, neighbour in enumerate(layout.watched[above - 1 : above + 1]):
            ends[side, unsure] = bounds(layout, state, tails, neighbour, confidence, cells[unsure], values[:, unsure])[
                side
            ]
    return np.array([np.minimum(ends[0], values[level]), np.maximum(ends[1], values[level])])


def _order_statistic_bounds(tails: Array, level: float, confidence: float, cells: Indices, counts: Array) -> Array:
    """The distribution-free interval: each side is wrong with at most half the risk."""
    from scipy.stats import binom  # slow to import

    sizes, which = np.unique(counts.astype(np.int64), return_inverse=True)
    risk = (1 - confidence) / 2
    lower_ranks = binom.ppf(risk, sizes, level).astype(np.int64)
    upper_ranks = binom.isf(risk, sizes, level).astype(np.int64) + 1
    ends = np.empty((2, len(cells)))
    _read_ranks(tails, cells, sizes[which], lower_ranks[which], upper_ranks[which], ends)
    return ends


@entry_point
def _read_ranks(tails: Array, cells: Indices, counts: Indices, lower: Indices, upper: Indices, ends: Array) -> None:
    for column in range(len(cells)):
        cell, count = cells[column], counts[column]
        # A rank between the tails gives way to the next stored one outwards.
        low = lower[column] if is_stored(lower[column], count) else TAIL
        high = upper[column] if is_stored(upper[column], count) else count - TAIL + 1
        ends[0, column] = order_statistic(tails, cell, low, count) if low >= 1 else -np.inf
        ends[1, column] = order_statistic(tails, cell, high, count) if high <= count else np.inf


def _marker_bounds(
    layout: Layout, state: State, level: int, confidence: float, cells: Indices, estimate: Array
) -> tuple[Array, Array]:
    """The normal interval of the Newton recursion, corrected where the level is on or near an atom."""
    a, watch, counts = layout.target[level], layout.watch[level], state.counts[cells].astype(np.float64)
    lower_guard, upper_guard = layout.lower_guard[level], layout.upper_guard[level]
    low, high = state.markers[lower_guard, cells], state.markers[upper_guard, cells]
    slope = np.abs(high - low) * layout.inverse_span[level] + decode_all(state.reopening[watch, cells])
    count_error = np.sqrt(counts * a * (1 - a))

    # The slope rests on the runs between the guards, which may be few: hence Student's factor.
    sizes, which = np.unique(counts, return_inverse=True)
    between = sizes * (layout.target[upper_guard] - layout.target[lower_guard])
    factor = special.stdtrit(between / 2, (1 + confidence) / 2)[which]
    margin = factor * slope * layout.inverse_density[level] * count_error / counts

    atom, below, equal = state.anchor[watch, cells], state.below[watch, cells], state.equal[watch, cells]
    tied = equal > 0
    spread = decode_all(state.spread[cells], round_up=True)
    hole = ~tied & (below >= HOLE_SUSPECTED)

    def reach(gaps: Codes, spare_runs: Array, to_guard: Array) -> Array:
        """How far the quantile may lie on one side, given the runs to spare before it leaves the atom."""
        gap = np.where(gaps == INFINITE, spread, decode_all(gaps, round_up=True))
        certain = (estimate == atom) & (spare_runs > factor * count_error)
        return np.where(tied & certain, 0.0, margin + np.where(tied, gap, hole * np.abs(to_guard)))

    return (
        estimate - reach(state.gap_below[watch, cells], a * counts - below, estimate - low),
        estimate + reach(state.gap_above[watch, cells], (below - a * counts) + equal, high - estimate),
    )
