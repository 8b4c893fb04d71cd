"""The state of a study, and the two things to do with it: plan runs, and answer from them."""

from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from otrmquantile._core.arrays import Array, Indices
from otrmquantile._core.warning import warn
from otrmquantile._intake.labels import Labels
from otrmquantile._intake.limits import Limit
from otrmquantile._openturns.input_law import InputLaw
from otrmquantile._sur.basics.domain import Domain
from otrmquantile._sur.basics.isolation import isolated
from otrmquantile._sur.basics.runs import DONE, ELSEWHERE, UNGUIDED, Runs, distinct_rows
from otrmquantile._sur.basics.warning import SurrogateWarning
from otrmquantile._sur.criteria.base import Criterion
from otrmquantile._sur.criteria.corners import corners
from otrmquantile._sur.criteria.feasible_set import FeasibleSet
from otrmquantile._sur.criteria.initial_design import initial_design
from otrmquantile._sur.criteria.search import Search
from otrmquantile._sur.inference.answers import Answers
from otrmquantile._sur.inference.posterior import DESIGN, SEARCH, Posterior
from otrmquantile._sur.population.levels import tail_of
from otrmquantile._sur.population.scenarios import Scenarios
from otrmquantile._sur.proof.guarantee import Guarantee
from otrmquantile._sur.proof.input_draws import InputDraws
from otrmquantile._sur.proof.law import Law
from otrmquantile._sur.proof.ordering import Records
from otrmquantile._sur.proof.prover import Prover
from otrmquantile._sur.surrogate.groups import Chains
from otrmquantile._sur.surrogate.kernels import FitError
from otrmquantile._sur.surrogate.method import Method, Settings

_RECORDED_CELLS = 16  # that the history follows: each costs an answer at every step
_MISSED_BY_CHANCE = 0.05
_method = lru_cache(maxsize=1)(Method)  # nearly every step of a study uses the same


