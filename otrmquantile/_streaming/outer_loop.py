"""Feeding a stream from a model."""

import copy
import time
import weakref
from collections import deque
from collections.abc import Generator, Iterator
from contextlib import closing
from functools import cache, partial
from typing import Any, TypeVar

import numpy as np

from otrmquantile._campaign.early_runs import EarlyRuns
from otrmquantile._campaign.evaluation import Call, Outcome, evaluate
from otrmquantile._campaign.model import Model
from otrmquantile._campaign.outer_loop import OuterLoop
from otrmquantile._campaign.pace import Pace
from otrmquantile._core.arguments import choice, component_index, integer
from otrmquantile._core.arrays import Array, Indices
from otrmquantile._core.estimates import standard_error
from otrmquantile._core.levels import Levels
from otrmquantile._core.version import made_by
from otrmquantile._core.warning import Concern
from otrmquantile._intake.labels import Labels
from otrmquantile._intake.limits import NO_LIMIT, UNDECIDED, Limit
from otrmquantile._intake.values import as_runs
from otrmquantile._openturns.input_law import InputLaw
from otrmquantile._openturns.randomness import draw_seed
from otrmquantile._openturns.signals import uninterrupted
from otrmquantile._storage.archive import decoding
from otrmquantile._storage.checkpoint import Checkpoint
from otrmquantile._storage.contents import Contents
from otrmquantile._streaming.convergence import IDLE_STRIDE, Lull, Precision, next_review, trusted_count, usual_cells
from otrmquantile._streaming.failed_runs import Failures
from otrmquantile._streaming.failed_values import FailedValues
from otrmquantile._streaming.importance import Importance
from otrmquantile._streaming.inputs import SAMPLINGS, InputSequence
from otrmquantile._streaming.knots.layout import Layout
from otrmquantile._streaming.knots.table import tiles
from otrmquantile._streaming.result import QuantileSimulationResult
from otrmquantile._streaming.robbins_monro.scheme import RobbinsMonroScheme
from otrmquantile._streaming.robbins_monro.tracker import NO_INTERVAL
from otrmquantile._streaming.saving import stream_contents, stream_from
from otrmquantile._streaming.stream import BIASED, DRAWS, INDEPENDENT, SOBOL, Stream, chosen_scheme
from otrmquantile._streaming.thresholds import tally_for, verdicts
from otrmquantile._streaming.weights import NO_PROOF, as_weighting

_NO_RESULT = "There is no result yet: call run() first."

Part = TypeVar("Part")


def _prepared(part: Part | None) -> Part:
    if part is None:
        raise RuntimeError(_NO_RESULT)
    return part


