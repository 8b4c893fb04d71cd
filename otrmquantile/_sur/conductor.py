"""Handing runs out, making them and recording them."""

from collections.abc import Generator, Sequence
from contextlib import closing
from dataclasses import replace
from typing import Any

import numpy as np
import openturns as ot
from numpy.typing import NDArray

from otrmquantile._campaign.algorithm import INTERRUPTED
from otrmquantile._campaign.evaluation import Outcome, evaluate, keeps_failing
from otrmquantile._campaign.history import History
from otrmquantile._campaign.model import Model
from otrmquantile._core.estimates import standard_error
from otrmquantile._openturns.input_law import draw_seed
from otrmquantile._storage.archive import Contents, decoding
from otrmquantile._storage.checkpoint import Checkpoint
from otrmquantile._sur.criteria.base import Criterion
from otrmquantile._sur.criteria.by_name import criterion_at
from otrmquantile._sur.runs import PENDING, PLANNED
from otrmquantile._sur.saving import resumed, study_contents
from otrmquantile._sur.settings import SURSettings
from otrmquantile._sur.study import Study
from otrmquantile._sur.surrogate.process import FitError
from otrmquantile._sur.trail import Trail

EXHAUSTED = "exhausted"
_FEWEST_CHOSEN = 5  # runs, before the interval is trusted to stop a study
_HOPELESS_AFTER = 10  # failed runs in a row


class SURCampaign(SURSettings):
    _kind = "SURPercentileAlgorithm"

    def __init__(self, function: Any, distribution: ot.Distribution, levels: float | Sequence[float]) -> None:
        super().__init__(distribution, levels)
        self._model = None if function is None else Model(function, self._law.dimension)
        if self._model is not None and (self._model.cells != 1 or self._model.mesh is not None):
            raise ValueError(
                f"The function must have one output, got {self._model.cells}. Choose one with function.getMarginal(i)."
            )
        self._output_name = "y0" if self._model is None else self._model.names[0]
        self._last_error = ""
        self._unrecorded: list[Study] = []

    # Planning.

    def _start(self) -> None:
        self._check_settings()
        if self._study.seed is None:
            self._study = replace(self._study, seed=draw_seed())
        if self._study.initial_size is None:
            self._study = self._study.with_initial_design(self.getInitialSize())

    def _hand_out(self, size: int) -> NDArray[np.intp]:
        """The rows of the next runs, which become pending."""
        self._record()
        study = self._study
        planned = int(np.count_nonzero(study.runs.status == PLANNED))
        size = max(min(size, self._budget() - len(study.runs) + planned), 0)
        if size > planned:
            study = study.with_next_runs([self._criterion_for(len(study.runs) + n) for n in range(size - planned)])
        rows = np.flatnonzero(study.runs.status == PLANNED)[:size]
        if len(rows):
            self._commit(replace(study, runs=study.runs.marking(rows, PENDING)))
        elif size and not study.runs.unfinished.any():
            self._stop_reason = EXHAUSTED
        return rows

    def _criterion_for(self, row: int) -> type[Criterion] | None:
        initial = self.getInitialSize()
        return criterion_at(self._criterion, max(row - initial, 0) / max(self._budget() - initial, 1))

    # The checkpoint.

    def _commit(self, study: Study) -> None:
        """If the study cannot be saved, it does not change."""
        self._write_checkpoint(lambda: study_contents(study))
        self._study = study

    def _resume(self, checkpoint: Checkpoint, contents: Contents) -> None:
        with decoding(checkpoint.path):
            study = resumed(self._study, contents)
        if not study.runs.holds(study.space, self._study.runs):
            raise ValueError(
                f"{checkpoint.path} is the checkpoint of a study without the design or the runs that this "
                "algorithm was given. Use another path, or tell them after setCheckpoint."
            )
        self._study, self._unrecorded = study, []

    # The loop.

    def _prepare(self) -> None:
        if self._model is None:
            raise RuntimeError("There is no function to run. Pass one, or loop over ask and tell.")
        self._start()
        runs = self._study.runs
        if runs.unfinished.any():
            self._study = replace(self._study, runs=runs.marking(runs.unfinished, PLANNED))

    def _blocks(self) -> Generator[str | None, None, None]:
        failures_in_a_row = 0
        while self._calls() < self._budget():
            # What is already planned goes first, on its own: the next choice must see its results.
            planned, size = int(np.count_nonzero(self._study.runs.unfinished)), self.getBlockSize()
            rows = self._hand_out((planned if self._workers else min(planned, size)) or size)
            if len(rows) == 0:
                yield EXHAUSTED
            with closing(self._finishing(rows)) as finished:
                for count, succeeded in enumerate(finished, 1):
                    failures_in_a_row = 0 if succeeded else failures_in_a_row + 1
                    # The first to finish are the failures, if those are quick: so judge whole batches only.
                    if count == len(rows):
                        self._require_success(failures_in_a_row)
                    if count % size == 0 or count == len(rows):
                        yield None

    def _finishing(self, rows: NDArray[np.intp]) -> Generator[bool, None, None]:
        """Make the runs, and record each as soon as it is known. Yield whether it succeeded."""
        assert self._model is not None
        inputs = self._study.runs.inputs[rows]
        if self._workers is None:
            yield from self._take(rows, evaluate(self._model, inputs))
            return
        with closing(self._workers.as_finished(self._model, inputs, lambda i, x: self._take(rows[[i]], x))) as taken:
            for _ in rows:
                yield from next(taken)

    def _take(self, rows: NDArray[np.intp], outcome: Outcome) -> list[bool]:
        runs = self._study.runs
        for row, output, error in zip(rows, outcome.outputs[:, 0], outcome.errors, strict=True):
            runs, self._last_error = runs.finishing(row, runs.inputs[row], output), error or self._last_error
        # Kept even if it cannot be saved: these results were dear.
        self._study = replace(self._study, runs=runs)
        self._commit(self._study)
        return runs.done[rows].tolist()

    def _require_success(self, failures_in_a_row: int) -> None:
        runs = self._study.runs
        never_worked = not runs.done.any() and not runs.unfinished.any()
        if failures_in_a_row >= _HOPELESS_AFTER or never_worked:
            if not runs.done.any():
                # Once the model is mended, these runs must not count against it.
                self._study = replace(self._study, runs=runs.marking(runs.failed, PLANNED))
            raise keeps_failing(failures_in_a_row, self._last_error)

    def _is_precise(self) -> bool:
        study = self._study
        if np.count_nonzero(study.runs.done[self.getInitialSize() :]) < _FEWEST_CHOSEN or not study.can_conclude:
            return False
        try:
            findings = study.findings
        except FitError:
            return False
        errors = standard_error(findings.ends(0.95))
        return findings.doubt() is None and bool(self._meets_precision(findings.values, errors).all())

    def _finish(self) -> None:
        if self._stop_reason != INTERRUPTED:
            self._record()
        self._commit(self._study)

    def _record(self) -> None:
        """The history begins with the end of the initial design."""
        if self._calls() >= self.getInitialSize() and self._study.can_conclude:
            self._trail().add(self._study)

    def _trail(self) -> Trail:
        return Trail(self._history, self._unrecorded)

    def _settled_history(self) -> History:
        return self._trail().settled()
