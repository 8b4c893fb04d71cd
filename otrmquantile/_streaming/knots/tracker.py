"""The knots, as a tracker."""

import numpy as np

from otrmquantile._core.arrays import Array, Indices
from otrmquantile._core.compiled import over_cells
from otrmquantile._core.machine import require_memory
from otrmquantile._intake.values import as_runs
from otrmquantile._storage.contents import Arrays
from otrmquantile._streaming.knots.counting import feed
from otrmquantile._streaming.knots.merging import merge_settled
from otrmquantile._streaming.knots.reading import ESTIMATE, LOWER, UPPER, read
from otrmquantile._streaming.knots.state import BATCH, bytes_per_cell, capacity, empty_state
from otrmquantile._streaming.knots.summary import is_sound, workspace
from otrmquantile._streaming.knots.table import Table, tabulate
from otrmquantile._streaming.memory import TILE, Counts
from otrmquantile._streaming.tracker import ALL_CELLS, Tracker


class KnotTracker(Tracker):
    """The default tracker: each cell keeps a few values, its knots, and counts the runs that fall between them."""

    def __init__(self, levels: Array, cells: int) -> None:
        super().__init__(levels, cells)
        self._knots = capacity(len(levels))
        require_memory(cells, bytes_per_cell(len(levels)))
        self.state = empty_state(cells, self._knots)

    def counts(self, cells: Indices | slice = ALL_CELLS) -> Counts:
        return self.state.settled[cells] + self.state.waiting[cells]

    def update(self, runs: Array, weights: Array | None = None) -> None:
        def update_cells(first: int, last: int) -> None:
            feed(self.state, self.levels, runs, first, last, workspace(self._knots, 2), np.empty(BATCH, np.int64))

        over_cells(update_cells, len(runs), self.cells, alignment=TILE)

    def estimates(self, cells: Indices) -> Array:
        return self._read(cells, self.levels[:, None] * self.counts(cells) + 0.5, [ESTIMATE] * len(self.levels))

    def bounds(self, levels: Array, confidence: float, cells: Indices) -> Array:
        """The distribution-free interval: each side is wrong with at most half the risk."""
        from scipy.stats import binom  # slow to import

        sizes, which = np.unique(self.counts(cells).astype(np.int64), return_inverse=True)
        risk, column = (1 - confidence) / 2, levels[:, None]
        ranks = np.vstack([binom.ppf(risk, sizes, column), binom.isf(risk, sizes, column) + 1])
        return self._read(cells, ranks[:, which], np.repeat([LOWER, UPPER], len(levels))).reshape(2, len(levels), -1)

    def _read(self, cells: Indices, ranks: Array, sides: Indices | list[int]) -> Array:
        """The values at some ranks, both with the shape (sides, cells)."""
        ranks, found = np.ascontiguousarray(ranks), np.empty(ranks.shape)

        def read_cells(first: int, last: int) -> None:
            read(self.state, cells, ranks, np.array(sides), first, last, workspace(self._knots), found)

        over_cells(read_cells, BATCH, len(cells))
        return found

    def table(self, cells: Indices) -> Table:
        shape = len(cells), self._knots + BATCH
        values, runs = np.full(shape, np.nan), np.zeros(shape)
        tabulate(self.state, cells, workspace(self._knots), values, runs)
        return Table(values, runs, runs, runs, runs.sum(axis=1))

    def weight_exponents(self) -> Indices:
        """The powers of two that are the unit of a table's weights: one for all the cells, or one for each."""
        return np.zeros(1, np.int32)

    def merge(self, other: "KnotTracker") -> None:
        def merge_cells(first: int, last: int) -> None:
            merge_settled(self.state, other.state, self.levels, first, last, workspace(self._knots, 3))

        over_cells(merge_cells, self._knots, self.cells)
        self.update(as_runs(other._waiting_runs()))

    def _waiting_runs(self) -> Array:
        return np.where(np.arange(BATCH - 1)[:, None] < self.state.waiting, self.state.queue[:, : self.cells], np.nan)

    def export(self) -> Arrays:
        return self.state._asdict() | {"queue": self.state.queue[:, : self.cells]}

    def is_sound(self) -> bool:
        return is_sound(self.state, workspace(self._knots))