class StreamLoop(OuterLoop):
    """Draws the inputs, runs the model block by block, and hands the outputs to a stream."""

    kind = "QuantileSimulationAlgorithm"
    model: Model

    def __init__(self, function: Any, distribution: Any, levels: Any) -> None:
        super().__init__(InputLaw(distribution, streamed_into=function), Levels(levels))
        self.model = Model(function, self.law.dimension)
        self.scheme: RobbinsMonroScheme | None = None
        self.sampling, self.nan_policy, self.save_interval = "MonteCarlo", "raise", 30.0
        self.given: set[str] = set()  # the settings that the script has chosen: a checkpoint gives the others
        self.recorded_cells = usual_cells(self.model.cells, len(self.levels.distinct))
        self.superquantiles = False
        self.knots: int | None = None
        self.dtype = "float64"
        self.process: str | None = None  # the class of the process that stands for the model and its law
        self.given_calls: int | None = None
        self.importance: Importance | None = None
        self._importance_trace: list[float] = []  # of the law that drew the runs so far
        self._weights: deque[Array | None] = deque()  # of the blocks under way
        self._stream: Stream | None = None
        self._inputs: InputSequence | None = None
        self._readers: weakref.WeakSet[QuantileSimulationResult] = weakref.WeakSet()
        self._failures = Failures()
        self._early = EarlyRuns()
        self._saved_at = 0.0
        self._began_with_limit = False  # on Sobol' points, as an earlier release allowed
        self._precision, self._lull = Precision(), Lull()
        self._laggard = 0  # the cell that was last undecided

    def choose(self, setting: str, value: Any) -> None:
        setattr(self, setting, value)
        self.given.add(setting)

    def labels(self) -> Labels:
        return Labels(self.model.cells, tuple(self.model.names), self.model.mesh)

    @property
    def stream(self) -> Stream:
        return _prepared(self._stream)

    @property
    def inputs(self) -> InputSequence:
        return _prepared(self._inputs)

    @property
    def calls(self) -> int:
        return 0 if self._stream is None else self._stream.runs

    @property
    def budget(self) -> int:
        return self.given_calls or self.rules.blocks * self.rules.block_size

    @property
    def has_target(self) -> bool:
        return self.scheme is None and super().has_target

    def result(self) -> QuantileSimulationResult:
        if self.calls == 0:
            raise RuntimeError(_NO_RESULT)
        warnings = self.conclude()
        facts = {
            "warnings": warnings,
            "stopReason": self.stop_reason,
            "failedProbability": self._failures.probability(self.calls),
            "sampling": self.inputs.actual_sampling,
            "madeBy": made_by(),
            "inputs": self._inputs_in_words(),
        }
        result = QuantileSimulationResult(self.stream, facts, self.result_base())
        self._readers.add(result)
        return result

    def _inputs_in_words(self) -> str:
        if self.process:
            return f"The runs are realisations of a {self.process}."
        sampled = "" if self.inputs.law is self.law else f" Sampled with weights from {self.inputs.law.in_words()}."
        return f"Input law: {self.law.in_words()}.{sampled}"

    def prepare(self) -> None:
        if self.scheme is not None and self.rules.has_own_target:
            raise ValueError(f"A target precision is set. {NO_INTERVAL}")
        as_weighting(self.importance and "importance", self.scheme)
        if self.limit.threshold is not None and self.sampling == "Sobol" and not self._began_with_limit:
            raise ValueError(f"A limit is set. {DRAWS[SOBOL]} Or call setThreshold(None).")
        if self.limit.guaranteed and self.importance:
            raise ValueError(NO_PROOF)
        if self._stream is None:
            self._start_afresh(draw_seed())
        elif change := self._changed_setting():
            if self.calls and (checkpoint := self.journal.checkpoint):
                raise checkpoint.refusal(change)
            self._start_afresh(draw_seed())
        self._inputs = InputSequence(self.law, self.sampling, self.inputs.seed, self.importance, self.inputs.by_scores)
        self.stream.nan_policy = self.nan_policy
        self._count_against(self.limit)
        self._save()

    def set_limit(self, limit: Limit) -> None:
        self._count_against(limit)
        self.choose("limit", limit)

    def _count_against(self, limit: Limit) -> None:
        if self._stream is not None:
            tally = None if limit.threshold is None else tally_for(self.stream, limit.settled(self.labels()))
            if tally or self.stream.tally:
                self._own_stream().tally = tally

    def set_random_failures(self, are_random: bool) -> None:
        self.choose("random_failures", are_random)
        self._declare_failures()

    def _declare_failures(self) -> None:
        if self._stream and (failed := self._stream.failed) and failed.are_random != self.random_failures:
            self._own_stream().failed = failed._replace(are_random=self.random_failures)

    def _changed_setting(self) -> str | None:
        """In words, one with which the runs so far were made, and which they cannot go on without."""
        old, new = self._importance_trace, self.importance.trace() if self.importance else []
        if len(old) != len(new) or not np.allclose(new, old, 1e-6, 0):
            return "another importance distribution, or none"
        for name, theirs, ours in (
            ("superquantiles", self.stream.has_superquantiles, self.superquantiles),
            ("scheme and sampling", (self.stream.paper_scheme, self.inputs.sampling), (self.scheme, self.sampling)),
            ("knotsNumber and dtype", self.stream.scheme, self._chosen_scheme()),
        ):
            if theirs != ours:
                return f"the {name} {theirs}, not {ours}"
        return None

    def _chosen_scheme(self) -> RobbinsMonroScheme | Layout:
        return chosen_scheme(self.levels, self.scheme, self.knots, self.dtype)

    def _start_afresh(self, seed: int) -> None:
        scheme, weighting = self._chosen_scheme(), "importance" if self.importance else None
        self._stream = Stream(self.levels, self.model.cells, scheme, self.nan_policy, weighting, self.superquantiles)
        self._importance_trace = self.importance.trace() if self.importance else []
        self.stream.labels = self.labels()
        self._inputs, self._failures = InputSequence(self.law, self.sampling, seed, self.importance), Failures()
        self.stream.lineage.begin(seed)
        self.stream.draws = INDEPENDENT if self.inputs.actual_sampling == "MonteCarlo" else SOBOL
        self.stream.failed = FailedValues.none(np.zeros(1))._replace(are_random=self.random_failures)
        self._began_with_limit, self._lull = False, Lull()
        self.journal.history.clear()

    def blocks(self) -> Generator[None, None, None]:
        early, workers, left = self._early, self.workers, (self.budget - self.calls) // self.rules.block_size
        if workers:
            outcomes = workers.in_order(self._calls(), left, early)
        elif self._grows:
            pace = Pace(self.model, self.law.dimension, self.save_interval if self.journal.checkpoint else np.inf)
            outcomes = (early.completed(pace.evaluate, call) for call in self._calls(pace))
        else:
            outcomes = (early.completed(partial(evaluate, self.model), call) for call in self._calls())
        with closing(outcomes):
            for outcome in outcomes:
                self._take(outcome)
                if self._is_review_due():
                    self._review()
                if self.journal.checkpoint and time.monotonic() - self._saved_at >= self.save_interval:
                    self._save()
                yield

    @property
    def _grows(self) -> bool:
        """Whether a block is all the runs from one review to the next, and not of a size that the user has set.

        Random inputs that may be costly are drawn as the model is run: one at a time.
        """
        return "block_size" not in self.given and self.rules.block_size == 1 and not self.law.is_costly

    @property
    def _only_precision_stops(self) -> bool:
        """Whether reviews may be left out, for want of any other rule that they could find met."""
        return self._grows and self.limit.threshold is None and self.rules.callback is None

    def _is_in_a_lull(self, calls: int) -> bool:
        return self._only_precision_stops and (not self.has_target or self._lull.holds(calls, self.rules))

    def _next_review(self, calls: int) -> int:
        return next_review(calls, IDLE_STRIDE if self._is_in_a_lull(calls) else 1)

    def _calls(self, pace: Pace | None = None) -> Iterator[Call]:
        start, size = self.calls, self.rules.block_size
        self._weights.clear()
        while start < self.budget:
            # Blocks end where they would have without an interruption.
            stop = min(start + pace.runs, self._next_review(start)) if pace else start - start % size + size
            stop = min(stop, self.budget)
            inputs, weights = self.inputs.take(start, stop)
            self._weights.append(weights)
            yield Call(inputs, self.inputs.seed, start)
            start = stop

    def _take(self, outcome: Outcome) -> None:
        self.shared_noise |= outcome.shared_noise
        weights = self._weights.popleft()
        outputs, failures, refusal = self._failures.screen(outcome, weights, self.nan_policy, self.calls)
        with uninterrupted():
            stream = self._own_stream()
            weights = None if weights is None else weights[: len(outputs)]
            stream.take(as_runs(outputs), stream.labels, weights)
            stream.failed = stream.failed and stream.failed.failing(outputs, weights)
            self._failures = failures
            self._early.forget_before(self.calls)
        if refusal:
            raise type(refusal)(f"{refusal} Its input was {self.inputs.take(self.calls, self.calls + 1)[0][0]}.")
        if error := failures.hopeless(self.calls, self.budget):
            # Once the model is mended, these runs must not count against it.
            self._start_afresh(self.inputs.seed)
            raise error

    def _is_review_due(self) -> bool:
        """Whether the last block reached one: that depends on no earlier interruption."""
        calls = self.calls
        return calls > 0 and (calls >= self.budget or calls >= self._next_review(calls - self.rules.block_size))

    def _own_stream(self) -> Stream:
        """The stream, copied first if a result still reads it: most studies never pay for a copy."""
        if self._readers:
            self._stream = copy.deepcopy(self.stream)
            self._readers.clear()
        return self.stream

    def _review(self) -> None:
        reading = cache(partial(self.stream.summary, self.recorded_cells))
        self.journal.history.record(self.calls, reading)
        if self._only_precision_stops and self.has_target and self.calls == next_review(self.calls - 1, IDLE_STRIDE):
            self._lull = Lull.after(self.stream, self.rules, *reading())

    def _record(self) -> None:
        if self._stream is not None:
            self.journal.history.record(self.calls, partial(self._stream.summary, self.recorded_cells))

    def finish(self) -> None:
        self._record()
        self._save()

    def concerns(self) -> list[Concern]:
        if self.calls == 0:
            return []
        stream, counts = self.stream, self.stream.tracker.counts()
        partly = np.count_nonzero((counts > 0) & (counts < self.calls - self._failures.runs))
        concerns = self._failures.concerns(self.calls, self.levels.distinct, int(partly), self.random_failures)
        if stream.draws == SOBOL and stream.tally:
            concerns.append(Concern(DRAWS[SOBOL]))
        return concerns + stream.concerns()

    def _save(self) -> None:
        self.journal.write(self._contents)
        self._saved_at = time.monotonic()

    def _contents(self) -> Contents:
        header = {
            "sampling": self.inputs.sampling,
            "seed": self.inputs.seed,
            "lull": list(self._lull),
            "byScores": self.inputs.by_scores,
            "failures": self._failures._asdict(),
            "importance": self._importance_trace,
        }
        own = Contents(header, {"historyCells": self.recorded_cells})
        return stream_contents(self.stream) | self._early.saved() | own

    def resume(self, checkpoint: Checkpoint, contents: Contents) -> None:
        with decoding(checkpoint.path):
            stream, inputs, failures, recorded = self._decoded(contents)
            early = EarlyRuns.from_saved(contents, stream.cells)
        if stream.cells != self.model.cells:
            raise checkpoint.mismatch("output dimension", stream.cells, self.model.cells)
        if self.calls and (self.inputs.seed != inputs.seed or self.calls > stream.runs):
            raise ValueError(f"{checkpoint.path} lacks the runs that this algorithm has made. Use another path.")
        stream.levels, stream.labels = self.levels, self.labels()
        self._stream, self._inputs, self._failures, self.recorded_cells = stream, inputs, failures, recorded
        self._early, self._lull = early, Lull(*contents.header["lull"])
        self._importance_trace = contents.header["importance"]
        if contents.header["version"] == 1 and not all(block.isContinuous() for block in self.law.sampled_blocks):
            stream.draws = BIASED
        elif stream.draws == SOBOL and not self._importance_trace and inputs.actual_sampling == "MonteCarlo":
            stream.draws = INDEPENDENT
        if stream.runs:
            self._take_settings()
        self._declare_failures()

    def _take_settings(self) -> None:
        """Those that the script has left alone are the study's own, so that it goes on as it began."""
        stream = self.stream
        is_usual = stream.knots_number == Layout.of(len(self.levels.distinct)).knots
        stored = {
            "sampling": self.inputs.sampling,
            "scheme": stream.paper_scheme,
            "knots": None if is_usual else stream.knots_number,
            "dtype": stream.dtype,
            "superquantiles": stream.has_superquantiles,
            "nan_policy": stream.nan_policy,
            "random_failures": bool(stream.failed and stream.failed.are_random),
            "limit": stream.tally.limit if stream.tally else NO_LIMIT,
        }
        for setting in stored.keys() - self.given:
            setattr(self, setting, stored[setting])
        self._began_with_limit = self.inputs.sampling == "Sobol" and stream.tally is not None

    def _decoded(self, contents: Contents) -> tuple[Stream, InputSequence, Failures, Indices]:
        header, stream = contents.header, stream_from(contents)
        sampling, seed = choice(header["sampling"], "sampling", SAMPLINGS), integer(header["seed"], "seed", 0)
        recorded = [component_index(cell, stream.cells) for cell in contents.array("historyCells", np.int64, None)]
        inputs = InputSequence(self.law, sampling, seed, by_scores=bool(header["byScores"]))
        return stream, inputs, Failures(**header["failures"]), np.array(recorded)

    def saved(self) -> Contents:
        settings = [self.scheme, self.sampling, self.nan_policy, self.save_interval, self.recorded_cells.tolist()]
        header = {
            "settings": settings,
            "importanceDistribution": self.importance and self.importance.law.distribution,
            "wantsSuperquantiles": self.superquantiles,
            "wantedLayout": [self.knots, self.dtype],
            "process": self.process,
            "maximumCalls": self.given_calls,
            "given": sorted(self.given),
        }
        contents = super().saved() | Contents(header, {})
        return contents if self._stream is None else contents | self._contents()

    def restore(self, contents: Contents) -> None:
        super().restore(contents)
        self.given_calls = contents.header["maximumCalls"]
        self.given = set(contents.header["given"])
        self.scheme, self.sampling, self.nan_policy, self.save_interval, recorded = contents.header["settings"]
        self.recorded_cells, importance = np.array(recorded), contents.header["importanceDistribution"]
        self.importance = None if importance is None else Importance(importance, self.law)
        self.superquantiles = contents.header["wantsSuperquantiles"]
        self.process = contents.header["process"]
        self.knots, self.dtype = contents.header["wantedLayout"]
        if "seed" in contents.header:
            self._stream, self._inputs, self._failures, _ = self._decoded(contents)
            self._early = EarlyRuns.from_saved(contents, self.stream.cells)
            self._importance_trace, self._lull = contents.header["importance"], Lull(*contents.header["lull"])
            self._began_with_limit = self.inputs.sampling == "Sobol" and self.stream.tally is not None

    def is_precise(self) -> bool:
        is_hopeless = self._is_in_a_lull(self.calls) and self.calls < self.budget
        return self._is_review_due() and not is_hopeless and self._precision.is_reached(self.stream, self.rules)

    def is_decided(self) -> bool:
        if self.calls == 0 or (self._grows and not self._is_review_due()):
            return False
        if self._undecided(np.array([self._laggard])).size:
            return False
        for cells in tiles(self.model.cells):
            if (undecided := self._undecided(cells)).size:
                self._laggard = int(undecided[0])
                return False
        return bool(self.stream.tracker.counts().any()) and not (self.stream.concerns() or self.stream.fault())

    def _undecided(self, cells: Indices) -> Indices:
        """Those of the cells that are so at some level. A cell with no value has no say."""
        stream = self.stream
        limit = stream.tally.limit if stream.tally else NO_LIMIT
        found = np.array([verdicts(stream, limit, level, cells) for level in self.levels.distinct])
        return cells[(found == UNDECIDED).any(axis=0) & (stream.tracker.counts(cells) > 0)]

    def bottleneck(self) -> str:
        cells = np.arange(self.model.cells)
        has_failed = self.stream.allowance(cells).failed[:, self.stream.tracker.counts() > 0].any()
        values, ends = self.stream.summary(cells)
        words = self.rules.bottleneck(
            self.levels.distinct,
            values,
            standard_error(ends),
            lambda cell: f"Cell {cell} ({self.labels().cell_name(cell)})",
            self.calls,
            power=2,
            fewest=trusted_count(self.stream),
        )
        return f"{words} But failed runs widen the intervals, which more runs may not cure." if has_failed else words
