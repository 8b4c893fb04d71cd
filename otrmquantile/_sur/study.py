"""The state of a study, and the two things to do with it: plan runs, and conclude from them."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import openturns as ot

from otrmquantile._core.arrays import Array
from otrmquantile._core.warning import warn
from otrmquantile._openturns.input_law import InputLaw
from otrmquantile._sur.criteria.base import Criterion
from otrmquantile._sur.criteria.search import Search, blind_choice
from otrmquantile._sur.inference.estimators import ROUGH, THOROUGH, Effort
from otrmquantile._sur.inference.findings import Findings, SurrogateWarning, outputs_of_table
from otrmquantile._sur.initial_design import initial_design
from otrmquantile._sur.isolation import isolated
from otrmquantile._sur.population.population import require_reachable
from otrmquantile._sur.runs import Runs, distinct_rows
from otrmquantile._sur.space import InputSpace
from otrmquantile._sur.surrogate.fitting import Fit, Noise
from otrmquantile._sur.surrogate.kernels import Kernel, default_kernels
from otrmquantile._sur.surrogate.process import FitError, Observations
from otrmquantile._sur.surrogate.selection import FitMemory, fit_kernels, plausible
from otrmquantile._sur.surrogate.trend import Trend

_DESIGN, _SEARCH, _FINDINGS = range(3)  # separate streams of random numbers


@dataclass(frozen=True, eq=False)
class Method:
    kernels: tuple[Kernel, ...]
    trend: Trend
    noise: Noise = 0.0
    estimator: str = "calibrated"

    @property
    def fewest_runs(self) -> int:
        return max(self.trend.size, 1) + 2


@dataclass(frozen=True, eq=False)
class Study:
    """Never changed, only replaced: an error leaves it whole, and what is cached on it stays true.

    All that follows from it is a function of these fields, which is what makes resuming exact.
    """

    space: InputSpace
    levels: Array
    method: Method
    runs: Runs
    memory: FitMemory
    seed: int | None = None  # drawn when the study starts
    initial_size: int | None = None  # the number of leading runs that are the initial design, once it is planned

    @staticmethod
    def without_runs(law: InputLaw, levels: Array) -> "Study":
        space = InputSpace(law)
        for level in levels:
            require_reachable(level, space)
        method = Method(default_kernels(space), Trend(ot.ConstantBasisFactory(law.dimension).build(), space))
        return Study(space, levels, method, Runs.none(law.dimension), FitMemory())

    def with_initial_design(self, size: int) -> "Study":
        """Runs that are already there count towards it."""
        runs = self.runs
        if size > len(runs):
            points = initial_design(self.space.law, size - len(runs), self.levels, self._rng(_DESIGN))
            if not self.method.noise:
                points = distinct_rows(points[self.space.clearance(points, runs.inputs) > 0])
            runs = runs.planning(points)
        return replace(self, runs=runs, initial_size=len(runs))

    @isolated()
    def with_next_runs(self, criteria: list[type[Criterion] | None]) -> "Study":
        """One more planned run for each criterion, or fewer if the inputs run out."""
        runs, repeats = self.runs, bool(self.method.noise)
        guided = any(criteria) and self.can_fit
        for criterion in criteria:
            point = self._best_run(criterion, runs) if criterion and guided else None
            if point is None:
                rng = self._rng(_DESIGN, len(runs))
                point = blind_choice(self.space, runs, repeats, farthest=criterion is not None, rng=rng)
            if point is None:
                break
            runs = runs.planning(point[None])
        return replace(self, runs=runs, memory=self._working_fit[1] if guided else self.memory)

    def _best_run(self, criterion: type[Criterion], runs: Runs) -> Array | None:
        try:
            return self.search(criterion, runs).best(runs, bool(self.method.noise))
        except FitError as error:
            warn(f"{error}\nThis run only fills the space.", SurrogateWarning)
            return None

    @isolated()
    def search(self, criterion: type[Criterion], runs: Runs) -> Search:
        # Believing the failed runs too keeps the criterion from asking for them again and again.
        surrogate = self._working_fit[0][0].surrogate.believing(runs.inputs[~runs.done])
        return Search(self.space, surrogate, criterion, self.levels, self._rng(_SEARCH, len(runs)))

    @property
    def can_fit(self) -> bool:
        return self.runs.done.sum() >= self.method.fewest_runs

    @property
    def can_conclude(self) -> bool:
        return self.can_fit or (not self.method.noise and outputs_of_table(self.space, self.runs) is not None)

    @cached_property
    def findings(self) -> Findings:
        return self._conclude(self._fit(review=True)[0] if self.can_fit else [], THOROUGH)

    def with_its_fit(self) -> "Study":
        """A twin that can fit the same surrogate again without a search, and holds no matrix until then."""
        return replace(self, memory=self._working_fit[1] if self.can_fit else self.memory)

    def rough_reading(self) -> tuple[Array, Array] | None:
        """The estimates and the ends of their 95% intervals, from one kernel and a small population."""
        return self._rough_reading

    @cached_property
    def _rough_reading(self) -> tuple[Array, Array] | None:
        try:
            findings = self._conclude(self._fit(review=False)[0][:1] if self.can_fit else [], ROUGH)
        except FitError:
            return None
        return findings.values, findings.ends(0.95)

    @isolated()
    def _conclude(self, fits: list[Fit], effort: Effort) -> Findings:
        surrogates, probabilities = plausible(fits) if fits else ([], np.empty(0))
        seed = [self.seed or 0, _FINDINGS]
        return Findings(
            self.space, self.runs, self.levels, surrogates, probabilities, self.method.estimator, effort, seed
        )

    @cached_property
    def _working_fit(self) -> tuple[list[Fit], FitMemory]:
        return self._fit(review=False)

    @isolated()
    def _fit(self, review: bool) -> tuple[list[Fit], FitMemory]:
        runs, method = self.runs, self.method
        observations = Observations.of(runs.inputs[runs.done], runs.outputs[runs.done], method.trend)
        return fit_kernels(method.kernels, observations, method.noise, self.memory, review)

    def _rng(self, *stream: int) -> np.random.Generator:
        return np.random.default_rng([self.seed or 0, *stream])
