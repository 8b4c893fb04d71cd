"""The state of a study, and the two things to do with it: plan runs, and conclude from them."""

from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np
import openturns as ot

from otrmquantile._core.arrays import Array, Indices
from otrmquantile._core.warning import warn
from otrmquantile._intake.labels import Labels
from otrmquantile._openturns.input_law import InputLaw
from otrmquantile._sur.criteria.base import Criterion
from otrmquantile._sur.criteria.search import Search, blind_choice
from otrmquantile._sur.inference.estimators import QUICK, THOROUGH, Effort
from otrmquantile._sur.inference.findings import ExactFindings, Findings, SurrogateWarning
from otrmquantile._sur.inference.mixture import Mixture
from otrmquantile._sur.inference.propagation import Propagation
from otrmquantile._sur.inference.tails import Tails
from otrmquantile._sur.initial_design import initial_design
from otrmquantile._sur.isolation import isolated
from otrmquantile._sur.population.levels import require_reachable
from otrmquantile._sur.population.sampler import REPLICATES, SLICE, SobolSlices
from otrmquantile._sur.population.space import InputSpace
from otrmquantile._sur.runs import Runs, distinct_rows
from otrmquantile._sur.surrogate.groups import Chains
from otrmquantile._sur.surrogate.kernels import FitError
from otrmquantile._sur.surrogate.method import Method
from otrmquantile._sur.surrogate.surrogate import Surrogate
from otrmquantile._sur.surrogate.trend import Trend

_RECORDED_CELLS = 16  # that the history follows: each costs a conclusion at every step
_DESIGN, _SEARCH, _FINDINGS, _CHAINS = range(4)  # separate streams of random numbers
_slices = lru_cache(maxsize=1)(SobolSlices)  # every step of a study uses the same points


@dataclass(frozen=True, eq=False)
class Study:
    """Never changed, only replaced: an error leaves it whole, and what is cached on it stays true.

    All that follows from it is a function of these fields, which is what makes resuming exact.
    """

    space: InputSpace
    levels: Array
    method: Method
    runs: Runs
    chains: Chains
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
        method = Method(space.domain, Trend(ot.ConstantBasisFactory(law.dimension).build(), space.domain))
        return Study(space, levels, method, Runs.none(law.dimension), {})

    def with_initial_design(self, size: int) -> "Study":
        """Runs that are already there count towards it."""
        runs = self.runs
        if size > len(runs):
            points = initial_design(self.space.law, size - len(runs), self.levels, self._rng(_DESIGN))
            if not self.method.noise:
                points = distinct_rows(points[self.space.domain.clearance(points, runs.inputs) > 0])
            runs = runs.planning(points)
        return replace(self, runs=runs, initial_size=len(runs))

    @isolated()
    def with_next_runs(self, criteria: list[type[Criterion] | None]) -> "Study":
        """One more planned run for each criterion, or fewer if the inputs run out."""
        runs, repeats = self.runs, bool(self.method.noise)
        for criterion in criteria:
            point = self._best_run(criterion, runs) if criterion and self.can_fit else None
            is_guided = point is not None
            if point is None:
                rng = self._rng(_DESIGN, len(runs))
                point = blind_choice(self.space, runs, repeats, farthest=criterion is not None, rng=rng)
            if point is None:
                break
            runs = runs.planning(point[None], is_guided)
        has_sampled = runs.guided[len(self.runs) :].any()
        return replace(self, runs=runs, chains=self._propagation.chains if has_sampled else self.chains)

    def _best_run(self, criterion: type[Criterion], runs: Runs) -> Array | None:
        try:
            return self.search(criterion, runs).best(runs, bool(self.method.noise))
        except FitError as error:
            warn(f"{error}\nThis run only fills the space.", SurrogateWarning)
            return None

    @isolated()
    def search(self, criterion: type[Criterion], runs: Runs) -> Search:
        labels = self.output_labels
        # Arrays that have a shape or a unit are one quantity throughout.
        components = 1 if labels.mesh is None and (labels.shape or labels.unit) else labels.components
        return Search(self._propagation, criterion, runs, components, self._rng(_SEARCH, len(runs)))

    @property
    def can_fit(self) -> bool:
        return self.runs.done.sum() >= self.method.fewest_runs

    @property
    def can_conclude(self) -> bool:
        return self.can_fit or self._exact_findings(self.recorded_cells) is not None

    @cached_property
    def findings(self) -> Findings | ExactFindings:
        return self._conclude(np.arange(self.runs.cells), THOROUGH)

    @cached_property
    def mixture(self) -> Mixture:
        """The members behind the findings."""
        if isinstance(self.findings, Findings):
            return self.findings.mixture
        if not self.can_fit:
            raise RuntimeError(f"There is no surrogate: the {self.runs.calls} runs cover every input.")
        return Mixture(self._propagation, np.arange(self.runs.cells), QUICK, [self.seed or 0, _FINDINGS])

    @property
    def tails(self) -> Tails | ExactFindings:
        return Tails(self.findings) if isinstance(self.findings, Findings) else self.findings

    def reading(self) -> tuple[Array, Array] | None:
        """For the history: the estimates of its cells, and the ends of their 95% intervals, from fewer members."""
        return self._reading

    @cached_property
    def _reading(self) -> tuple[Array, Array] | None:
        remembered = 2 ** int(np.log2(_slices(self.space, self.seed or 0).kept_slices)) * REPLICATES * SLICE
        effort = QUICK._replace(most_points=min(QUICK.most_points, remembered))
        try:
            bands = replace(self)._conclude(self.recorded_cells, effort).bands  # a twin, whose matrices are then let go
        except FitError:
            return None
        return bands.values, bands.ends(0.95)

    @isolated()
    def _conclude(self, cells: Indices, effort: Effort) -> Findings | ExactFindings:
        return self._exact_findings(cells) or Findings(self._propagation, cells, effort, [self.seed or 0, _FINDINGS])

    def _exact_findings(self, cells: Indices) -> ExactFindings | None:
        return None if self.method.noise else ExactFindings.of(self.space, self.runs, cells, self.levels)

    @cached_property
    @isolated()
    def _propagation(self) -> Propagation:
        seed = self.seed or 0
        stream = [seed, _CHAINS, int(self.runs.done.sum())]
        return Propagation(
            Surrogate(self.runs, self.method, self.chains, stream), _slices(self.space, seed), self.levels
        )

    def _rng(self, *stream: int) -> np.random.Generator:
        return np.random.default_rng([self.seed or 0, *stream])
