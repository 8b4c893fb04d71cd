"""What one surrogate says under one input law, before the runs have checked it."""

import copy
from collections.abc import Iterator
from functools import cached_property, partial

import numpy as np

from otrmquantile._core.arrays import Array, Indices, Mask
from otrmquantile._sur.inference.effort import Effort
from otrmquantile._sur.inference.estimator import Estimator
from otrmquantile._sur.inference.intervals import CredibleIntervals
from otrmquantile._sur.inference.outliers import have_sentinels
from otrmquantile._sur.inference.plug_in import plugged_in
from otrmquantile._sur.inference.prediction import Prediction
from otrmquantile._sur.inference.propagation import Propagation, within
from otrmquantile._sur.inference.quantities import Exceedance, Quantile, TailMean
from otrmquantile._sur.population.levels import RAREST, RAREST_UNWEIGHTED, side_of, tail_of
from otrmquantile._sur.population.sampler import SLICE, Sampler
from otrmquantile._sur.population.subset_simulation import RESOLVED_TAIL
from otrmquantile._sur.surrogate.draw import PosteriorDraw
from otrmquantile._sur.surrogate.posterior_sample import PosteriorSample

_HEAVY = 0.5  # the shape of a Pareto tail from which the variance is infinite, so that a mean settles very slowly


class Analysis:
    """The posterior draws of one surrogate, for those of a study's ``wanted`` cells that it models: its ``cells``."""

    def __init__(self, propagation: Propagation, wanted: Indices, effort: Effort, seed: list[int]) -> None:
        self.propagation = propagation
        self.surrogate = propagation.surrogate
        self.outputs = self.surrogate.outputs
        self.effort = effort.for_outputs(self.outputs, len(propagation.levels))
        self.seed = seed
        own = np.flatnonzero(np.isin(self.outputs.cells, wanted))
        self.cells = self.outputs.cells[own]
        self.mixture = PosteriorSample(self.surrogate, own, self.effort.sweeps, self.effort.draws, seed)

    def under(self, propagation: Propagation) -> "Analysis":
        """That of the same surrogate under another law, with the same draws."""
        duplicate = copy.copy(self)
        duplicate.propagation = propagation
        return duplicate

    def blocks(self, regime: int) -> Iterator["Block"]:
        """A few of the surrogate's cells at a time, in one regime."""
        for cells, draws in self.mixture.draws(regime):
            yield Block(self, regime, cells, draws)


class Block:
    """Some cells of a surrogate, and their draws in one regime. The ``mode`` is the most probable.

    ``own_cells`` numbers them within the surrogate, and ``cells`` within the study. Its masks have a value for each.
    """

    def __init__(self, analysis: Analysis, index: int, own_cells: Indices, draws: list[PosteriorDraw]) -> None:
        self.analysis = analysis
        self.outputs = analysis.outputs
        self.regime = analysis.surrogate.regimes[index]
        self.is_sparse = analysis.surrogate.regimes.is_sparse(index)
        self.own_cells = own_cells
        self.cells = self.outputs.cells[own_cells]
        self.draws = draws
        self.mode = draws[0]
        self.values = self.outputs.runs.values(own_cells)  # (successful runs, cells)
        self.extremes = np.array([np.fmin.reduce(self.values), np.fmax.reduce(self.values)])

    @cached_property
    def run_numbers(self) -> Indices:
        """Of the runs that its posterior draws have."""
        return self.outputs.numbers(self.own_cells[0], self.regime.rows)

    @cached_property
    def are_modelled(self) -> Mask:
        return self.outputs.is_modelled[self.own_cells] & ~have_sentinels(self.outputs, self.values)

    @cached_property
    def scores(self) -> Array:
        """The mode's Q2. A cell that has a sentinel scores 0."""
        scores = self.mode.leave_one_out_scores(is_trimmed=self.outputs.is_shared)
        return np.where(self.are_modelled | np.isnan(scores), scores, 0.0)

    def sampler(self, *levels: float) -> Sampler:
        """A source of populations that resolve some levels."""
        rng = np.random.default_rng(self.analysis.seed)
        return self.analysis.propagation.sampler(self.regime, self.mode, np.array(levels), rng)

    def estimator(self, *levels: float, is_question: bool = False) -> Estimator:
        """A question is asked again and again, and gets less effort than the quantiles."""
        effort = self.analysis.effort.for_a_question(self.outputs) if is_question else self.analysis.effort
        return Estimator(self.draws, self.regime, self.sampler(*levels), effort)

    def quantile(self, estimator: Estimator, level: float) -> CredibleIntervals:
        intervals = estimator.intervals(partial(Quantile, level=level))
        if (name := self.analysis.surrogate.method.settings.estimator) != "calibrated":
            intervals = plugged_in(name, estimator, level, intervals)
        return intervals.moved_to(self.regime.bounded(intervals.values))

    def exceedance(self, thresholds: Array) -> tuple[Estimator, CredibleIntervals]:
        """P(Y > threshold), and the estimator whose population resolves it."""
        estimator = self.estimator(self._level_of(thresholds), is_question=True)
        return estimator, estimator.intervals(partial(Exceedance, thresholds=thresholds))

    def _level_of(self, thresholds: Array) -> float:
        """The level that a population must resolve for a threshold, from a first look down both tails."""
        if self.outputs.is_shared or self.analysis.propagation.slices.space.law.sampled_blocks:
            return 0.5
        pilot = within(self.regime, self.sampler(RAREST, 1 - RAREST).population(0, SLICE))
        probability = Exceedance(Prediction(self.mode, pilot), 1, thresholds).centre[0]
        level = float(np.clip(1 - probability, RAREST, 1 - RAREST))
        return level if tail_of(level) < RESOLVED_TAIL else 0.5

    def tail_mean(self, estimator: Estimator, level: float, quantiles: Array | None) -> CredibleIntervals:
        """Its regime's term of the superquantile. The quantiles are given if they lie in another."""
        return estimator.intervals(partial(TailMean, level=level, quantiles=quantiles))

    def have_heavy_tails(self, estimator: Estimator, level: float) -> Mask:
        """By Pickands' estimate (1975): from quantiles whose tails shrink fourfold."""
        mode, population = self.mode, within(self.regime, estimator.sampler.population(0, 4 * SLICE))
        tails = tail_of(level) / np.array([1, 4, 16])
        outcomes = mode.outcomes(population.points, population.scores)
        levels = 1 - tails if side_of(level) > 0 else tails
        quantiles = mode.unrounded(np.array([population.quantiles(outcomes, each) for each in levels]))
        near, far = np.abs(np.diff(quantiles, axis=0))
        # A floor or a ceiling shortens the first step, and says nothing of the tail.
        is_free = (mode.likelihood.floor < quantiles[0]) & (quantiles[0] < mode.likelihood.ceiling) & (near > 0)
        is_resolved = population.weights is not None or tails[-1] > RAREST_UNWEIGHTED / 2
        return np.asarray(is_free & (far > 4**_HEAVY * near) & is_resolved)
