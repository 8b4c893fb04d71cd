"""Noticing a stream that is not in random order.

Sorted, drifting or seasonal runs are no sample of one law, so no interval holds for them. In a few
cells, the first runs are ranked against later windows: by their values, for a drifting centre, and by their
distances from the common median, for a drifting spread. The Mann-Whitney test needs no assumption
on the law, nor on the estimates. Within the windows, the ranks also show whether the runs are correlated.
"""

import numpy as np

from otrmquantile._core.arrays import Array, Indices, Mask
from otrmquantile._storage.contents import Arrays

_WINDOW = 64  # runs: enough to show a plain drift, and few enough for a centred rank to fit in a byte
_PROBES = 32  # cells that are tested, at most: runs out of order show in nearly all of them
_CELLS_PER_PROBE = 4096  # beyond the first eight probes, so that they cost little memory per cell
_COMPARED = 8  # cells whose pairs of runs are compared at a time, for the same reason
_ALARM = 5.7  # a normal score: under one false alarm in 10,000 studies
_LIKENESS, _INFLATION, _BATCH = 4.5, 1.4, 8  # see _are_correlated
_SPACING = 1.25  # of the windows, once the stream is long


class StreamOrderWarning(UserWarning):
    """The runs are plainly not in random order, so the estimates and their intervals may be wrong."""


