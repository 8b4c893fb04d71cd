"""What the runs themselves show of a few cells: the surrogate's errors, what is unknown, and an answer of their own."""

from functools import cached_property

import numpy as np

from otrmquantile._core.arrays import Array, Indices, Mask
from otrmquantile._sur.inference.cross_validation import CrossValidation
from otrmquantile._sur.inference.curve import ExceedanceCurve
from otrmquantile._sur.inference.design_coverage import DesignCoverage
from otrmquantile._sur.inference.empirical import EmpiricalEstimate, nearest_masses
from otrmquantile._sur.inference.estimator import Estimator
from otrmquantile._sur.inference.outliers import sentinels_away_from, surprises
from otrmquantile._sur.inference.posterior_sample import Block
from otrmquantile._sur.inference.propagation import outcomes_in_all_regimes, within
from otrmquantile._sur.inference.unknown import Reason, Unknown, bounds_by_side, share_bounds
from otrmquantile._sur.population.levels import side_of
from otrmquantile._sur.population.population import Population
from otrmquantile._sur.surrogate.draw import PosteriorDraw
from otrmquantile._sur.surrogate.surrogate import Surrogate

_FORESEEN = 2.0  # standard deviations
_LEAST_MASS = 1e-9  # of a run, so that any set of runs has a law
_MISSING = Reason(
    "some runs have no value, and may hide any",
    "If NaN stands for a dry cell, return 0 instead. If the gaps are chance, call setRandomFailures(True).",
)
_SENTINELS = Reason(
    "some runs are gross outliers away from the tail, which may stand for failures",
    "If they are true results, or failures by chance, call setRandomFailures(True).",
)


class Checks:
    """That for a block of cells. Unless the user vouches for ``random_failures``, a run with no value may hide any."""

    def __init__(self, block: Block, coverage: DesignCoverage, random_failures: bool) -> None:
        self._block = block
        self.coverage = coverage
        self._random_failures = random_failures
        self._runs = block.outputs.runs

    @cached_property
    def unknowns(self) -> list[Unknown]:
        """What is unknown whatever the question."""
        block, coverage = self._block, self.coverage
        categories = [each for index, each in coverage.never_run.items() if not block.mode.reads_as_number(index)]
        return coverage.gaps + categories + self._failures + sparse_regimes(block.surrogate, coverage)

    @cached_property
    def _failures(self) -> list[Unknown]:
        if self._random_failures:
            return []
        return self.coverage.failures(self._runs.failed) + self._in_each_cell(np.isnan(self._block.values), _MISSING)

    def _in_each_cell(self, are_hidden: Mask, reason: Reason, side: int = 0) -> list[Unknown]:
        """The share of each cell that some of the values (successful runs, cells) stand for."""
        if not are_hidden.any():
            return []
        shares = (self.coverage.masses[self._runs.done] + _LEAST_MASS) @ are_hidden
        return [Unknown(reason, shares, share_bounds(are_hidden.sum(axis=0), shares), side=side)]

    def _sentinels(self, level: float) -> Mask:
        """The values that may stand for failures, and would flatter the bound of a level if they did."""
        block = self._block
        return sentinels_away_from(level, block.surrogate, block.values) & (not self._random_failures)

    def unknowns_towards(self, level: float) -> list[Unknown]:
        """With the sentinels that lie away from a level's tail."""
        return self.unknowns + self._in_each_cell(self._sentinels(level), _SENTINELS, side_of(level))

    def surprises(self, level: float, estimates: Array) -> list[Unknown]:
        """The regions of the runs that reach the tail of a level unforeseen."""
        block = self._block
        with np.errstate(invalid="ignore"):
            quantiles = block.mode.warp.extended(estimates)
        return surprising_regions(block.mode, block.run_numbers, quantiles, level, self.coverage)

    def curve(self, estimator: Estimator) -> ExceedanceCurve:
        """That of the most probable posterior draw, on an estimator's population."""
        block, population = self._block, estimator.whole
        outcomes = outcomes_in_all_regimes(block.regime, block.mode, population.points, population.scores)
        return ExceedanceCurve(
            block.mode, population, outcomes, self.cross_validation(estimator), estimator.effort.thresholds
        )

    def cross_validation(self, estimator: Estimator) -> CrossValidation:
        """An error is no news if it was foreseen, and the run was chosen for that very doubt, or its noise is known."""
        block, coverage = self._block, self.coverage
        if coverage.is_sample:
            masses = coverage.masses[block.run_numbers]
        else:
            masses = self._nearest_masses(within(block.regime, estimator.whole), self._runs.inputs[block.run_numbers])
        settings = block.surrogate.method.settings
        counts_all = coverage.is_sample and (settings.noise == "estimate" or block.outputs.variances(settings) is None)
        counted = counts_all or np.abs(block.mode.leave_one_out.residuals) > _FORESEEN
        return CrossValidation(block.mode, masses, counted, coverage.is_sample)

    def empirical(self, level: float) -> EmpiricalEstimate:
        """For the tail of a level. Of a sample, it holds for any model, whatever no run has met."""
        runs, coverage = self._runs, self.coverage
        if coverage.is_sample:
            values = np.vstack([self._block.values, np.full((runs.failed.sum(), len(self._block.cells)), np.nan)])
            sentinels = self._in_each_cell(self._sentinels(level), _SENTINELS, side_of(level))
            return EmpiricalEstimate(values, np.ones(len(values)), not self._random_failures, bounds_by_side(sentinels))
        pilot = Population(coverage.space.pilot, np.zeros(len(coverage.space.pilot)))
        masses = self._nearest_masses(pilot, self._block.outputs.inputs) + _LEAST_MASS
        return EmpiricalEstimate(self._block.values, masses, False, bounds_by_side(self.unknowns_towards(level)))

    def _nearest_masses(self, population: Population, inputs: Array) -> Array:
        domain = self._block.surrogate.method.domain
        return nearest_masses(population.points, population.masses, domain, inputs, self._block.mode.process)


def sparse_regimes(surrogate: Surrogate, coverage: DesignCoverage) -> list[Unknown]:
    """The regimes that few runs have reached. Each counts on its own side of the most probable one."""
    regimes, runs = surrogate.regimes, surrogate.outputs.runs
    found = []
    for index in filter(regimes.is_sparse, range(len(regimes))):
        numbers = np.flatnonzero(runs.done)[regimes.of_runs == index]
        reason = Reason(
            f"the output jumps to a regime that only {len(numbers)} of the runs have reached",
            f"Raise the budget, or add runs near {_runs_in_words(numbers)}.",
        )
        side = np.sign(index - np.argmax(np.bincount(regimes.of_runs, regimes.masses)))
        found.append(coverage.around(numbers, reason, int(side)))
    return found


def surprising_regions(
    draw: PosteriorDraw, numbers: Indices, quantiles: Array, level: float, coverage: DesignCoverage
) -> list[Unknown]:
    """Around those of a posterior draw's runs, which have these numbers, that pass some warped quantiles unforeseen."""
    numbers = numbers[surprises(draw, quantiles, level)]
    if len(numbers) == 0:
        return []
    reason = Reason(
        f"{_runs_in_words(numbers)} reached the tail where the other runs foretold no such thing",
        "Raise the budget, or add runs nearby.",
    )
    return [coverage.around(numbers, reason, side_of(level))]


def _runs_in_words(numbers: Indices) -> str:
    return " and ".join(f"run {number}" for number in numbers)
