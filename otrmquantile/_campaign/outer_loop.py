"""The outer loop that both algorithms share."""

import time
from abc import ABC, abstractmethod
from collections.abc import Generator
from contextlib import closing, nullcontext
from typing import Any

from otrmquantile._campaign.history import History
from otrmquantile._campaign.journal import Journal
from otrmquantile._campaign.model import Model
from otrmquantile._campaign.progress import Progress
from otrmquantile._campaign.stopping import (
    BUDGET,
    CALLBACK,
    DECIDED,
    ERROR,
    INTERRUPTED,
    PRECISION,
    TIME,
    UNFINISHED,
    Rules,
)
from otrmquantile._campaign.workers import Workers
from otrmquantile._core.levels import Levels
from otrmquantile._core.warning import Concern, warn
from otrmquantile._intake.axes import are_reordered
from otrmquantile._intake.labels import Labels
from otrmquantile._intake.limits import NO_LIMIT, Limit
from otrmquantile._openturns.input_law import InputLaw
from otrmquantile._openturns.signals import honour_ctrl_c, ordinary_ctrl_c, unwrapping_stops
from otrmquantile._storage.checkpoint import Checkpoint
from otrmquantile._storage.contents import Contents

_SHARED_NOISE = (
    "The model draws from ot.RandomGenerator, which threads share. Its noise does not repeat, but it "
    "depends on their timing, so this study cannot be reproduced. Use processes, or one thread each."
)


