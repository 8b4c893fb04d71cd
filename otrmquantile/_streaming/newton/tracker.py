"""The default scheme: exact while the runs are few, then Robbins-Monro with a Newton gain."""

import numpy as np
from numpy.typing import NDArray

from otrmquantile._core.arrays import Array, Indices
from otrmquantile._core.compiled import over_cells
from otrmquantile._storage.archive import Arrays
from otrmquantile._streaming.intake.conversion import as_runs
from otrmquantile._streaming.memory import TILE, Counts, aligned_zeros, padded, require_memory
from otrmquantile._streaming.newton.exact_start import empty_tails, flatten_tails, group_tails, refresh_from_tails
from otrmquantile._streaming.newton.markers import START, TAIL, plan_markers
from otrmquantile._streaming.newton.merging import blend, stored_runs
from otrmquantile._streaming.newton.reading import bounds, estimates
from otrmquantile._streaming.newton.state import Part, State, empty_state
from otrmquantile._streaming.newton.update import update
from otrmquantile._streaming.tracker import Tracker


class NewtonTracker(Tracker):
    def __init__(self, levels: Array, cells: int) -> None:
        super().__init__(levels, cells)
        self.layout = plan_markers(levels)
        self._last_exact = int(self.layout.start_counts[-1])
        require_memory(cells, sum(array.nbytes for array in empty_state(self.layout, 1)) + 8 * START)
        self.state = empty_state(self.layout, padded(cells))
        self.tails = empty_tails(0)  # held only while a cell is in its exact start
        self._has_blank_cells = True  # without a value so far: they would need the tails back
        self._runs_to_start = 0  # the tails cannot be freed sooner

    @property
    def counts(self) -> Counts:
        return self.state.counts[: self.cells]

    def update(self, runs: Array) -> None:
        if self.tails.size == 0 and self._wakes_a_cell(runs):
            self.tails = empty_tails(self.cells)

        def update_cells(first: int, last: int) -> None:
            scratch = aligned_zeros((2 + len(self.levels), min(TILE, self.cells)))
            update(self.layout, self.state, self.tails, runs, first, last, scratch)

        over_cells(update_cells, len(runs), self.cells, alignment=TILE)
        self._free_tails_when_started(len(runs))

    def _wakes_a_cell(self, runs: Array) -> bool:
        return self._has_blank_cells and bool(((self.counts == 0) & ~np.isnan(runs).all(axis=0)).any())

    def _free_tails_when_started(self, new_runs: int) -> None:
        self._runs_to_start -= new_runs
        if self.tails.size == 0 or self._runs_to_start > 0:
            return
        fewest = int(self.counts.min(where=self.counts > 0, initial=self._last_exact + 1))
        self._runs_to_start = self._last_exact + 1 - fewest
        if self._runs_to_start == 0:
            self.tails = empty_tails(0)
            self._has_blank_cells = not self.counts.all()

    def estimates(self, cells: Indices) -> Array:
        return estimates(self.layout, self.state, self.tails, cells)

    def bounds(self, level: int, confidence: float, cells: Indices, values: Array) -> Array:
        return bounds(self.layout, self.state, self.tails, level, confidence, cells, values)

    def merge(self, other: "NewtonTracker") -> None:
        ours, theirs = self._as_part(), other._as_part()
        leads = ours.state.counts >= theirs.state.counts
        major, minor = ours.where(leads, theirs), theirs.where(leads, ours)
        both_started = minor.state.counts > START
        merged = blend(self.layout, self._refreshed(major), self._refreshed(minor))
        has_tails = major.state.counts <= self._last_exact
        merged = self._refreshed(merged, has_tails).where(both_started, major)
        self.restore(merged.state._asdict() | {"tails": merged.tails})
        # Where the minor stream still has all its runs, nothing is better than to feed them.
        self.update(as_runs(stored_runs(minor), self.cells))

    def _as_part(self) -> Part:
        arrays = self.export()
        tails = arrays.pop("tails", np.full((2, TAIL, 1), np.inf))
        return Part(State(**arrays), np.where(self.counts <= self._last_exact, tails, np.inf))

    def _refreshed(self, part: Part, has_tails: NDArray[np.bool_] | None = None) -> Part:
        """With the markers that its tails know at their exact values."""
        state = State._make(np.array(array, order="C") for array in part.state)
        has_tails = state.counts <= self._last_exact if has_tails is None else has_tails
        refresh_from_tails(
            self.layout, state, group_tails(part.tails), np.flatnonzero(has_tails & (state.counts > START))
        )
        return Part(state, part.tails)

    def export(self) -> Arrays:
        arrays = {name: array[..., : self.cells] for name, array in self.state._asdict().items()}
        if self.tails.size:
            arrays["tails"] = flatten_tails(self.tails, self.cells)
        return arrays

    def restore(self, arrays: Arrays) -> None:
        for name, array in self.state._asdict().items():
            array[..., : self.cells] = arrays[name]
        self.tails = empty_tails(0)
        if "tails" in arrays or ((self.counts > 0) & (self.counts <= self._last_exact)).any():
            self.tails = group_tails(arrays["tails"].reshape(2, TAIL, self.cells))
        self._has_blank_cells = not self.counts.all()
        self._runs_to_start = 0
