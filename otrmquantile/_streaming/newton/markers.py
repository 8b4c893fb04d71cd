"""Which markers the default scheme tracks for a set of levels."""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from otrmquantile._core.arrays import Array, Indices
from otrmquantile._streaming.memory import MAXIMUM_RUNS

TAIL = 18  # values kept at each end of a cell during the exact start
START = 2 * TAIL  # runs for which the two ends hold everything

_GUARD_DISTANCE = 0.35  # in normal scores
_USABLE_DISTANCES = (0.2, 0.55)  # an existing marker this far from a level can guard it
_BUDGET_BYTES = 1170  # per cell, for the markers and the 26-byte watches
_FEWEST_WATCHES = 16


class Layout(NamedTuple):
    """Markers are numbered levels first, then the added guards."""

    target: Array  # by marker: the level that it tracks
    inverse_density: Array  # by marker: 1 / phi(z)
    owner: Indices  # by marker: the level whose slope sets its gain
    lower_guard: Indices  # by level
    upper_guard: Indices  # by level
    inverse_span: Array  # by level: 1 / (z of the upper guard - z of the lower guard)
    exact_until: Indices  # by level: the last count at which it is read from the tails
    start_counts: Indices  # the counts at which markers are set from the tails
    watch: Indices  # by level: the nearest watch
    watched: Indices  # by watch: its level
    centre: int  # the level nearest the median


def plan_markers(levels: Array) -> Layout:
    """Give each of the sorted, distinct levels two guards, sharing markers where they fit."""
    scores = list(ndtri(levels))
    owner = list(range(len(levels)))

    def guard(level: int, side: int) -> int:
        distances = side * (np.array(scores) - scores[level])
        usable = np.flatnonzero((distances >= _USABLE_DISTANCES[0]) & (distances <= _USABLE_DISTANCES[1]))
        if usable.size:
            return int(usable[np.abs(distances[usable] - _GUARD_DISTANCE).argmin()])
        scores.append(scores[level] + side * _GUARD_DISTANCE)
        owner.append(level)
        return len(scores) - 1

    # Outermost first, so that the guards added there can serve their neighbours.
    lower = np.array([guard(level, -1) for level in range(len(levels))])
    upper = np.array([guard(level, +1) for level in reversed(range(len(levels)))][::-1])
    z = np.array(scores)
    target = np.concatenate([levels, ndtr(z[len(levels) :])])

    # A level stays exact while its inner guard is still within the stored tail.
    inner_share = np.minimum(target[upper], 1 - target[lower])
    exact_until = np.maximum(START, (TAIL - 0.5) / np.maximum(inner_share, TAIL / MAXIMUM_RUNS / 2))

    watches = min(len(levels), max(_FEWEST_WATCHES, (_BUDGET_BYTES - 8 * len(z)) // 26))
    watched = np.linspace(0, len(levels) - 1, watches).round().astype(np.int64)
    return Layout(
        target=target,
        inverse_density=np.sqrt(2 * np.pi) * np.exp(z**2 / 2),
        owner=np.array(owner),
        lower_guard=lower,
        upper_guard=upper,
        inverse_span=1 / (z[upper] - z[lower]),
        exact_until=exact_until.astype(np.int64),
        start_counts=np.union1d(exact_until.astype(np.int64), [START]),
        watch=np.abs(np.arange(len(levels))[:, None] - watched).argmin(axis=1),
        watched=watched,
        centre=int(np.abs(levels - 0.5).argmin()),
    )
