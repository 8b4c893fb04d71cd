"""Which outputs get a surrogate of their own, and which share one. This is decided here and nowhere else."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np

from otrmquantile._core.arrays import Array, Indices, Mask
from otrmquantile._sur.basics.domain import Domain
from otrmquantile._sur.basics.runs import Runs, are_too_many
from otrmquantile._sur.surrogate.cuts import at_drops, cuts, gross_outliers, have_gross_outliers, have_jumps
from otrmquantile._sur.surrogate.draw import PosteriorDraw
from otrmquantile._sur.surrogate.likelihood import piles_up
from otrmquantile._sur.surrogate.marginal_likelihood import MarginalLikelihoodOf, plain_marginal_likelihood
from otrmquantile._sur.surrogate.method import Settings
from otrmquantile._sur.surrogate.warps import ALL_WARPS, WarpGrid, simple_warps

MOST_APART = 6  # outputs with a surrogate each, or groups in a shared one: the time of a step grows with their number
_EXTRAPOLATING_SCORE = 0.99  # a surrogate is trusted beyond the runs if it predicts them to a tenth of their spread


@dataclass(frozen=True, eq=False)
class Outputs(ABC):
    """The cells of a study that one surrogate models, and the runs with only those cells.

    ``cells`` has their numbers in the study. Within a surrogate they are numbered from 0.
    The ``values`` that the methods take are those of some of the cells, with the shape (runs, cells).
    """

    runs: Runs
    cells: Indices
    groups: tuple[int, ...]  # their numbers name the chains
    marginal_likelihood: MarginalLikelihoodOf = plain_marginal_likelihood

    is_followed: ClassVar[bool]  # whether the populations, and so the chosen runs, follow a cell into its own tail
    has_one_unit: ClassVar[bool]  # whether the size of the noise can be given, or tied to the output's

    @abstractmethod
    def warps(self, values: Array) -> WarpGrid:
        """The warps that some cells may take."""

    @abstractmethod
    def candidate_cuts(self, domain: Domain) -> Array:
        """The outputs at which a regime may end."""

    @abstractmethod
    def are_steep(self, values: Array) -> Mask:
        """Whether each cell jumps, with no regimes to take that in."""

    @abstractmethod
    def have_sentinels(self, values: Array) -> Mask:
        """Whether each cell has gross outliers, with no regime to set them apart."""

    @abstractmethod
    def may_hide_a_tail(self, constants: Array, is_tested: bool) -> Mask:
        """Whether cells whose runs all gave some constants may vary elsewhere."""

    @abstractmethod
    def scores(self, draw: PosteriorDraw) -> Array:
        """The leave-one-out Q2 of each of a draw's cells."""

    @abstractmethod
    def may_extrapolate(self, scores: Array) -> Mask:
        """Whether cells with some scores are trusted beyond the runs, once runs have been sent to their quantiles."""

    @abstractmethod
    def cells_of(self, runs: Runs, domain: Domain) -> Runs:
        """The same cells in the runs of another model, to be fitted in one regime."""

    @cached_property
    def inputs(self) -> Array:
        """Those of the successful runs."""
        return self.runs.inputs[self.runs.done]

    @cached_property
    def missing(self) -> Indices:
        return self.runs.missing_counts()

    @cached_property
    def is_modelled(self) -> Mask:
        return ~are_too_many(self.missing, int(self.runs.done.sum()))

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


