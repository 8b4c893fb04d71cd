"""The history of a study's estimates, which are worked out when it is read: they cost as much as choosing the runs."""

import copy
from contextlib import suppress
from dataclasses import dataclass, field

import numpy as np

from otrmquantile._campaign.history import History, record_row
from otrmquantile._core.arrays import Array
from otrmquantile._sur.inference.findings import Findings
from otrmquantile._sur.study import Study
from otrmquantile._sur.surrogate.process import FitError


@dataclass
class Trail:
    history: History
    waiting: list[Study] = field(default_factory=list)

    def add(self, study: Study) -> None:
        calls = study.runs.calls
        if self.history.wants(calls) and not (self.waiting and self.waiting[-1].runs.calls >= calls):
            self.waiting.append(study.with_its_fit())

    def settled(self) -> History:
        while self.waiting:
            with suppress(FitError):
                self.history.store(self.waiting[0].runs.calls, *self.waiting[0].rough_estimates)
            del self.waiting[0]
        return self.history

    def frozen(self) -> "Trail":
        return Trail(copy.deepcopy(self.history), list(self.waiting))

    def ending_at(self, findings: Findings) -> Array:
        """The rows of the history, with the findings as the last."""
        calls = findings.runs.calls
        earlier = [row for row in self.settled().rows() if row[0] < calls]
        return np.array([*earlier, record_row(calls, findings.values, findings.ends(0.95))])
