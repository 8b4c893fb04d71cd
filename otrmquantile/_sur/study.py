"""The state of a study, and the two things to do with it: plan runs, and conclude from them."""

from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from otrmquantile._core.arrays import Array, Indices
from otrmquantile._core.warning import warn
from otrmquantile._intake.labels import Labels
from otrmquantile._openturns.input_law import InputLaw
from otrmquantile._sur.criteria.base import Criterion
from otrmquantile._sur.criteria.room import Room
from otrmquantile._sur.criteria.search import Search
from otrmquantile._sur.domain import Domain
from otrmquantile._sur.inference.analysis import Analysis
from otrmquantile._sur.inference.coverage import Coverage
from otrmquantile._sur.inference.diagnostics import Diagnostics
from otrmquantile._sur.inference.effort import QUICK, THOROUGH, Effort
from otrmquantile._sur.inference.estimates import Estimates, ExactEstimates, SurrogateEstimates
from otrmquantile._sur.inference.propagation import Propagation
from otrmquantile._sur.inference.wording import SurrogateWarning
from otrmquantile._sur.initial_design import initial_design
from otrmquantile._sur.isolation import isolated
from otrmquantile._sur.population.levels import require_reachable
from otrmquantile._sur.population.sampler import REPLICATES, SLICE, SobolSlices
from otrmquantile._sur.population.space import InputSpace
from otrmquantile._sur.runs import UNGUIDED, Runs, distinct_rows
from otrmquantile._sur.surrogate.groups import Chains
from otrmquantile._sur.surrogate.kernels import FitError
from otrmquantile._sur.surrogate.method import Method, Settings
from otrmquantile._sur.surrogate.surrogate import fit

_RECORDED_CELLS = 16  # that the history follows: each costs a conclusion at every step
_DESIGN, _SEARCH, _MEMBERS, _CHAINS = range(4)  # separate streams of random numbers
# Every step of a study uses the same points, and nearly always the same method.
_slices = lru_cache(maxsize=1)(SobolSlices)
_method = lru_cache(maxsize=1)(Method)


