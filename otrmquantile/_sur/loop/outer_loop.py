"""Handing runs out, making them and recording them."""

import time
from collections.abc import Callable, Generator
from contextlib import closing
from dataclasses import replace
from typing import Any

import numpy as np
import openturns as ot
from numpy.typing import NDArray

from otrmquantile._campaign.evaluation import Call, Outcome, evaluate, keeps_failing
from otrmquantile._campaign.model import Model
from otrmquantile._campaign.outer_loop import OuterLoop
from otrmquantile._campaign.stopping import BUDGET, DECIDED, INTERRUPTED, UNFINISHED
from otrmquantile._core.arrays import Array
from otrmquantile._core.levels import Levels
from otrmquantile._core.version import made_by
from otrmquantile._core.warning import Concern, warn
from otrmquantile._intake.labels import Labels
from otrmquantile._intake.limits import Limit
from otrmquantile._intake.reading import RunAxes
from otrmquantile._openturns.randomness import draw_seed
from otrmquantile._openturns.signals import ordinary_ctrl_c
from otrmquantile._storage.archive import decoding
from otrmquantile._storage.checkpoint import Checkpoint
from otrmquantile._storage.contents import Contents
from otrmquantile._sur.basics.runs import MOST_RUNS, PENDING, PLANNED, Output, Runs
from otrmquantile._sur.loop import stopping
from otrmquantile._sur.loop.cheap_arguments import cheap_model, cheap_output_rows
from otrmquantile._sur.loop.cheap_runs import make_cheap_runs
from otrmquantile._sur.loop.distrust import with_next_runs
from otrmquantile._sur.loop.drawing import Proofs, runs_for_a_proof, with_given, without_runs
from otrmquantile._sur.loop.plan import Plan
from otrmquantile._sur.population.scenarios import Scenarios
from otrmquantile._sur.proof.input_draws import InputDraws
from otrmquantile._sur.reports.concerns import concerns_of_all
from otrmquantile._sur.reports.ending import Ending
from otrmquantile._sur.study.arguments import keyed_laws, one_law, output_rows, revised_law, variance_rows
from otrmquantile._sur.study.requirements import require_noise_for_repeats, require_usual_levels
from otrmquantile._sur.study.saving import resumed, study_contents, whole_study_contents, whole_study_from
from otrmquantile._sur.study.study import Study
from otrmquantile._sur.surrogate.kernels import FitError

EXHAUSTED = "exhausted"
_HOPELESS_AFTER = 10  # failed runs in a row
_WORK_PER_RECORD = 1500  # runs times the moves of a sweep: past this, a record for each run would take minutes