@dataclass(frozen=True, eq=False)
class Study:
    """The runs, the input laws and the levels.

    It is never changed, only replaced: an error leaves it whole, and what is cached on it stays true. All that follows
    from it is a function of these fields, which is what makes resuming exact.
    """

    scenarios: Scenarios
    levels: Array
    settings: Settings
    runs: Runs
    cheap_runs: Runs  # of a cheap model, if there is one. Those that the user brought are not guided
    chains: Chains
    input_draws: InputDraws  # which of the runs are independent draws
    seed: int | None = None  # drawn when the study starts
    initial_size: int | None = None  # the number of leading runs that are the initial design, once it is planned
    labels: Labels | None = None  # of the outputs, once the model or a run has shown them
    laws: tuple[Array, ...] = ()  # the trace of each input law that it has had, once there are several
    law_numbers: tuple[int, ...] = (1,)  # that of each scenario among them: what its runs are chosen for
    random_failures: bool = False  # whether the user vouches that they have nothing to do with the inputs

    @staticmethod
    def without_runs(scenarios: Scenarios, levels: Array) -> "Study":
        none = Runs.none(scenarios.inputs)
        study = Study(scenarios, levels, Settings(), none, none, {}, InputDraws.none(scenarios.inputs))
        return study if scenarios.keys is None else study.having_had(())

    @property
    def has_several_outputs(self) -> bool:
        return self.labels is not None and self.labels.cells > 1

    @property
    def has_noise(self) -> bool:
        return self.settings.has_noise(self.runs)

    @property
    def is_of_noise_free_response(self) -> bool:
        """Whether the runs have noise that the quantile leaves out."""
        return self.has_noise and not self.settings.is_stochastic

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
        """The domain of the laws and of the runs together."""
        return self.scenarios.domain.including(np.vstack([self.runs.inputs, self.cheap_runs.inputs]))

    @property
    def method(self) -> Method:
        return _method(self.domain, self.settings)

    def with_settings(self, **changes: Any) -> "Study":
        """The same study with other settings, which must suit its domain."""
        settings = replace(self.settings, **changes)
        _method(self.domain, settings)  # so that they are refused now, and not at the next fit
        return replace(self, settings=settings)

    def with_law(self, law: InputLaw) -> "Study":
        """The same study under one revised input law."""
        revised = replace(self, scenarios=Scenarios([law], self.levels)).with_settings()
        return revised.having_had(self.laws or (self.scenarios.spaces[0].law.identity,))

    def having_had(self, laws: tuple[Array, ...]) -> "Study":
        """With the traces of its laws so far, which the present ones join if they are new."""
        numbers = []
        for space in self.scenarios.spaces:
            number = next((number for number, trace in enumerate(laws, 1) if space.law.has_trace(trace)), None)
            if number is None:
                laws = (*laws, space.law.identity)
            numbers.append(number or len(laws))
        return replace(self, laws=laws, law_numbers=tuple(numbers))

    @cached_property
    def without_cheap_runs(self) -> "Study":
        return replace(self, cheap_runs=Runs.none(self.scenarios.inputs), chains={})

    # Planning.

    def with_initial_design(self, size: int, has_corners: bool) -> "Study":
        """With the initial design planned. Runs that are already there count towards it.

        If it ``has_corners``, they take up to half of the new runs.
        """
        runs = self.runs
        if size > len(runs):
            outer = self.untried_corners[: (size - len(runs)) // 2 if has_corners else 0]
            points = initial_design(self.scenarios, size - len(runs) - len(outer), self.levels, self.rng(DESIGN))
            if not self.has_noise:
                points = distinct_rows(points[self.domain.clearance(points, np.vstack([runs.inputs, outer])) > 0])
            runs = runs.planning(points).planning(outer, ELSEWHERE)
        return replace(self, runs=runs, initial_size=len(runs))

    @cached_property
    def untried_corners(self) -> Array:
        """The corners (corners, inputs) of its laws that no run has, unless the model seems to fail there."""
        points = corners(self.scenarios, tuple(self.levels))
        is_untried = [not self.runs.rounding_to(self.domain, point).any() for point in points]
        return points[is_untried & self._feasible(self.runs).holds(points)]

    @property
    def has_seen_corners(self) -> bool:
        """Whether each has a result; or the runs that are spread out are too many to miss one as likely as the tail."""
        runs = self.runs
        spread = np.count_nonzero(~runs.guided & ~runs.unfinished)
        if (1 - min(map(tail_of, self.levels))) ** spread < _MISSED_BY_CHANCE:
            return True
        return len(self.untried_corners) == 0 and not (runs.unfinished & (runs.chosen_for == ELSEWHERE)).any()

    def with_corners(self, count: int) -> "Study":
        """With runs planned at so many more corners, or at all that are left."""
        points = self.untried_corners[:count]
        return replace(self, runs=self.runs.planning(points, ELSEWHERE)) if len(points) else self

    @isolated()
    def with_next_runs(self, criteria: list[type[Criterion] | None], thresholds: Array | None) -> "Study":
        """With one more planned run for each criterion, or fewer if the inputs run out."""
        runs, chains = self.runs, self.chains
        for criterion in criteria:
            point, chosen_for = (
                self._best_run(criterion, runs, thresholds) if criterion and self.can_fit else (None, UNGUIDED)
            )
            if point is None:
                point = self._feasible(runs).blind_choice(criterion is not None, self.rng(DESIGN, len(runs)))
            else:
                chains = self.posterior.moved_chains
            if point is None:
                break
            runs = runs.planning(point[None], chosen_for)
        return replace(self, runs=runs, chains=chains)

    def _best_run(self, criterion: type[Criterion], runs: Runs, thresholds: Array | None) -> tuple[Array | None, int]:
        """Its inputs, if the criterion has a preference, and the number of the law that it is chosen for."""
        try:
            search = self.search(criterion, runs, thresholds)
            if (point := search.best()) is not None:
                return point, self.law_numbers[search.served_by(point)]
        except FitError as error:
            warn(f"{error}\nThis run only fills the space.", SurrogateWarning)
        return None, UNGUIDED

    @isolated()
    def search(self, criterion: type[Criterion], runs: Runs, thresholds: Array | None, *stream: int) -> Search:
        """The search for the run that follows these, which are the study's and any that are planned."""
        labels = self.output_labels
        is_one_quantity = labels.mesh is None and (labels.shape or labels.unit)
        components = 1 if is_one_quantity else labels.components
        rng = self.rng(SEARCH, len(runs), *stream)
        coverages = self.posterior.coverages_by(runs.marking(runs.unfinished, DONE))  # so that a batch spreads out
        return Search(
            self.posterior.propagations, coverages, criterion, self._feasible(runs), components, thresholds, rng
        )

    def _feasible(self, runs: Runs) -> FeasibleSet:
        return FeasibleSet(self.scenarios, self.domain, runs, self.has_noise, self.random_failures)

    def rng(self, *stream: int) -> np.random.Generator:
        """One of its separate streams of random numbers."""
        return np.random.default_rng([self.seed or 0, *stream])

    # Answering.

    @cached_property
    def posterior(self) -> Posterior:
        return Posterior(
            self.runs,
            self.cheap_runs,
            self.method,
            self.chains,
            self.seed or 0,
            self.scenarios,
            self.levels,
            self.random_failures,
        )

    @cached_property
    def answers(self) -> list[Answers]:
        """One for each scenario."""
        return [Answers(self.posterior, scenario, number) for scenario, number in enumerate(self.law_numbers)]

    @cached_property
    def guarantees(self) -> list[Guarantee]:
        """What the random runs prove, in each scenario."""
        return self.guarantees_by([Prover(Law(space)) for space in self.scenarios.spaces])

    def guarantees_by(self, provers: list[Prover]) -> list[Guarantee]:
        """The same, from provers that may have learnt some of the runs already."""
        cells, seed = self.output_labels.cells, self.seed or 0
        records = Records(self.runs, self.cheap_runs, self.input_draws, cells, seed, self.random_failures)
        guarantees = []
        for prover, number in zip(provers, self.law_numbers, strict=True):
            others = [other.law for other, own in zip(provers, self.law_numbers, strict=True) if own != number]
            guarantees.append(Guarantee(records, prover, number, others, self.is_of_noise_free_response))
        return guarantees

    def needs_a_proof(self, scenario: int, guaranteed: bool) -> bool:
        """Once every possible input has been run, the usual answers are proofs."""
        return guaranteed and not self.is_exhaustive(scenario)

    def verdicts(self, scenario: int, level: float, limit: Limit, warns: bool) -> Indices:
        """By cell, against a settled limit."""
        if self.needs_a_proof(scenario, limit.guaranteed):
            return self.guarantees[scenario].verdicts(level, limit, warns)
        return self.answers[scenario].verdicts(level, limit)

    @property
    def can_fit(self) -> bool:
        return self.posterior.can_fit

    @property
    def can_answer(self) -> bool:
        return self.can_fit or all(map(self.is_exhaustive, range(len(self.scenarios))))

    def is_exhaustive(self, scenario: int) -> bool:
        """Whether every input that is possible in a scenario has been run."""
        return self.answers[scenario].exact is not None

    def reading(self) -> tuple[Array, Array] | None:
        """For the history: the estimates and the ends of their 95% intervals, from fewer posterior draws.

        The last axis has the recorded cells of each scenario in turn.
        """
        return self._reading

    @cached_property
    def _reading(self) -> tuple[Array, Array] | None:
        posterior = replace(self).posterior  # whose matrices are then let go
        try:
            parts = [
                Answers(posterior, scenario, number, self.recorded_cells, posterior.quick_effort).intervals
                for scenario, number in enumerate(self.law_numbers)
            ]
        except FitError:
            return None
        values = np.concatenate([part.values for part in parts], axis=-1)
        return values, np.concatenate([part.ends(0.95) for part in parts], axis=-1)
