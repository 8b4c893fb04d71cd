"""The state of the default scheme after two independent streams, from the state after each.

In each cell, one stream has at least as many runs as the other: here ``major`` and ``minor``.
"""

import numpy as np

from otrmquantile._core.arrays import Array
from otrmquantile._streaming.newton.balance import REVIEW_PERIOD
from otrmquantile._streaming.newton.markers import START, TAIL, Layout
from otrmquantile._streaming.newton.state import Part, State
from otrmquantile._streaming.newton.tie_merge import merge_ties


def stored_runs(part: Part) -> Array:
    """The runs of the cells whose tails still hold them all, in an order as even as a random one; NaN elsewhere."""
    counts = np.where(part.state.counts <= START, part.state.counts, 0).astype(np.int64)
    golden_turns = (np.arange(START) + 0.5) * (5**0.5 - 1) / 2 % 1
    ranks = np.argsort(golden_turns)[:, None]
    highest = -np.take_along_axis(part.tails[1], np.clip(counts - 1 - ranks, 0, TAIL - 1), axis=0)
    lowest = part.tails[0][np.minimum(ranks[:, 0], TAIL - 1)]
    return np.where(ranks < counts, np.where(ranks < TAIL, lowest, highest), np.nan)


def blend(layout: Layout, major: Part, minor: Part) -> Part:
    """For cells in which both streams have started their markers."""
    a, b = major.state, minor.state
    counts = a.counts + b.counts
    markers = a.markers + (b.markers - a.markers) * (b.counts / np.maximum(counts, 1))
    slopes = np.abs(markers[layout.upper_guard] - markers[layout.lower_guard]) * layout.inverse_span[:, None]
    sparsity = slopes[layout.owner] * layout.inverse_density[:, None]  # one over the density
    for marker, level in enumerate(layout.target):
        markers[marker] = _corrected_by_tails(level, markers[marker], a.markers[marker], sparsity[marker], a, minor)

    levels = layout.target[layout.watched, None]
    ties = merge_ties(layout, major, minor, sparsity[layout.watched])
    holds = (ties.equal > 0) & (ties.excess <= 0)
    markers[layout.watched] = np.where(holds, ties.anchor, markers[layout.watched])
    state = State(
        counts=counts,
        spread=np.where(a.spread > 0, a.spread, b.spread),
        markers=markers,
        # As at the start: balanced, with the next review expecting a whole period's runs.
        imbalance=(levels * ((counts - START) % REVIEW_PERIOD)).astype(np.float32),
        reopening=np.maximum(a.reopening, b.reopening),
        anchor=ties.anchor,
        equal=ties.equal.astype(np.uint32),
        below=np.where(ties.equal > 0, ties.below, np.maximum(a.below, b.below)).astype(np.uint32),
        gap_below=ties.gap_below,
        gap_above=ties.gap_above,
    )
    return Part(state, np.sort(np.concatenate([major.tails, minor.tails], axis=1), axis=1)[:, :TAIL])


def _corrected_by_tails(level: float, mean: Array, start: Array, sparsity: Array, major: State, minor: Part) -> Array:
    """A Newton step from the major stream's marker, on the minor one's exact count of runs beyond the result.

    Averaging would keep the bias of a short stream's quantile, however many were merged.
    """
    side, sign, share = (0, 1.0, level) if level < 0.5 else (1, -1.0, 1 - level)
    tail, expected = minor.tails[side], share * minor.state.counts
    steps = sign * start + (expected - np.arange(TAIL + 1)[:, None]) * sparsity / np.maximum(major.counts, 1)
    # The step for k runs beyond is right if it falls between the k-th run and the next.
    root = np.minimum(steps[0], np.maximum(steps[1:], tail).min(axis=0))
    is_known = np.isfinite(tail[-1]) & (expected < TAIL) & (root < tail[-1])
    return np.where(is_known, sign * root, mean)