class StudyLoop(OuterLoop):
    """The driver of a study: it replaces it with the next as runs are planned and finish, and saves each."""

    kind = "SURPercentileAlgorithm"
    _scenarios_of: Callable[[Any, Array], Scenarios] = staticmethod(one_law)
    _for_another_law = (
        "To go on from its runs under a revised law, build the algorithm with the law that it had, call setCheckpoint, "
        "and then setDistribution. For a new study, use another path."
    )

    def __init__(self, function: Any, distribution: Any, levels: Any) -> None:
        checked = Levels(levels)
        scenarios = self._scenarios_of(distribution, checked.distinct)
        super().__init__(scenarios.spaces[0].law, checked)
        self.study = Study.without_runs(scenarios, self.levels.distinct)
        self.plan, self._proofs = Plan(self.rules), Proofs(scenarios)
        # Only the budget of calls stops a study, unless the user says otherwise.
        vars(self.rules).update(block_size=1, blocks=MOST_RUNS, variation=0.0, deviation=0.0, duration=-1.0)
        self.model = None if function is None else Model(function, self.law.dimension)
        if self.model is not None:
            self.study = replace(self.study, labels=Labels(self.model.cells, tuple(self.model.names), self.model.mesh))
            require_usual_levels(self.study, self.levels.distinct)
        self.last_error = self.last_cheap_error = ""
        self.mesh: ot.Mesh | None = None  # the user's, as the names are. They wait for the first outputs.
        self.names: list[str] | None = None
        self._asking_since = 0.0
        self._has_had_cheap_model = False

    @property
    def calls(self) -> int:
        return self.study.runs.calls

    @property
    def budget(self) -> int:
        return self.plan.budget(self.study)

    @property
    def is_complete(self) -> bool:
        """Whether no run is left to make. With no model and no budget, the runs that the user brings are all."""
        runs = self.study.runs
        only_given = (
            self.model is None and self.plan.given_calls is None and not (self._asking_since or runs.guided.any())
        )
        return self.study.can_answer and not runs.unfinished.any() and (only_given or self.calls >= self.budget)

    def labels(self) -> Labels | None:
        return self.study.labels

    def describe(self, mesh: ot.Mesh | None, names: list[str] | None) -> None:
        """Set the mesh or the names of the outputs, or both."""
        if self.study.labels is not None:
            self._commit_once_started(replace(self.study, labels=self.study.labels.described(mesh, names)))
        self.mesh, self.names = self.mesh if mesh is None else mesh, self.names if names is None else names

    @property
    def thresholds(self) -> Array | None:
        """That of each cell, if there is a limit."""
        return None if self.limit.threshold is None else self.limit.thresholds(self.study.labels)

    @property
    def proofs(self) -> Proofs:
        if self._proofs.scenarios is not self.study.scenarios:
            self._proofs = Proofs(self.study.scenarios)
        return self._proofs

    def set_limit(self, limit: Limit) -> None:
        self.plan.proof_runs = runs_for_a_proof(self.levels.distinct, limit)
        super().set_limit(limit)

    def set_random_failures(self, are_random: bool) -> None:
        super().set_random_failures(are_random)
        self.study = replace(self.study, random_failures=are_random)

    # Planning.

    def _start(self) -> None:
        self.plan.require_feasible(self.study)
        if self.study.seed is None:
            self.study = replace(self.study, seed=draw_seed())

    def _plan_design(self) -> None:
        """A study that stops on a proof learns from its draws, so it has no design unless the user asks for one."""
        self._aim_at_the_limit()
        if self.study.initial_size is None and (self.plan.given_initial_size or not self.limit.guaranteed):
            self.study = self.study.with_initial_design(self.plan.initial_size(self.study), self.plan.chooses_runs)

    def _aim_at_the_limit(self) -> None:
        if self.limit.guaranteed:
            draws = self.study.input_draws.aiming_at(self.limit.thresholds(self.study.labels))
            self.study = self.study if draws is self.study.input_draws else replace(self.study, input_draws=draws)

    def _with_more_runs(self, study: Study, count: int) -> Study:
        """Planned: drawn at random, or chosen."""
        if self.limit.guaranteed:
            return self.proofs.with_draws(study, count, is_open=True)
        may_stop_early = self.has_target or self.limit.threshold is not None
        if not self.plan.chooses_runs and len(study.scenarios) == 1 and not self.proofs.may_repeat:
            is_open = may_stop_early or self.rules.callback is not None or self.rules.duration > 0
            study = self.proofs.with_draws(study, count, is_open)
        else:
            last = len(study.runs) + count
            study = study.with_corners(self.plan.corners_among(study, count, may_stop_early))
            criteria = [self.plan.criterion_for(study, row) for row in range(len(study.runs), last)]
            study = with_next_runs(study, criteria, self.thresholds)
        if self.plan.cheap and self._may_use_cheap_runs:
            study = self.plan.cheap.with_nested_runs(study, self.plan.maximum_calls(study))
        return study

    def _hand_out(self, size: int) -> NDArray[np.intp]:
        """The rows of the next runs, which become pending."""
        self._record()
        planned = int(np.count_nonzero(self.study.runs.status == PLANNED))
        self._spend_on_cheap_runs(size - planned)
        study = self.study
        size = max(min(size, self.budget - len(study.runs) + planned), 0)
        if size > planned:
            study = self._with_more_runs(study, size - planned)
        rows = np.flatnonzero(study.runs.status == PLANNED)[:size]
        if len(rows):
            self._commit(replace(study, runs=study.runs.marking(rows, PENDING)))
            self._make_cheap_runs()
        elif size and not study.runs.unfinished.any():
            self._commit(study)  # whose draws may all have been repeats
            self.stop_reason = DECIDED if self.limit.guaranteed and self.is_decided() else EXHAUSTED
        return rows

    @ordinary_ctrl_c()
    def ask(self, size: int) -> Array:
        """The inputs of the next runs, by run and input: none once a stopping rule is met."""
        self._start()
        self._plan_design()
        self._asking_since = self._asking_since or time.monotonic()
        # The user's rules are for a study under way, as in run.
        if self.calls and (reason := self.reason_to_stop(self._asking_since)):
            self.stop_reason = reason
            return self.study.runs.inputs[:0]
        self.stop_reason = BUDGET if self.calls >= self.budget else UNFINISHED
        if self.stop_reason == BUDGET and self.rules.has_own_target:
            warn(self.shortfall())
        rows = self._hand_out(size)
        if self.plan.given_calls is None and len(rows) < size and len(self.study.runs) >= self.budget:
            warn(f"The default budget of {self.budget} calls is spent. Raise it with setMaximumCallsNumber.")
        return self.study.runs.inputs[rows]

    def told(self, runs: Runs, inputs: Array, run_axes: RunAxes, outputs: Any, variances: Any) -> Study:
        """The study, with these runs and their further results."""
        study = self.study
        rows, labels = output_rows(outputs, run_axes, study.labels)
        if study.labels is None and labels is not None and (self.mesh is not None or self.names):
            rows, labels = output_rows(outputs, run_axes, Labels(labels.cells).described(self.mesh, self.names))
        of_noise = variance_rows(variances, rows, run_axes, labels)
        results = [Output.of(*own) for own in zip(rows, of_noise, strict=True)]
        has_noise = study.has_noise or any(own is not None and own.any() for own in of_noise)
        told, places = runs.placing(study.scenarios.domain, inputs, results, has_noise)
        draws = study.input_draws if runs is study.runs else InputDraws.none(self.law.dimension)
        study = with_given(replace(study, runs=told, input_draws=draws, labels=labels), inputs, places, len(runs))
        self.plan.require_compatible(study)
        if self.limit.threshold is not None:
            self.limit.thresholds(labels)  # which may have been set before the cells were known
        return study

    def tell(self, inputs: Array, run_axes: RunAxes, outputs: Any, variances: Any) -> None:
        study = self.told(self.study.runs, inputs, run_axes, outputs, variances)
        if study.runs is not self.study.runs or study.input_draws is not self.study.input_draws:
            self._commit(replace(study, seed=draw_seed() if study.seed is None else study.seed))
            self.stop_reason = BUDGET if self.calls >= self.budget else UNFINISHED
            self._record()

    def tell_cheap(self, inputs: Array, run_axes: RunAxes, outputs: Any) -> None:
        study = self.study
        rows = cheap_output_rows(outputs, run_axes, study.labels)
        runs = study.cheap_runs.telling(study.scenarios.domain, inputs, list(map(Output.of, rows)), study.has_noise)
        study = replace(study, cheap_runs=runs)
        self.plan.require_compatible(study)
        self._commit_once_started(study)

    def cancel(self, inputs: Array) -> None:
        self._commit(without_runs(self.study, self.study.runs.awaited(self.study.scenarios.domain, inputs)))

    def revise_law(self, distribution: Any) -> None:
        law = revised_law(distribution, self.law, self.levels.distinct)
        self._commit_once_started(self.study.with_law(law))
        self.law = law
        self.stop_reason = UNFINISHED

    # The checkpoint.

    def open_checkpoint(self, path: Any) -> None:
        self.journal.open(path, self.law, self.resume, self._for_another_law)
        checkpoint = self.journal.checkpoint
        if self.study.seed is not None and checkpoint and not checkpoint.path.exists():
            self._commit(self.study)

    def _commit(self, study: Study) -> None:
        """If the study cannot be saved, it does not change."""
        self.journal.write(lambda: study_contents(study))
        self.study = study

    def _commit_once_started(self, study: Study) -> None:
        if study.seed is None:  # there is nothing to save yet
            self.study = study
        else:
            self._commit(study)

    def resume(self, checkpoint: Checkpoint, contents: Contents) -> None:
        with decoding(checkpoint.path):
            study = resumed(self.study, contents)
        if study.labels and self.study.labels and study.labels.cells != self.study.labels.cells:
            raise checkpoint.mismatch("output dimension", study.labels.cells, self.study.labels.cells)
        labels = self.study.labels if self.model else study.labels or self.study.labels
        study = replace(study, labels=labels and labels.described(self.mesh, self.names))
        domain = study.scenarios.domain
        if not (study.runs.holds(domain, self.study.runs) and study.cheap_runs.holds(domain, self.study.cheap_runs)):
            raise ValueError(
                f"{checkpoint.path} is the checkpoint of a study without the design or the runs that this "
                "algorithm was given. To go on from its own runs, leave out setInitialDesign, and tell any others "
                "after setCheckpoint. Use another path for a new study."
            )
        # Whoever had the pending runs is gone, so they are handed out again.
        self.study = replace(study, runs=study.runs.marking(study.runs.unfinished, PLANNED))

    def saved(self) -> Contents:
        settings = [self.plan.criterion, self.plan.given_calls, self.plan.given_initial_size, self.last_error]
        cheap = self.plan.cheap
        header = {"settings": settings, "cheapModel": cheap and [cheap.model.function, cheap.cost]}
        header["givenLabels"] = [self.mesh, self.names]
        return super().saved() | whole_study_contents(self.study) | Contents(header, {})

    def restore(self, contents: Contents) -> None:
        super().restore(contents)
        *plan, self.last_error = contents.header["settings"]
        self.plan, self.study = Plan(self.rules, *plan), whole_study_from(contents)
        self.mesh, self.names = contents.header.get("givenLabels", (None, None))
        self.set_limit(self.limit)
        if cheap := contents.header.get("cheapModel"):
            self.set_cheap_model(*cheap)

    # The cheap model.

    def set_cheap_model(self, function: Any, cost: Any) -> None:
        if function is not None and self._has_had_cheap_model and self.study.cheap_runs.guided.any():
            raise RuntimeError(
                f"The cheap model has had {len(self.study.cheap_runs)} runs, which another's would be mixed with. "
                "To change it, start a new study, and give it the costly runs with setInitialDesign."
            )
        names = list(self.model.function.getInputDescription()) if self.model else []
        cheap = None if function is None else cheap_model(function, cost, [names, self.law.names], self.study.labels)
        replace(self.plan, cheap=cheap).require_compatible(self.study)
        self.plan.cheap = cheap
        self._has_had_cheap_model |= cheap is not None

    @property
    def _may_use_cheap_runs(self) -> bool:
        """Until the costly runs can tell, they may."""
        try:
            return not self.study.can_fit or self.study.posterior.follows_the_cheap_model
        except FitError:
            return False

    def _spend_on_cheap_runs(self, size: int) -> None:
        """Before so many costly runs are chosen, or none. What is planned is made first."""
        cheap, budget = self.plan.cheap, self.plan.maximum_calls(self.study)
        if cheap is None:
            return
        self._make_cheap_runs(cheap.with_design(self.study, budget))
        is_choosing = size > 0 and self.plan.criterion == "linearized" and self.plan.chooses_runs and self.study.can_fit
        while is_choosing and self._may_use_cheap_runs:
            study = cheap.with_batch(self.study, budget, size, self.thresholds)
            if study is self.study:
                return
            self._make_cheap_runs(study)

    def _make_cheap_runs(self, study: Study | None = None) -> None:
        """Make those that are planned, in this study or in its next state, and record each as soon as it is known."""
        if study is not None and study is not self.study:
            self._commit(study)
        if self.plan.cheap is not None:
            make_cheap_runs(self.study, self.plan.cheap.model, self.workers, self._record_cheap_run)

    def _record_cheap_run(self, study: Study, error: str) -> None:
        self.study, self.last_cheap_error = study, error or self.last_cheap_error
        self._commit(study)

    # The loop.

    def prepare(self) -> None:
        if self.model is None and not self.is_complete:
            raise RuntimeError("There is no function to run. Pass one, or loop over ask and tell.")
        self._start()
        if self.model:
            self._plan_design()
        runs = self.study.runs
        if runs.unfinished.any():
            self.study = replace(self.study, runs=runs.marking(runs.unfinished, PLANNED))

    def blocks(self) -> Generator[str | None, None, None]:
        failures_in_a_row = 0
        while self.model and self.calls < self.budget:
            # What is already planned goes first, on its own: the next choice must see its results.
            planned, size = int(np.count_nonzero(self.study.runs.unfinished)), self.rules.block_size
            rows = self._hand_out((planned if self.workers else min(planned, size)) or size)
            if len(rows) == 0:
                yield DECIDED if self.stop_reason == DECIDED else EXHAUSTED
            with closing(self._finishing(self.model, rows)) as finished:
                for count, succeeded in enumerate(finished, 1):
                    failures_in_a_row = 0 if succeeded else failures_in_a_row + 1
                    # The first to finish are the failures, if those are quick: so judge whole batches only.
                    if count == len(rows):
                        self._require_success(failures_in_a_row)
                    if count % size == 0 or count == len(rows):
                        yield None

    def _finishing(self, model: Model, rows: NDArray[np.intp]) -> Generator[bool, None, None]:
        """Make the runs, and record each as soon as it is known. Yield whether it succeeded."""
        inputs, seed = self.study.runs.inputs, self.study.seed or 0
        calls = [Call(inputs[[row]], seed, int(row)) for row in rows]
        if self.workers is not None:
            with closing(self.workers.as_finished(calls, self._take)) as taken:
                for _ in rows:
                    yield from next(taken)
            return
        if not self.study.has_noise:
            # One call, for the function's own parallelism. A noisy one gets the calls that workers would make.
            yield from self._take(rows, evaluate(model, Call(inputs[rows], seed, int(rows[0]))))
            return
        for call in calls:
            yield from self._take([call.first], evaluate(model, call))

    def _take(self, rows: Any, outcome: Outcome) -> list[bool]:
        self.shared_noise |= outcome.shared_noise
        runs = self.study.runs
        for row, output, error in zip(rows, outcome.outputs, outcome.errors, strict=True):
            runs, self.last_error = runs.finishing(row, runs.inputs[row], Output.of(output)), error or self.last_error
        # Kept even if it cannot be saved: these results were dear.
        self.study = replace(self.study, runs=runs)
        self._commit(self.study)
        return runs.done[rows].tolist()

    def _require_success(self, failures_in_a_row: int) -> None:
        runs = self.study.runs
        never_worked = not runs.done.any() and not runs.unfinished.any()
        if failures_in_a_row >= _HOPELESS_AFTER or never_worked:
            if not runs.done.any():
                # Once the model is mended, these runs must not count against it.
                self.study = replace(self.study, runs=runs.marking(runs.failed, PLANNED))
            raise keeps_failing(failures_in_a_row, self.last_error)

    def is_precise(self) -> bool:
        return stopping.is_precise(self.study, self.plan)

    def is_decided(self) -> bool:
        study = self.study
        if self.limit.guaranteed:
            return study.can_answer and self.proofs.are_decided(study, self.limit.settled(study.output_labels))
        return stopping.is_decided(study, self.plan, self.limit)

    def bottleneck(self) -> str:
        return stopping.bottleneck(self.study, self.plan)

    def finish(self) -> None:
        if self.stop_reason != INTERRUPTED:
            self._record()
        self._commit(self.study)

    def _record(self) -> None:
        """The history begins with the end of the initial design. A large study has a record every few runs."""
        history, study = self.journal.history, self.study
        stride = 1 + self.calls * (study.scenarios.domain.dimension + 4) // _WORK_PER_RECORD
        if self.calls >= self.plan.initial_size(study) and study.can_answer and history.wants(self.calls, stride):
            history.defer(self.calls, replace(study).reading)

    # The estimates.

    def concerns(self) -> list[Concern]:
        return concerns_of_all(self.study, self.last_error, self.last_cheap_error) if self.study.can_answer else []

    def ending(self) -> Ending:
        reason = BUDGET if self.stop_reason == UNFINISHED and self.is_complete else self.stop_reason
        limit = self.limit if self.limit.threshold is None else self.limit.settled(self.study.output_labels)
        return Ending(
            self.levels,
            reason,
            self.journal.history.copy(),
            limit,
            self.misplaced_names(),
            made_by(),
            self.result_base(),
        )

    def require_answers(self) -> None:
        study = self.study
        require_noise_for_repeats(study)
        if len(study.runs) == 0:
            raise RuntimeError("There is no result yet: call run() first, or tell some runs.")
        if not study.can_answer:
            raise RuntimeError(
                f"There is no result yet: it takes {study.method.fewest_runs} successful runs, "
                f"and there are {study.runs.done.sum()}. Call run(), or tell. In a callback, wait for one: "
                "return False while algo.getCallsNumber() < algo.getInitialSize()."
            )


class ScenarioLoop(StudyLoop):
    """The same, for laws that the user knows by their keys."""

    kind = "SURScenarioAlgorithm"
    _scenarios_of = staticmethod(keyed_laws)
    _for_another_law = (
        "To use its runs for other scenarios, open it with those that it had, and give the inputs and the outputs of "
        "its result to setInitialDesign of a new study, with another path."
    )

    def resume(self, checkpoint: Checkpoint, contents: Contents) -> None:
        with decoding(checkpoint.path):
            are_the_same = list(resumed(self.study, contents).law_numbers) == contents.header["scenarios"]
        if not are_the_same:
            raise ValueError(
                f"{checkpoint.path} is the checkpoint of a study with other scenarios, or with these in another "
                f"order. {self._for_another_law}"
            )
        super().resume(checkpoint, contents)
