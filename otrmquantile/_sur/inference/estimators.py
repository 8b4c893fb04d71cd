"""From the surrogates to the quantiles and their intervals."""

from dataclasses import replace
from itertools import islice
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, stdtrit

from otrmquantile._core.arrays import Array
from otrmquantile._sur.inference.bands import SCORES, Bands
from otrmquantile._sur.population.boundary import Boundary, shifts
from otrmquantile._sur.population.contour import Contour
from otrmquantile._sur.population.paths import mean_path_quantile
from otrmquantile._sur.population.population import Population, tail_of
from otrmquantile._sur.population.sampler import populations
from otrmquantile._sur.population.tails import RESOLVED_TAIL
from otrmquantile._sur.regimes import Regime
from otrmquantile._sur.space import InputSpace
from otrmquantile._sur.surrogate.process import FAR, Surrogate

ESTIMATORS = ("calibrated", "mean", "predictive", "simulation")

_SLICE, _TINY = 4096, 1e-300
_BOUNDARY_MARGIN = 1.3  # the classifier's scales are fitted to few signs, and taken as known

# The quantile of m is biased inwards and the predictive one outwards. Either bias is about
# proportional to the variance, so counting half of the variance lands between the two.
_HALF_VARIANCE = np.sqrt(0.5)


class Effort(NamedTuple):
    fewest_slices: int
    most_slices: int
    most_rare_slices: int  # the tail is not sampled as evenly as the bulk
    contour_points: int
    predictions: int  # for a field


ROUGH, THOROUGH = Effort(4, 4, 4, 256, 2**16), Effort(8, 64, 128, 768, 2**27)


class _Opinion:
    """What one surrogate makes of the population, which comes in slices so that its sampling error shows."""

    def __init__(self, surrogate: Surrogate) -> None:
        self.surrogate = surrogate
        self.slices: list[Population] = []

    def predict(self, points: Array) -> tuple[Array, Array]:
        """The mean, and the standard deviation that the calibrated estimator counts."""
        mean, deviation = self.surrogate.predict_calibrated(points)
        return mean, _HALF_VARIANCE * deviation

    def uncalibrated(self, population: Population) -> Population:
        return population.scaled(1 / (_HALF_VARIANCE * self.surrogate.calibration.factor(population.mean)))

    def process_variance(self, level: float, size: int, rng: np.random.Generator) -> float:
        whole = Population.pooled(self.slices).scaled(1 / _HALF_VARIANCE)
        return Contour(self.surrogate, whole, level, size, rng).variance()