class OuterLoop(ABC):
    """Drives a study. Subclasses say how to advance by a block, and whether their estimates are precise enough."""

    kind: str  # names the algorithm in its checkpoints
    model: Model | None

    def __init__(self, law: InputLaw, levels: Levels) -> None:
        self.law, self.levels = law, levels
        self.rules = Rules.usual()
        self.limit = NO_LIMIT
        self.random_failures = False
        self.journal = Journal(self.kind, self.levels)
        self.progress = Progress()
        self.workers: Workers | None = None
        self.stop_reason = UNFINISHED
        self.duration = 0.0  # seconds, in all the calls of run()
        self._raised: set[str] = set()
        self.shared_noise = False  # whether threads have drawn from the random generator at the same time

    @property
    @abstractmethod
    def calls(self) -> int: ...

    @property
    @abstractmethod
    def budget(self) -> int: ...

    @property
    def has_target(self) -> bool:
        """With a limit, only a target of the user's own applies."""
        return self.rules.has_target if self.limit.threshold is None else self.rules.has_own_target

    @abstractmethod
    def labels(self) -> Labels | None:
        """Those of the outputs, if they are known yet."""

    def set_limit(self, limit: Limit) -> None:
        self.limit = limit

    def set_random_failures(self, are_random: bool) -> None:
        self.random_failures = are_random

    @abstractmethod
    def prepare(self) -> None:
        """Refuse impossible settings, before the model is called."""

    @abstractmethod
    def blocks(self) -> Generator[str | None, None, None]:
        """Run a block at each step, while the budget lasts. Yield a reason to stop, if there is one."""

    @abstractmethod
    def is_precise(self) -> bool: ...

    @abstractmethod
    def is_decided(self) -> bool:
        """Whether every quantile is known to be on one side of the limit."""

    @abstractmethod
    def bottleneck(self) -> str:
        """What kept the precision from being reached."""

    @abstractmethod
    def finish(self) -> None:
        """Called however the run ends."""

    @abstractmethod
    def concerns(self) -> list[Concern]:
        """Whatever puts the estimates in doubt."""

    @abstractmethod
    def resume(self, checkpoint: Checkpoint, contents: Contents) -> None:
        """Take over the study of a file, or raise with nothing changed."""

    @ordinary_ctrl_c()
    def run(self) -> None:
        self.require_names_in_order()
        with self.journal.holding():
            self.prepare()
            self.stop_reason, self.shared_noise = UNFINISHED, False
            started = time.monotonic()
            try:
                with (
                    unwrapping_stops(),
                    self.workers.serving(self.model) if self.workers and self.model else nullcontext(),
                ):
                    self.stop_reason = self._iterate()
                    honour_ctrl_c()
            except BaseException as error:
                self.stop_reason = INTERRUPTED if isinstance(error, KeyboardInterrupt) else ERROR
                raise
            finally:
                self.duration += time.monotonic() - started
                self.finish()
        for concern in self.all_concerns():
            self._warn(concern)

    def result_base(self) -> dict[str, Any]:
        """What an ``ot.SimulationResult`` holds. The last block may be short."""
        size = self.rules.block_size
        return {"simulation": [-(-self.calls // size), size, self.duration]}

    def all_concerns(self) -> list[Concern]:
        return self._concerns_of_the_estimates() + self._concerns_of_the_budget()

    def _concerns_of_the_estimates(self) -> list[Concern]:
        return self.concerns() + [Concern(_SHARED_NOISE)] * self.shared_noise

    def _concerns_of_the_budget(self) -> list[Concern]:
        """These are raised as the study stops, and not again with each result."""
        if self.stop_reason == BUDGET and self.rules.has_own_target and self.has_target and not self.is_precise():
            return [Concern(self.shortfall())]
        return []

    def conclude(self) -> list[str]:
        """Warn, as a result is handed over. A warning that has been raised as an error does not withhold it again."""
        concerns = self._concerns_of_the_estimates()
        for concern in concerns:
            if concern.message not in self._raised:
                self._warn(concern)
        return [*self.misplaced_names(), *(concern.message for concern in concerns + self._concerns_of_the_budget())]

    def require_names_in_order(self) -> None:
        """Before any run is spent."""
        for message in self.misplaced_names():
            raise ValueError(message)

    def misplaced_names(self) -> list[str]:
        """A message if the names of the function and the law disagree in order. A stored study may have such."""
        names = list(self.model.function.getInputDescription()) if self.model else []
        if not names or not are_reordered(names, self.law.names):
            return []
        return [
            f"The function takes {names}, but the distribution has them in the order {self.law.names}. "
            "OpenTURNS reads inputs by position, so each would get another's law. Put them in the same order, as with "
            "distribution.getMarginal(indices). If only the names are wrong, call distribution.setDescription."
        ]

    def _warn(self, concern: Concern) -> None:
        try:
            warn(*concern)
        except Warning:
            self._raised = {each.message for each in self.all_concerns()}
            raise

    def shortfall(self) -> str:
        start = f"The budget of {self.budget} calls ran out before the requested precision was reached."
        return start + self.bottleneck()

    def _iterate(self) -> str:
        started = time.monotonic()
        if reason := self._goal_reached():
            return reason
        with closing(self.blocks()) as blocks, self.progress.reporting(self.calls, self.budget) as report:
            for reason in blocks:
                report(self.calls, self.budget)
                honour_ctrl_c()
                if reason := reason or self.reason_to_stop(started):
                    return reason
        return BUDGET

    def _goal_reached(self) -> str | None:
        if self.limit.threshold is not None and self.is_decided():
            return DECIDED
        if self.has_target and self.is_precise():
            return PRECISION
        return None

    def reason_to_stop(self, started: float) -> str | None:
        if reason := self._goal_reached():
            return reason
        if self.rules.callback and self.rules.callback():
            return CALLBACK
        if 0 < self.rules.duration <= time.monotonic() - started and self.calls < self.budget:
            return TIME
        return None

    def saved(self) -> Contents:
        """The settings and the study, without the executor and the checkpoint: those stay with this process."""
        header = {
            "function": self.model and self.model.function,
            "distribution": self.law.source,
            "levels": self.levels.given.tolist(),
            "rules": dict(vars(self.rules)),
            "progress": dict(vars(self.progress)),
            "stopReason": self.stop_reason,
            "duration": self.duration,
            "limit": list(self.limit),
            "randomFailures": self.random_failures,
        }
        return Contents(header, {}) | self.journal.history.saved()

    def restore(self, contents: Contents) -> None:
        vars(self.rules).update(contents.header["rules"])
        self.progress, self.stop_reason = Progress(**contents.header["progress"]), contents.header["stopReason"]
        self.duration, self.limit = contents.header["duration"], Limit(*contents.header["limit"])
        self.random_failures = contents.header["randomFailures"]
        self.journal.history = History.from_saved(contents)
