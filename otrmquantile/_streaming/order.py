"""Noticing a stream that is not in random order, and measuring what its runs are then worth.

Sorted, drifting or correlated runs are no independent sample of one law. A few cells are tested for that: see
``scores``. What they show is taken to hold for all the cells, since the order belongs to the runs.
"""

import copy

import numpy as np

from otrmquantile._core.arrays import Array, Indices
from otrmquantile._intake.values import as_runs
from otrmquantile._storage.contents import Arrays
from otrmquantile._streaming.scores import DEVIATIONS, OPENING, add_runs, failing_cell, inflation, no_scores

_PROBES = 32  # cells that are tested, at most: runs out of order show in nearly all of them
_CELLS_PER_PROBE = 4096  # beyond the first eight probes, so that they cost little memory per cell
_ALARM = 5.7  # a normal score: under one false alarm in a million merges


class StreamOrderWarning(UserWarning):
    """The runs are plainly not in random order, so the intervals are widened, and no verdict is given."""


def probe_cells(cells: int) -> Indices:
    """Cells at irregular strides, which cannot all fall on the constant edge of a grid."""
    if cells <= _PROBES:
        return np.arange(cells)
    golden_turns = (np.arange(1, min(_PROBES, 8 + cells // _CELLS_PER_PROBE) + 1) * (5**0.5 - 1) / 2) % 1
    return np.unique((golden_turns * cells).astype(np.int64))


class OrderMonitor:
    """Tests a few cells for a drift, and for correlation from run to run."""

    def __init__(self, cells: int) -> None:
        self.probes = probe_cells(cells)
        self.scores = no_scores(len(self.probes))
        self.failed_cell = -1  # the first cell that failed the test
        # Of the runs that merging brought and that were not scored here: their number, and the sum of their inflations.
        self.merged = np.zeros(2)

    def observe(self, runs: Array) -> None:
        """Look at a block that follows the earlier runs."""
        self._observe(runs, self.probes)

    def _observe(self, runs: Array, columns: Indices) -> None:
        failed_at = np.full(len(columns), len(runs), np.int64)
        add_runs(self.scores, runs, columns, failed_at)
        if self.failed_cell < 0 and failed_at.min() < len(runs):
            self.failed_cell = int(self.probes[failed_at.argmin()])

    def opening(self) -> Array:
        """The first values, by place and tested cell; NaN for those still to come."""
        return self.scores.openings.T

    def inflation(self, runs: int) -> float:
        """How many of the stream's runs are worth one independent run: 1 unless it has failed the test."""
        return 1.0 if self.failed_cell < 0 else self._measured(runs)

    def _measured(self, runs: int) -> float:
        """The variances of independent jobs add up."""
        own = runs - self.merged[0]
        return max(float(own * min(inflation(self.scores), own) + self.merged[1]) / max(runs, 1), 1.0)

    def merge(self, other: "OrderMonitor", runs: int, other_runs: int) -> None:
        """Both must follow one law. A job that does not counts as one run."""
        noise = max(self.inflation(runs), other.inflation(other_runs))
        differing = _differing_cell(self.opening(), other.opening(), min(noise, OPENING))
        if self.failed_cell < 0:
            self.failed_cell = other.failed_cell if differing is None else int(self.probes[differing])
        if differing is not None:
            self.merged += other_runs, float(other_runs) ** 2
        elif other._is_short:
            self._take_opening(other)
        elif self._is_short:
            short = copy.copy(self)
            self.scores, self.merged = copy.deepcopy((other.scores, other.merged))
            self._take_opening(short)
        else:
            self.merged += other_runs, other_runs * other._measured(other_runs)
            self.scores.sums[..., DEVIATIONS:] += other.scores.sums[..., DEVIATIONS:]
            if self.failed_cell < 0 <= (cell := failing_cell(self.scores)):
                self.failed_cell = int(self.probes[cell])

    @property
    def _is_short(self) -> bool:
        return bool(self.scores.counts.max() < OPENING)

    def _take_opening(self, short: "OrderMonitor") -> None:
        self._observe(as_runs(short.opening()), np.arange(len(self.probes)))
        self.merged += short.merged

    def export(self) -> Arrays:
        return self.scores._asdict() | {"merged": self.merged, "suspect": np.array([self.failed_cell], np.int64)}

    def restore(self, arrays: Arrays) -> None:
        for name, array in self.export().items():
            array[:] = arrays[name]
        self.failed_cell = int(arrays["suspect"][0])


def _differing_cell(first: Array, second: Array, noise: float) -> int | None:
    """By the Mann-Whitney test of two openings: on their values, and on their distances from the common median.

    ``noise`` is the factor by which correlated runs multiply its variance.
    """
    both = np.concatenate([first, second])
    cells = np.arange(both.shape[1])
    median = np.sort(both, axis=0)[(~np.isnan(both)).sum(axis=0) // 2, cells]
    with np.errstate(invalid="ignore", over="ignore"):  # runs may be infinite
        both = np.concatenate([both, np.abs(both - median)], axis=1)
    early, late = both[:OPENING, None], both[None, OPENING:]
    rises = np.count_nonzero(late > early, axis=(0, 1)) - np.count_nonzero(late < early, axis=(0, 1))
    m, n = (np.count_nonzero(~np.isnan(part), axis=(0, 1)) for part in (early, late))
    # Ties only lower the variance, so ignoring them cannot cause a false alarm.
    failed = rises**2 > _ALARM**2 * noise * m * n * (m + n + 1) / 3
    return int(failed.argmax()) % len(cells) if failed.any() else None
