"""All that a set of runs says: the estimates, and the reasons to doubt them."""

from functools import cached_property

import numpy as np

from otrmquantile._core.arrays import Array
from otrmquantile._sur.failing_region import failed_probability
from otrmquantile._sur.inference.estimators import Effort, Estimate, Inference
from otrmquantile._sur.isolation import isolated
from otrmquantile._sur.population.population import weighted_quantile
from otrmquantile._sur.runs import Runs
from otrmquantile._sur.space import InputSpace
from otrmquantile._sur.surrogate.process import Surrogate

_LEAST_SCORE, _GREATEST_FACTOR = 0.3, 3.0


class SurrogateWarning(UserWarning):
    """The surrogate predicts its own runs badly, or they leave it nothing to learn from."""


class Findings:
    """With no surrogate, every input has been run and the quantiles are exact."""

    def __init__(
        self,
        space: InputSpace,
        runs: Runs,
        levels: Array,
        surrogates: list[Surrogate],
        probabilities: Array,
        estimator: str,
        effort: Effort,
        seed: list[int],
    ) -> None:
        self.space, self.runs, self._levels = space, runs, levels
        self._surrogates, self._probabilities = surrogates, probabilities
        self._estimator, self._effort, self._seed = estimator, effort, seed
        self._outputs_of_table = outputs_of_table(space, runs) if not (surrogates and surrogates[0].noise) else None
        estimates = self._estimates(levels, levels)
        ordered = np.sort([estimate.value for estimate in estimates])
        self.estimates = [estimate._replace(value=value) for estimate, value in zip(estimates, ordered, strict=True)]
        self._untargeted: dict[float, Estimate] = {}

    @property
    def values(self) -> Array:
        return np.array([estimate.value for estimate in self.estimates])

    def ends(self, confidence: float) -> Array:
        """The axes are (side, level)."""
        return np.column_stack([estimate.ends(confidence) for estimate in self.estimates])

    @isolated()
    def at_other_level(self, level: float) -> Estimate:
        if level not in self._untargeted:
            (estimate,) = self._estimates(np.array([level]), np.append(self._levels, level))
            place, fences = np.searchsorted(self._levels, level), np.r_[-np.inf, self.values, np.inf]
            self._untargeted[level] = estimate._replace(value=np.clip(estimate.value, *fences[place : place + 2]))
        return self._untargeted[level]

    def _estimates(self, levels: Array, resolved: Array) -> list[Estimate]:
        if self._outputs_of_table is not None and self.space.table is not None:
            exact = (weighted_quantile(self._outputs_of_table, self.space.table[1], level) for level in levels)
            return [Estimate(value, 0.0, np.inf) for value in exact]
        rng = np.random.default_rng(self._seed)
        inference = Inference(self.space, self._surrogates, self._probabilities, resolved, self._effort, rng)
        return [inference.estimate(level, self._estimator) for level in levels]

    @property
    def surrogate(self) -> Surrogate:
        if not self._surrogates:
            raise RuntimeError(f"There is no surrogate: the {self.runs.calls} runs cover every input.")
        return self._surrogates[0]

    @cached_property
    def failed_probability(self) -> float:
        return failed_probability(self.space, self.runs)

    def doubt(self) -> str | None:
        """Why the intervals may not hold, if there is a sign of it."""
        if self._outputs_of_table is not None:
            return None
        observations, calibration = self.surrogate.runs, self.surrogate.calibration
        score = calibration.score
        if np.isnan(score):
            return (
                f"All {len(observations.outputs)} runs gave the same output. "
                "The estimate and its interval assume that every other input does too."
            )
        factor = calibration.factor((self.values - observations.offset) / observations.unit).max()
        if score < _LEAST_SCORE or factor > _GREATEST_FACTOR:
            return (
                f"The surrogate predicts its own runs badly: the leave-one-out Q2 is {score:.2f}, and errors near "
                f"the quantile are {factor:.1f} times their predicted size. The interval may be too narrow. "
                "Raise the budget, or call setNoise if the model is noisy."
            )
        return None


def outputs_of_table(space: InputSpace, runs: Runs) -> Array | None:
    """The output at each possible input, if they are few and have all been run."""
    if space.table is None or runs.done.sum() < len(space.table[0]):
        return None
    distances = space.distances(space.table[0], runs.inputs[runs.done])
    return runs.outputs[runs.done][distances.argmin(axis=1)] if distances.min(axis=1).max() < 1e-9 else None
