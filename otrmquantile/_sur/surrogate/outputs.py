"""Which outputs get a surrogate of their own, and which share one. This is decided here and nowhere else."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from otrmquantile._core.arrays import Array, Indices, Mask
from otrmquantile._sur.basics.runs import Runs, are_too_many
from otrmquantile._sur.surrogate.cuts import have_jumps
from otrmquantile._sur.surrogate.likelihood import piles_up
from otrmquantile._sur.surrogate.marginal_likelihood import MarginalLikelihood
from otrmquantile._sur.surrogate.method import Settings
from otrmquantile._sur.surrogate.process import Design, Process
from otrmquantile._sur.surrogate.warps import ALL_WARPS, WarpGrid, simple_warps

MOST_APART = 6  # outputs with a surrogate each, or groups in a shared one: the time of a step grows with their number


class Outputs:
    """The cells of a study that one surrogate models, and the runs with only those cells.

    An output on its own is treated as if the model had no other: it has its regimes, every warp, and a population that
    follows it into a rare tail. Cells that share a surrogate have one regime, a few groups, and simple warps.
    ``cells`` has their numbers in the study. Within a surrogate they are numbered from 0.
    """

    def __init__(self, runs: Runs, cells: Indices, is_shared: bool) -> None:
        self.cells = cells
        self.is_shared = is_shared
        self.groups = list(range(MOST_APART)) if is_large(len(cells)) else [int(cells[0])]  # these name the chains
        self.runs = runs
        self.inputs = self.runs.inputs[self.runs.done]
        self.missing = runs.missing_counts()
        self.is_modelled = ~are_too_many(self.missing, int(runs.done.sum()))

    def warps(self, values: Array) -> WarpGrid:
        """The warps that some of its cells may take, given their values (runs, cells)."""
        return simple_warps(self.are_steep(values)) if self.is_shared else ALL_WARPS

    def marginal_likelihood(
        self,
        cells: Indices,
        rows: Mask,
        values: Array,
        grid: WarpGrid,
        design: Design,
        guess: Callable[[], Process] | None,
    ) -> MarginalLikelihood:
        """That of the values of some cells, in some rows of the successful runs."""
        return MarginalLikelihood(values, grid, design, guess)

    def are_steep(self, values: Array) -> Mask:
        """Whether the values (runs, cells) of each of some cells jump, with no regimes to take that in."""
        if not self.is_shared:
            return np.full(values.shape[1], False)
        return have_jumps(np.where(np.isnan(values), np.nan_to_num(np.fmin.reduce(values)), values))

    @cached_property
    def varies(self) -> bool:
        """Whether the runs differ in some cell."""
        return bool(np.less(*self.runs.extremes()).any())

    @cached_property
    def floors_and_ceilings(self) -> Array:
        """The values at which the runs of some cell pile up, at the end of a range."""
        ends = np.array(self.runs.extremes())
        counts = sum(result.values == ends for result in self.runs.results if result)
        return np.unique(ends[piles_up(counts, 1) & (ends[0] < ends[1])])

    def numbers(self, cell: int, rows: Mask) -> Indices:
        """The numbers of the runs that a cell's draws have: those of a regime's ``rows`` that have a value there."""
        has_value = ~np.isnan(self.runs.values(cell)) | ~self.is_modelled[cell]
        return np.flatnonzero(self.runs.done)[rows & has_value]

    def variances(self, settings: Settings) -> Array | None:
        """The variance of each successful run's noise, if any is given. A run that has none gets the usual one."""
        if settings.is_stochastic:
            return None
        variances = self.runs.variances()[self.runs.done, 0]
        is_given = ~np.isnan(variances)
        usual = 0.0 if settings.noise == "estimate" else settings.noise
        if not usual and is_given.any():
            usual = variances[is_given].mean()
        variances = np.where(is_given, variances, usual)
        return variances if variances.any() else None


def is_large(cells: int) -> bool:
    """Whether so many outputs share one surrogate."""
    return cells > MOST_APART


def divided(runs: Runs) -> list[Outputs]:
    """Each of a few outputs on its own, or all the cells of a large field together."""
    cells = np.arange(runs.cells)
    if is_large(runs.cells):
        return [Outputs(runs, cells, is_shared=True)]
    parts = []
    # A run that lacks one output has failed for that output. An output that too many runs lack is not modelled.
    is_lacking = are_too_many(runs.missing_counts(), int(runs.done.sum()))
    for cell in cells[~is_lacking]:
        parts.append(Outputs(runs.of_cell(cell), cells[[cell]], is_shared=False))
    if is_lacking.any():
        parts.append(Outputs(runs.of_cells(cells[is_lacking]), cells[is_lacking], is_shared=True))
    return parts
