"""The knots with their loads, as a tracker."""

from typing import Any

import numpy as np
from scipy.special import ndtri

from otrmquantile._core.arrays import Array, Indices
from otrmquantile._core.compiled import over_cells
from otrmquantile._core.machine import require_memory
from otrmquantile._intake.values import as_runs
from otrmquantile._storage.contents import Arrays
from otrmquantile._streaming.knots.loads import Loads
from otrmquantile._streaming.knots.state import BATCH, bytes_per_cell
from otrmquantile._streaming.knots.summary import workspace
from otrmquantile._streaming.knots.tracker import KnotTracker
from otrmquantile._streaming.knots.weighted import feed_weighted, merge_weighted, read_weighted
from otrmquantile._streaming.memory import TILE, Counts
from otrmquantile._streaming.tracker import ALL_CELLS

_UNSET, _HEADROOM = -2000, 100  # exponents of two


class WeightedTracker(KnotTracker):
    """Weights are kept over a power of two near the largest, which is exact and keeps their squares in range."""

    def __init__(self, levels: Array, cells: int, are_ratios: bool) -> None:
        require_memory(cells, 2 * bytes_per_cell(len(levels)))
        super().__init__(levels, cells)
        self._are_ratios = are_ratios
        self._masses, self._squares = np.zeros((cells, self._knots)), np.zeros((cells, self._knots - 1))
        self._queued = np.full(BATCH - 1, np.nan)  # the weights of the runs in the queue, as given
        self._exponent = np.array([_UNSET])

    @property
    def _waiting(self) -> Array:
        return self._queued[~np.isnan(self._queued)]

    @property
    def _loads(self) -> Loads:
        return Loads(self._masses, self._squares, 2.0 ** -int(self._exponent.clip(-1000, 1000)[0]) * self._are_ratios)

    def _make_room_for(self, exponent: int) -> None:
        if exponent > self._exponent[0] + _HEADROOM:
            self._rescale(exponent)

    def _rescale(self, exponent: int) -> None:
        shift, self._exponent[0] = int(self._exponent[0]) - exponent, exponent
        np.ldexp(self._masses, shift, out=self._masses)
        np.ldexp(self._squares, 2 * shift, out=self._squares)

    def _scaled(self, weights: Array) -> Array:
        return np.ldexp(weights, -int(self._exponent[0]))

    def counts(self, cells: Indices | slice = ALL_CELLS) -> Counts:
        return self.state.settled[cells] + (~np.isnan(self._waiting_runs(cells))).sum(axis=0, dtype=np.uint32)

    def _waiting_runs(self, cells: Any = ALL_CELLS) -> Array:
        return self.state.queue[: len(self._waiting), : self.cells][:, cells]

    def update(self, runs: Array, weights: Any = None) -> None:
        if weights.any():
            self._make_room_for(int(np.frexp(weights.max())[1]))
        weights = np.append(self._waiting, weights)

        def update_cells(first: int, last: int) -> None:
            scratch = workspace(self._knots, 4), np.empty(BATCH, np.int64), np.empty(len(self.levels))
            feed_weighted(self.state, self._loads, self.levels, runs, self._scaled(weights), first, last, *scratch)

        if len(weights) >= BATCH:
            over_cells(update_cells, max(len(runs), BATCH), self.cells, alignment=TILE)
        left = len(weights) % BATCH
        new = min(left, len(runs))
        self.state.queue[left - new : left, : self.cells] = runs[len(runs) - new :]
        self._queued[:left], self._queued[left:] = weights[len(weights) - left :], np.nan

    def reading(self, levels: Array, confidence: float, cells: Indices) -> Array:
        """See ``read_weighted``. NaN where no weight was positive."""
        found, score = np.full((6, len(levels), len(cells)), np.nan), float(ndtri((1 + confidence) / 2))

        def read_cells(first: int, last: int) -> None:
            queued, space = self._scaled(self._waiting), workspace(self._knots, 2)
            read_weighted(self.state, self._loads, queued, cells, levels, score, first, last, space, found)

        over_cells(read_cells, BATCH, len(cells))
        return found

    def estimates(self, cells: Indices) -> Array:
        # The two tails are estimated apart, and may cross.
        return np.sort(self.reading(self.levels, 0.95, cells)[1], axis=0)

    def bounds(self, levels: Array, confidence: float, cells: Indices) -> Array:
        return self.reading(levels, confidence, cells)[[0, 2]]

    def merge(self, other: Any) -> None:
        self._rescale(int(max(self._exponent[0], other._exponent[0])))
        shift = int(other._exponent[0] - self._exponent[0])
        theirs = self._loads._replace(
            masses=np.ldexp(other._masses, shift), squares=np.ldexp(other._squares, 2 * shift)
        )

        def merge_cells(first: int, last: int) -> None:
            scratch = workspace(self._knots, 6), np.empty(len(self.levels))
            merge_weighted(self.state, self._loads, other.state, theirs, self.levels, first, last, *scratch)

        over_cells(merge_cells, self._knots, self.cells)
        self.update(as_runs(other._waiting_runs()), other._waiting)

    def export(self) -> Arrays:
        own = {"masses": self._masses, "squares": self._squares, "weights": self._queued, "exponent": self._exponent}
        return super().export() | own

    def is_sound(self) -> bool:
        return super().is_sound() and all(
            np.isfinite(x).all() and (x >= 0).all() for x in (self._masses, self._squares, self._waiting)
        )