def probe_cells(cells: int) -> Indices:
    """Cells at irregular strides, which cannot all fall on the constant edge of a grid."""
    if cells <= _PROBES:
        return np.arange(cells)
    golden_turns = (np.arange(1, min(_PROBES, 8 + cells // _CELLS_PER_PROBE) + 1) * (5**0.5 - 1) / 2) % 1
    return np.unique((golden_turns * cells).astype(np.int64))


def _centred_ranks(among: Array, runs: Array) -> Indices:
    """By run and cell: the values of ``among`` below the run, less those above it. NaN is neither."""
    ranks = np.empty(runs.shape, np.int64)
    for first in range(0, runs.shape[1], _COMPARED):
        cells = slice(first, first + _COMPARED)
        old, new = among.T[cells, :, None], np.ascontiguousarray(runs.T[cells])[:, None, :]
        signs = (new > old).view(np.int8)
        signs -= (new < old).view(np.int8)
        ranks[:, cells] = signs.sum(axis=1, dtype=np.int8).T  # a window has under 128 runs
    return ranks


def _with_distances(runs: Array) -> Array:
    """The columns of the runs, then those of their distances from the median."""
    ordered, cells = np.sort(runs, axis=0), np.arange(runs.shape[1])
    median = ordered[(~np.isnan(ordered)).sum(axis=0) // 2, cells]
    with np.errstate(invalid="ignore", over="ignore"):  # runs may be infinite
        return np.concatenate([runs, np.abs(runs - median)], axis=1)


class OrderMonitor:
    """Tests a few cells for a drift, and for correlation from run to run."""

    def __init__(self, cells: int) -> None:
        self.probes = probe_cells(cells)
        self.first = np.full((_WINDOW, len(self.probes)), np.nan)
        self.window = self.first.copy()
        self.sums = np.zeros((6, len(self.probes)))  # over the windows: see _add_correlation
        self.window_start = 0  # the run at which the next window begins
        self.suspect = -1  # the first cell that failed the test

    def observe(self, runs: Array, seen: int) -> None:
        """Look at a block that follows ``seen`` earlier runs."""
        self._observe(runs, self.probes, seen)

    def merge(self, other: "OrderMonitor", seen: int, other_seen: int) -> None:
        """The other stream's first runs are one more window, since both must follow one law."""
        if self.suspect < 0 <= other.suspect:
            self.suspect, self.sums[:] = other.suspect, other.sums
        if self.window_start == 0:
            self._observe(other.opening()[:other_seen], np.arange(len(self.probes)), seen)
        elif self.suspect < 0:
            self._compare(self.first, other.opening())
        if self.window_start > 0:
            self.window_start = seen + other_seen

    def repeats(self, other: "OrderMonitor") -> bool:
        """Whether both streams began with the same runs, and these are too varied for it to be chance."""
        ours, theirs = self.opening(), other.opening()
        both = ~np.isnan(ours) & ~np.isnan(theirs)
        return np.array_equal(ours[both], theirs[both]) and len(np.unique(np.where(both, ours, 0), axis=0)) > 16

    def opening(self) -> Array:
        """The first runs; NaN for those still to come."""
        return self.first if self.window_start else self.window

    def _observe(self, runs: Array, columns: Indices, seen: int) -> None:
        """Fill the window from these columns of the runs, and test it each time that it is full."""
        while self.suspect < 0 and self.window_start < seen + len(runs):
            start, end = max(self.window_start, seen), min(self.window_start + _WINDOW, seen + len(runs))
            self.window[start - self.window_start : end - self.window_start] = runs[start - seen : end - seen, columns]
            if end < self.window_start + _WINDOW:
                return
            if self.window_start == 0:
                self.first[:] = self.window
                self._compare(self.first[: _WINDOW // 2], self.first[_WINDOW // 2 :])
                self._add_correlation(rises=0)
            else:
                self._add_correlation(self._compare(self.first, self.window))
            self.window_start = max(end, int(self.window_start * _SPACING) // _WINDOW * _WINDOW)

    def _compare(self, early: Array, late: Array) -> Indices:
        """Test the centre and the spread.

        Return, by cell, the pairs in which the late run is the greater, less those in which it is the lesser.
        """
        # The median of both windows favours neither, so the test of the distances keeps its risk.
        both = _with_distances(np.concatenate([early, late]))
        early, late = both[: len(early)], both[len(early) :]
        rises = _centred_ranks(early, late).sum(axis=0)
        m, n = (~np.isnan(early)).sum(axis=0), (~np.isnan(late)).sum(axis=0)
        # Ties only lower the variance, so ignoring them cannot cause a false alarm.
        failed = rises**2 > _ALARM**2 * m * n * (m + n + 1) / 3
        if failed.any():
            self.suspect = int(self.probes[failed.argmax() % len(self.probes)])
        return rises[: len(self.probes)]

    def _add_correlation(self, rises: Indices | int) -> None:
        """Add the window to the sums that ``_are_correlated`` reads. ``rises`` is what ``_compare`` returned."""
        # Centred ranks. A tie gets its mean rank, and a missing value zero.
        ranks = _centred_ranks(self.window, self.window)
        products, batches = ranks[1:] * ranks[:-1], ranks.reshape(-1, _BATCH, len(self.probes)).sum(axis=1)
        self.sums[:4] += [terms.sum(axis=0) for terms in (products, products**2, batches**2, ranks**2)]
        self.sums[4] += 1
        self.sums[5] += rises**2
        if (failed := self._are_correlated()).any():
            self.suspect = int(self.probes[failed.argmax()])

    def _are_correlated(self) -> Mask:
        """Neighbours must be alike, and sums of a few runs must vary more than those of independent ones.

        Sobol' points may show both, but their whole windows are then balanced. Between independent windows, the
        squared shift would be twice the squares.
        """
        products, their_squares, batches, squares, windows, shifts = self.sums
        independent = squares * (_WINDOW - _BATCH) / (_WINDOW - 1)
        are_alike = (windows >= 4) & (products > _LIKENESS * np.sqrt(their_squares))
        return are_alike & (batches > _INFLATION * independent) & (shifts > 1.2 * squares)

    def finds_correlation(self) -> bool:
        return bool(self._are_correlated().any())

    def export(self) -> Arrays:
        return {
            "runs": np.array([self.first, self.window]),
            "sums": self.sums,
            "position": np.array([self.window_start, self.suspect], np.int64),
        }

    def restore(self, arrays: Arrays) -> None:
        self.first[:], self.window[:] = arrays["runs"]
        self.sums[:] = arrays["sums"]
        self.window_start, self.suspect = map(int, arrays["position"])