class Inference:
    def __init__(
        self,
        space: InputSpace,
        regime: Regime,
        levels: Array,
        effort: Effort,
        rng: np.random.Generator,
    ) -> None:
        self._regime, self._opinions = regime, [_Opinion(surrogate) for surrogate in regime.surrogates]
        self._best, self._probabilities, self._effort = self._opinions[0], regime.probabilities, effort
        self._seed = rng.integers(2**62)
        self._process_variances: dict[float, float] = {}
        source = populations(space, self._best.predict, levels, _SLICE, rng)
        self._add(islice(source, effort.fewest_slices))
        most = effort.most_rare_slices if min(map(tail_of, levels)) < RESOLVED_TAIL else effort.most_slices
        if regime.surrogates[0].fences:  # the doubt on a boundary dwarfs the sampling error
            most = effort.fewest_slices
        while len(self._best.slices) < most and any(map(self._needs_more_points, levels)):
            self._add(islice(source, len(self._best.slices)))

    def estimate(self, level: float, estimator: str) -> Bands:
        """In the user's units."""
        wholes = [Population.pooled(opinion.slices) for opinion in self._opinions]
        calibrated = np.array([whole.predictive_quantile(level) for whole in wholes])
        of_means = np.array([whole.mean_quantile(level) for whole in wholes])
        consensus = float(self._probabilities @ calibrated)
        value = consensus if estimator == "calibrated" else self._plain_estimate(wholes[0], level, estimator)
        # Doubt as to the kernel, and as to how much of the variance to count.
        disagreement = self._probabilities @ ((calibrated - value) ** 2 + ((calibrated - of_means) / 2) ** 2)
        best, rng = self._best.surrogate, np.random.default_rng(self._seed)
        variances = np.array([self._process_variance(level) + disagreement, self._sampling_variance(level)])
        # Each part is known from few values. Satterthwaite's rule gives the degrees of freedom of their sum.
        freedoms = np.array([2 + best.calibration.witnesses(value), self._effort.fewest_slices - 1])
        shares = (variances + _TINY) / np.sum(variances + _TINY)
        margins = np.sqrt(variances.sum()) * stdtrit(min(1 / np.sum(shares**2 / freedoms), freedoms[0]), ndtr(SCORES))
        boundaries = [Boundary(best, fence, wholes[0], level, rng) for fence in best.fences]
        margins = np.hypot(margins[:, None], shifts(boundaries, wholes[0], level, _BOUNDARY_MARGIN * SCORES))
        return self._in_user_units(value, value + margins * [-1, 1])

    def _in_user_units(self, value: float, ends: Array) -> Bands:
        """An end that leaves the regime goes to the middle of the next one."""
        regime, runs = self._regime, self._best.surrogate.runs
        least, greatest = (
            np.median(x) if len(x) else side * np.inf for x, side in ((regime.below, -1), (regime.above, 1))
        )
        found = runs.in_user_units(np.array(value)).clip(
            regime.below.max(initial=-np.inf), regime.above.min(initial=np.inf)
        )
        if runs.outputs.std() == 0 or (self._best.surrogate.fences and abs(value) > FAR / 8):
            found = found.clip(regime.own.min(), regime.own.max())
        has_left = np.abs(ends) > (FAR / 8 if self._best.surrogate.fences else np.inf)
        ends = np.where(has_left, np.where(ends > 0, greatest, least), runs.in_user_units(ends).clip(least, greatest))
        ends = np.where(np.isinf(ends) & has_left, runs.in_user_units(np.array([-3.0, 3.0])), ends)
        return Bands(np.zeros((1, 1)), ends[..., None, None]).moved_to(np.full((1, 1), found))

    def _plain_estimate(self, whole: Population, level: float, estimator: str) -> float:
        if estimator == "mean":
            return whole.mean_quantile(level)
        predictive = self._best.uncalibrated(whole).predictive_quantile(level)
        if estimator == "predictive":
            return predictive
        # Paths fit on one slice only. The predictive quantile, known on both, takes its sampling error out.
        first = self._best.uncalibrated(self._best.slices[0])
        simulated = mean_path_quantile(self._best.surrogate, first, level, np.random.default_rng(self._seed))
        return simulated + predictive - first.predictive_quantile(level)

    def _add(self, slices: "islice[Population]") -> None:
        for population in slices:
            self._best.slices.append(population)
            for opinion in self._opinions[1:]:
                mean, deviation = opinion.predict(population.points)
                opinion.slices.append(replace(population, mean=mean, deviation=deviation))

    def _needs_more_points(self, level: float) -> bool:
        return 6 * self._sampling_variance(level) > self._process_variance(level)

    def _sampling_variance(self, level: float) -> float:
        # Few, large groups: the error of Sobol' points falls faster than that of independent slices would.
        slices, size = self._best.slices, len(self._best.slices) // self._effort.fewest_slices
        groups = (Population.pooled(slices[first : first + size]) for first in range(0, len(slices), size))
        quantiles = [group.predictive_quantile(level) for group in groups]
        return float(np.var(quantiles, ddof=1) / len(quantiles))

    def _process_variance(self, level: float) -> float:
        if level not in self._process_variances:
            size, rng = self._effort.contour_points, np.random.default_rng(self._seed)
            variances = [opinion.process_variance(level, size, rng) for opinion in self._opinions]
            self._process_variances[level] = float(self._probabilities @ variances)
        return self._process_variances[level]