@dataclass(frozen=True, eq=False)
class Study:
    """The runs, the input law and the levels.

    It is never changed, only replaced: an error leaves it whole, and what is cached on it stays true. All that follows
    from it is a function of these fields, which is what makes resuming exact.
    """

    space: InputSpace
    levels: Array
    settings: Settings
    runs: Runs
    chains: Chains
    seed: int | None = None  # drawn when the study starts
    initial_size: int | None = None  # the number of leading runs that are the initial design, once it is planned
    labels: Labels | None = None  # of the outputs, once the model or a run has shown them
    laws: tuple[Array, ...] = ()  # the trace of each input law that it has had, once one has been revised
    law_number: int = 1  # that of the present one among them, which is the aim of a run that is chosen now

    @staticmethod
    def without_runs(law: InputLaw, levels: Array) -> "Study":
        return Study(_space_for(law, levels), levels, Settings(), Runs.none(law.dimension), {})

    @property
    def has_several_outputs(self) -> bool:
        return self.labels is not None and self.labels.cells > 1

    @property
    def has_noise(self) -> bool:
        """Whether the same inputs may give another output."""
        return bool(self.settings.noise) or self.settings.is_stochastic or self.runs.have_noise

    @property
    def output_labels(self) -> Labels:
        labels = self.labels or Labels(1)
        return labels if labels.names or labels.cells > 1 else replace(labels, names=("y0",))

    @property
    def recorded_cells(self) -> Indices:
        """The cells that the history follows."""
        cells = self.output_labels.cells
        return np.linspace(0, cells - 1, min(cells, _RECORDED_CELLS)).round().astype(np.int64)

    @cached_property
    def domain(self) -> Domain:
        """The domain of the law and of the runs together."""
        return self.space.domain.including(self.runs.inputs)

    @property
    def method(self) -> Method:
        return _method(self.domain, self.settings)

    def with_settings(self, **changes: Any) -> "Study":
        """The same study with other settings, which must suit its domain."""
        settings = replace(self.settings, **changes)
        _method(self.domain, settings)  # so that they are refused now, and not at the next fit
        return replace(self, settings=settings)

    def with_law(self, law: InputLaw) -> "Study":
        """The same study under a revised input law."""
        revised = replace(self, space=_space_for(law, self.levels)).with_settings()
        return revised.having_had(self.laws or (self.space.law.identity,))

    def having_had(self, laws: tuple[Array, ...]) -> "Study":
        """With the traces of its laws so far, which the present one joins if it is new."""
        for number, trace in enumerate(laws, 1):
            if self.space.law.has_trace(trace):
                return replace(self, laws=laws, law_number=number)
        return replace(self, laws=(*laws, self.space.law.identity), law_number=len(laws) + 1)

    # Planning.

    def with_initial_design(self, size: int) -> "Study":
        """With the initial design planned. Runs that are already there count towards it."""
        runs = self.runs
        if size > len(runs):
            points = initial_design(self.space.law, size - len(runs), self.levels, self._rng(_DESIGN))
            if not self.has_noise:
                points = distinct_rows(points[self.domain.clearance(points, runs.inputs) > 0])
            runs = runs.planning(points)
        return replace(self, runs=runs, initial_size=len(runs))

    @isolated()
    def with_next_runs(self, criteria: list[type[Criterion] | None]) -> "Study":
        """With one more planned run for each criterion, or fewer if the inputs run out."""
        runs, chains = self.runs, self.chains
        for criterion in criteria:
            aim = self.law_number
            point = self._best_run(criterion, runs) if criterion and self.can_fit else None
            if point is None:
                aim = UNGUIDED
                point = self._room(runs).blind_choice(criterion is not None, self._rng(_DESIGN, len(runs)))
            else:
                for propagation in self._propagations:
                    chains = chains | propagation.chains
            if point is None:
                break
            runs = runs.planning(point[None], aim)
        return replace(self, runs=runs, chains=chains)

    def _best_run(self, criterion: type[Criterion], runs: Runs) -> Array | None:
        try:
            return self.search(criterion, runs).best()
        except FitError as error:
            warn(f"{error}\nThis run only fills the space.", SurrogateWarning)
            return None

    @isolated()
    def search(self, criterion: type[Criterion], runs: Runs) -> Search:
        """The search for the run that follows these, which are the study's and any that are planned."""
        labels = self.output_labels
        is_one_quantity = labels.mesh is None and (labels.shape or labels.unit)
        components = 1 if is_one_quantity else labels.components
        return Search(self._propagations, criterion, self._room(runs), components, self._rng(_SEARCH, len(runs)))

    def _room(self, runs: Runs) -> Room:
        return Room(self.space, self.domain, runs, self.levels, allows_repeats=self.has_noise)

    # Concluding.

    @property
    def can_fit(self) -> bool:
        return self.runs.done.sum() >= self.method.fewest_runs

    @property
    def can_conclude(self) -> bool:
        return self.can_fit or self.is_exhaustive

    @property
    def is_exhaustive(self) -> bool:
        """Whether every possible input has been run, so that no surrogate is needed."""
        return self._exact_estimates(self.recorded_cells) is not None

    @cached_property
    def estimates(self) -> Estimates:
        return self._exact_estimates(np.arange(self.runs.cells)) or self._estimates_of(self._thorough_analyses)

    @property
    def diagnostics(self) -> Diagnostics:
        """The members behind the estimates."""
        if not self.can_fit:
            raise RuntimeError(f"There is no surrogate: the {self.runs.calls} runs cover every input.")
        return Diagnostics(self._thorough_analyses, self.runs)

    def reading(self) -> tuple[Array, Array] | None:
        """For the history: the estimates of its cells, and the ends of their 95% intervals, from fewer members."""
        return self._reading

    @cached_property
    def _reading(self) -> tuple[Array, Array] | None:
        remembered = 2 ** int(np.log2(_slices(self.space, self.seed or 0).kept_slices)) * REPLICATES * SLICE
        effort = QUICK._replace(most_points=min(QUICK.most_points, remembered))
        cells = self.recorded_cells
        twin = replace(self)  # whose matrices are then let go
        try:
            bands = (twin._exact_estimates(cells) or twin._estimates_of(twin._analyses(cells, effort))).bands
        except FitError:
            return None
        return bands.values, bands.ends(0.95)

    def _exact_estimates(self, cells: Indices) -> ExactEstimates | None:
        if self.has_noise:
            return None
        return ExactEstimates.of(self.space, self.domain, self.runs, cells, self.levels)

    def _estimates_of(self, analyses: list[Analysis]) -> SurrogateEstimates:
        is_tested = bool((self.runs.done & (self.runs.aims == self.law_number)).any())
        of_design = Coverage(self.space, self.domain, self.runs, self.levels).doubts()
        return SurrogateEstimates(analyses, self.levels, is_tested, of_design)

    @cached_property
    def _thorough_analyses(self) -> list[Analysis]:
        return self._analyses(np.arange(self.runs.cells), THOROUGH)

    def _analyses(self, cells: Indices, effort: Effort) -> list[Analysis]:
        return [Analysis(each, cells, effort, [self.seed or 0, _MEMBERS]) for each in self._propagations]

    @cached_property
    @isolated()
    def _propagations(self) -> list[Propagation]:
        seed = self.seed or 0
        surrogates = fit(self.runs, self.method, self.chains, [seed, _CHAINS, int(self.runs.done.sum())])
        return [Propagation(surrogate, _slices(self.space, seed), self.levels) for surrogate in surrogates]

    def _rng(self, *stream: int) -> np.random.Generator:
        return np.random.default_rng([self.seed or 0, *stream])


def _space_for(law: InputLaw, levels: Array) -> InputSpace:
    space = InputSpace(law)
    for level in levels:
        require_reachable(level, space)
    return space