class LoneOutput(Outputs):
    """An output that is treated as if the model had no other. It has its regimes, and every warp."""

    is_followed = True
    has_one_unit = True

    def warps(self, values: Array) -> WarpGrid:
        return ALL_WARPS

    def candidate_cuts(self, domain: Domain) -> Array:
        values = self.runs.values(0)
        drops = at_drops(values, (self.inputs - domain.centre) / domain.widths)
        return np.union1d(cuts(values, domain.masses(self.inputs)), drops)

    def are_steep(self, values: Array) -> Mask:
        return np.array([False])

    def have_sentinels(self, values: Array) -> Mask:
        return np.array([False])

    def may_hide_a_tail(self, constants: Array, is_tested: bool) -> Mask:
        return np.array([True])

    def scores(self, draw: PosteriorDraw) -> Array:
        return draw.leave_one_out_scores(is_trimmed=False)

    def may_extrapolate(self, scores: Array) -> Mask:
        return scores >= _EXTRAPOLATING_SCORE

    def cells_of(self, runs: Runs, domain: Domain) -> Runs:
        """Less the gross outliers: a coarse solver that blows up has failed, though it gives a number."""
        runs = runs.of_cell(self.cells[0])
        if not runs.done.any():
            return runs
        values, masses = runs.values(0), domain.masses(runs.inputs[runs.done])
        if len(jumps := cuts(values, masses)):
            values[gross_outliers(values, np.searchsorted(jumps, values), masses)] = np.nan
        return runs.with_outputs(values[:, None])


class SharedOutputs(Outputs):
    """Cells that share a surrogate, as those of a large field do. They have one regime, and simple warps."""

    is_followed = False
    has_one_unit = False

    def warps(self, values: Array) -> WarpGrid:
        return simple_warps(self.are_steep(values))

    def candidate_cuts(self, domain: Domain) -> Array:
        return np.empty(0)

    def are_steep(self, values: Array) -> Mask:
        return have_jumps(np.where(np.isnan(values), np.nan_to_num(np.fmin.reduce(values)), values))

    def have_sentinels(self, values: Array) -> Mask:
        return have_gross_outliers(np.nan_to_num(values))

    def may_hide_a_tail(self, constants: Array, is_tested: bool) -> Mask:
        """A constant cell of a field that varies is taken for fixed.

        If it lies on the floor of others it may be more seldom wet, unless the runs that were sent to their quantiles
        have left it dry.
        """
        if not self._varies:
            return np.full(len(constants), True)
        return np.isin(constants, self._floors_and_ceilings) & (not is_tested)

    def scores(self, draw: PosteriorDraw) -> Array:
        return draw.leave_one_out_scores(is_trimmed=True)

    def may_extrapolate(self, scores: Array) -> Mask:
        """The runs serve all the cells, so none was meant to reach the quantile of any one."""
        return np.full(len(scores), True)

    def cells_of(self, runs: Runs, domain: Domain) -> Runs:
        return runs.of_cells(self.cells)

    @cached_property
    def _varies(self) -> bool:
        """Whether the runs differ in some cell."""
        return bool(np.less(*self.runs.extremes()).any())

    @cached_property
    def _floors_and_ceilings(self) -> Array:
        """The values at which the runs of some cell pile up, at the end of a range."""
        ends = np.array(self.runs.extremes())
        counts = sum(result.values == ends for result in self.runs.results if result)
        return np.unique(ends[piles_up(counts, 1) & (ends[0] < ends[1])])


def is_large(cells: int) -> bool:
    """Whether so many outputs share one surrogate."""
    return cells > MOST_APART


def divided(runs: Runs) -> list[Outputs]:
    """Each of a few outputs on its own, or all the cells of a large field together."""
    cells = np.arange(runs.cells)
    if is_large(runs.cells):
        return [SharedOutputs(runs, cells, tuple(range(MOST_APART)))]
    # A run that lacks one output has failed for that output. An output that too many runs lack is not modelled.
    is_lacking = are_too_many(runs.missing_counts(), int(runs.done.sum()))
    parts: list[Outputs] = [
        LoneOutput(runs.of_cell(cell), cells[[cell]], (cell,)) for cell in cells[~is_lacking].tolist()
    ]
    if len(lacking := cells[is_lacking]):
        parts.append(SharedOutputs(runs.of_cells(lacking), lacking, (int(lacking[0]),)))
    return parts
