"""The state of a study, and the two things to do with it: plan runs, and conclude from them."""

from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import openturns as ot

from otrmquantile._core.arrays import Array, Indices
from otrmquantile._core.warning import warn
from otrmquantile._intake.labels import Labels
from otrmquantile._openturns.input_law import InputLaw
from otrmquantile._sur.criteria.base import Criterion
from otrmquantile._sur.criteria.search import Search, blind_choice
from otrmquantile._sur.fields.findings import FieldFindings
from otrmquantile._sur.fields.fitting import FieldFit
from otrmquantile._sur.fields.search import FieldSearch
from otrmquantile._sur.inference.estimators import ROUGH, THOROUGH, Effort
from otrmquantile._sur.inference.findings import Findings, SurrogateWarning, outputs_of_table
from otrmquantile._sur.initial_design import initial_design
from otrmquantile._sur.isolation import isolated
from otrmquantile._sur.method import Method
from otrmquantile._sur.population.population import require_reachable
from otrmquantile._sur.regimes import Memories, Regimes
from otrmquantile._sur.runs import Runs, distinct_rows
from otrmquantile._sur.space import InputSpace
from otrmquantile._sur.surrogate.kernels import default_kernels
from otrmquantile._sur.surrogate.process import FitError
from otrmquantile._sur.surrogate.trend import Trend

_RECORDED_CELLS = 16
_DESIGN, _SEARCH, _FINDINGS = range(3)  # separate streams of random numbers


@dataclass(frozen=True, eq=False)
class Study:
    """Never changed, only replaced: an error leaves it whole, and what is cached on it stays true.

    All that follows from it is a function of these fields, which is what makes resuming exact.
    """

    space: InputSpace
    levels: Array
    method: Method
    runs: Runs
    memory: Memories
    seed: int | None = None  # drawn when the study starts
    initial_size: int | None = None  # the number of leading runs that are the initial design, once it is planned
    labels: Labels | None = None  # of the outputs, once the model or a run has shown them

    @property
    def is_field(self) -> bool:
        return self.labels is not None and self.labels.cells > 1

    @property
    def output_labels(self) -> Labels:
        labels = self.labels or Labels(1)
        return labels if labels.names or labels.cells > 1 else replace(labels, names=("y0",))

    @property
    def recorded_cells(self) -> Indices:
        """Those that the history follows."""
        cells = self.labels.cells if self.labels else 1
        return np.linspace(0, cells - 1, min(cells, _RECORDED_CELLS)).round().astype(np.int64)

    @staticmethod
    def without_runs(law: InputLaw, levels: Array) -> "Study":
        space = InputSpace(law)
        for level in levels:
            require_reachable(level, space)
        method = Method(default_kernels(space), Trend(ot.ConstantBasisFactory(law.dimension).build(), space))
        return Study(space, levels, method, Runs.none(law.dimension), {})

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
        return replace(self, runs=runs, memory=self._working_fit.memories if guided else self.memory)

    def _best_run(self, criterion: type[Criterion], runs: Runs) -> Array | None:
        try:
            return self.search(criterion, runs).best(runs, bool(self.method.noise))
        except FitError as error:
            warn(f"{error}\nThis run only fills the space.", SurrogateWarning)
            return None

    @isolated()
    def search(self, criterion: type[Criterion], runs: Runs) -> Search | FieldSearch:
        regimes = self._working_fit
        if isinstance(regimes, FieldFit):
            assert self.labels is not None
            # Arrays that have a shape or a unit are one quantity throughout.
            components = (
                1 if self.labels.mesh is None and (self.labels.shape or self.labels.unit) else self.labels.components
            )
            return FieldSearch(regimes, runs, components, self._rng(_SEARCH, len(runs)))
        holder = regimes.of_levels[len(runs) % len(self.levels)]  # levels in different regimes take turns
        # Believing the failed runs too keeps the criterion from asking for them again and again.
        surrogate = regimes[holder].surrogates[0].believing(runs.inputs[~runs.done])
        levels = self.levels[regimes.of_levels == holder]
        return Search(self.space, surrogate, criterion, levels, self._rng(_SEARCH, len(runs)))

    @property
    def can_fit(self) -> bool:
        return self.runs.done.sum() >= self.method.fewest_runs

    @property
    def can_conclude(self) -> bool:
        return self.can_fit or (
            not self.method.noise and not self.is_field and outputs_of_table(self.space, self.runs) is not None
        )

    @cached_property
    def findings(self) -> Findings | FieldFindings:
        return self._conclude(self._fit(review=True) if self.can_fit else None, THOROUGH)

    def with_its_fit(self) -> "Study":
        """A twin that can fit the same surrogate again without a search, and holds no matrix until then."""
        return replace(self, memory=self._working_fit.memories if self.can_fit else self.memory)

    def rough_reading(self) -> tuple[Array, Array] | None:
        """The estimates and the ends of their 95% intervals, from a small population."""
        return self._rough_reading

    @cached_property
    def _rough_reading(self) -> tuple[Array, Array] | None:
        try:
            # The same estimator as the result's: that of one output averages over the kernels, which takes a review.
            bands = self._conclude(self._fit(review=not self.is_field) if self.can_fit else None, ROUGH).bands
        except FitError:
            return None
        return bands.values, bands.ends(0.95)

    @isolated()
    def _conclude(self, regimes: Regimes | FieldFit | None, effort: Effort) -> Findings | FieldFindings:
        seed = [self.seed or 0, _FINDINGS]
        if isinstance(regimes, FieldFit):
            assert self.labels is not None
            cells = self.recorded_cells if effort is ROUGH else np.arange(self.labels.cells)
            return FieldFindings(regimes, cells, self.method.estimator, effort.predictions, seed)
        return Findings(self.space, self.runs, self.levels, regimes, self.method.estimator, effort, seed)

    @cached_property
    @isolated()
    def _working_fit(self) -> Regimes | FieldFit:
        """Fitted at once, so that its memories do not depend on what is asked of it later."""
        regimes = self._fit(review=False)
        with suppress(FitError):  # the search will meet it again, and say so
            for holder in regimes.of_levels if isinstance(regimes, Regimes) else ():
                regimes[holder]  # type: ignore[index]
        return regimes

    @isolated()
    def _fit(self, review: bool) -> Regimes | FieldFit:
        runs = self.runs
        if self.is_field:
            return FieldFit(self.space, runs, self.levels, self.method, self.memory, review)
        return Regimes(
            self.space, runs.inputs[runs.done], runs.outputs[runs.done], self.levels, self.method, self.memory, review
        )

    def _rng(self, *stream: int) -> np.random.Generator:
        return np.random.default_rng([self.seed or 0, *stream])
