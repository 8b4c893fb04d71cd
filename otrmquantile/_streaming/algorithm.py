"""QuantileSimulationAlgorithm."""

import copy
import math
import os
import time
import weakref
from collections.abc import Generator, Iterator, Sequence
from contextlib import closing
from typing import Any

import numpy as np
import openturns as ot

from otrmquantile._campaign.evaluation import Outcome, evaluate
from otrmquantile._campaign.history import split_rows
from otrmquantile._core.arguments import choice, component_index, integer, real
from otrmquantile._core.arrays import Array, Indices
from otrmquantile._core.estimates import standard_error
from otrmquantile._openturns.graphs import convergence_graph
from otrmquantile._openturns.input_law import draw_seed
from otrmquantile._openturns.signals import uninterrupted
from otrmquantile._storage.archive import Contents, decoding
from otrmquantile._storage.checkpoint import Checkpoint
from otrmquantile._streaming.failed_runs import Failures
from otrmquantile._streaming.inputs import SAMPLINGS, InputSequence
from otrmquantile._streaming.intake.labels import Labels
from otrmquantile._streaming.result import QuantileSimulationResult
from otrmquantile._streaming.saving import stream_contents, stream_from
from otrmquantile._streaming.settings import StreamingSettings
from otrmquantile._streaming.stream import Stream

_REVIEW_GROWTH = 1.02  # reading the estimates costs more than a run of a cheap model
_FEWEST_RUNS, _FEWEST_IN_TAIL = 100, 10  # before a standard error is trusted
_CELLS_AT_A_TIME = 2**14


class QuantileSimulationAlgorithm(StreamingSettings):
    """Quantiles of a model's output, simulated until they are precise enough. No run is stored.

    It stops when every estimate meets the coefficient of variation or the standard deviation
    asked for, or after ``getMaximumOuterSampling()`` blocks of ``getBlockSize()`` runs. The
    defaults are those of :class:`openturns.SimulationAlgorithm`: 0.1, and 1,000 blocks of one run.

    Parameters
    ----------
    function : :class:`openturns.Function` or :class:`openturns.PointToFieldFunction`
        The model.
    distribution : :class:`openturns.Distribution`
        The law of its inputs, which may be dependent or discrete.
    levels : float or sequence of float
        The levels of the quantiles, strictly between 0 and 1.

    Examples
    --------
    >>> import openturns as ot
    >>> import otrmquantile as otq
    >>> ot.RandomGenerator.SetSeed(0)
    >>> model = ot.SymbolicFunction(["a", "b"], ["10 + (a + b) / sqrt(2)"])
    >>> algo = otq.QuantileSimulationAlgorithm(model, ot.Normal(2), 0.95)
    >>> algo.setMaximumCoefficientOfVariation(0.002)
    >>> algo.setBlockSize(64)
    >>> algo.run()
    >>> algo.getResult().getStopReason()
    'precision'
    >>> algo.getResult().getConfidenceInterval().contains([11.645])
    True
    """

    _kind = "QuantileSimulationAlgorithm"

    def __init__(self, function: Any, distribution: ot.Distribution, levels: float | Sequence[float]) -> None:
        super().__init__(function, distribution, levels)
        self._stream: Stream | None = None
        self._inputs: InputSequence | None = None
        self._readers: weakref.WeakSet[QuantileSimulationResult] = weakref.WeakSet()
        self._failures = Failures()
        self._save_interval, self._saved_at = 30.0, 0.0
        self._laggard = 0  # the cell that last held convergence back

    def setCheckpoint(self, path: str | os.PathLike[str] | None, interval: float = 30.0) -> None:
        """Keep the study in a file, and resume it if the file exists.

        Parameters
        ----------
        path : str or Path or None
            The file. None turns saving off.
        interval : float
            The least time between two saves, in seconds. The study is also saved when :meth:`run` ends.
        """
        if real(interval, "interval") < 0:
            raise ValueError(f"interval must be a number of seconds, got {interval}.")
        self._open_checkpoint(path)
        self._save_interval = interval

    def getCheckpointInterval(self) -> float:
        """Return the least time between two saves, in seconds."""
        return self._save_interval

    def getResult(self) -> QuantileSimulationResult:
        """Return the estimates from the runs so far."""
        if self._stream is None or self._stream.runs == 0:
            raise RuntimeError("There is no result yet: call run() first.")
        self._conclude()
        result = QuantileSimulationResult(self._stream, self._stop_reason, self._failures.runs)
        self._readers.add(result)
        return result

    def drawQuantileConvergence(self, component: int = 0) -> ot.Graph:
        """Draw one cell's estimates and their 95% intervals against the number of calls.

        Parameters
        ----------
        component : int
            One of :meth:`getHistoryComponents`.

        Returns
        -------
        :class:`openturns.Graph`
        """
        cell = component_index(component, self._model.cells)
        column = int(np.abs(self._recorded_cells - cell).argmin())
        if self._recorded_cells[column] != cell:
            raise ValueError(
                f"The history does not record component {cell}; the nearest is {self._recorded_cells[column]}. "
                "Call setHistoryComponents before run() to choose them."
            )
        calls, values, ends = split_rows(self._history.rows(), len(self._levels.distinct))
        name = self._labels().cell_name(cell)
        return convergence_graph(name, self._levels.distinct, calls, values[..., column], ends[..., column])

    def _labels(self) -> Labels:
        return Labels(self._model.cells, tuple(self._model.names), self._model.mesh)

    def _calls(self) -> int:
        return 0 if self._stream is None else self._stream.runs

    def _prepare(self) -> None:
        self._check_settings()
        stream, inputs, settings = self._stream, self._inputs, (self._scheme, self._sampling)
        if stream is None or inputs is None or (stream.scheme, inputs.sampling) != settings:
            if stream and inputs and stream.runs and self._checkpoint:
                raise self._checkpoint.mismatch("scheme and sampling", (stream.scheme, inputs.sampling), settings)
            self._start_afresh(draw_seed())
        assert self._stream is not None
        self._stream.nan_policy = self._nan_policy
        self._save()

    def _start_afresh(self, seed: int) -> None:
        self._stream = Stream(self._levels, self._model.cells, self._scheme, self._nan_policy)
        self._stream.labels = self._labels()
        self._inputs, self._failures = InputSequence(self._law, self._sampling, seed), Failures()
        self._history.clear()

    def _blocks(self) -> Generator[None, None, None]:
        blocks, model = self._input_blocks(), self._model
        outcomes = self._workers.in_order(model, blocks) if self._workers else (evaluate(model, x) for x in blocks)
        with closing(outcomes):
            for outcome in outcomes:
                self._take(outcome)
                if self._is_review_due():
                    self._record()
                if self._checkpoint and time.monotonic() - self._saved_at >= self._save_interval:
                    self._save()
                yield

    def _input_blocks(self) -> Iterator[Array]:
        assert self._inputs is not None
        start, size = self._calls(), self.getBlockSize()
        while start < self._budget():
            # Blocks end where they would have without an interruption.
            stop = min(start - start % size + size, self._budget())
            yield self._inputs.take(start, stop)
            start = stop

    def _take(self, outcome: Outcome) -> None:
        assert self._inputs is not None
        outputs, failures, refusal = self._failures.screen(outcome, self._nan_policy, self._calls())
        with uninterrupted():
            self._own_stream().feed(outputs)
            self._failures = failures
        if refusal:
            raise type(refusal)(f"{refusal} Its input was {self._inputs.take(self._calls(), self._calls() + 1)[0]}.")
        if error := failures.hopeless(self._calls(), self._budget()):
            # Once the model is mended, these runs must not count against it.
            self._start_afresh(self._inputs.seed)
            raise error

    def _is_review_due(self) -> bool:
        """Whether the last block reached a power of the growth: that depends on no earlier interruption."""
        calls, before = self._calls(), self._calls() - self.getBlockSize()
        if before < 1 or calls >= self._budget():
            return calls > 0
        return int(math.log(calls, _REVIEW_GROWTH)) > int(math.log(before, _REVIEW_GROWTH))

    def _own_stream(self) -> Stream:
        """The stream, copied first if a result still reads it: most studies never pay for a copy."""
        assert self._stream is not None
        if self._readers:
            self._stream = copy.deepcopy(self._stream)
            self._readers.clear()
        return self._stream

    def _record(self) -> None:
        if self._stream is not None and self._history.wants(self._calls()):
            self._history.store(self._calls(), *self._stream.summary(self._recorded_cells))

    def _finish(self) -> None:
        self._record()
        self._save()

    def _conclude(self) -> None:
        self._failures.report(self._calls(), self._levels.distinct)

    def _save(self) -> None:
        self._write_checkpoint(self._contents)
        self._saved_at = time.monotonic()

    def _contents(self) -> Contents:
        assert self._stream is not None and self._inputs is not None
        header = {"sampling": self._inputs.sampling, "seed": self._inputs.seed, "failures": self._failures._asdict()}
        return stream_contents(self._stream) | Contents(header, {"historyCells": self._recorded_cells})

    def _resume(self, checkpoint: Checkpoint, contents: Contents) -> None:
        with decoding(checkpoint.path):
            header, stream = contents.header, stream_from(contents)
            sampling, seed = choice(header["sampling"], "sampling", SAMPLINGS), integer(header["seed"], "seed", 0)
            failures, cells = Failures(**header["failures"]), contents.array("historyCells", np.int64, None)
            recorded = np.array([component_index(cell, stream.cells) for cell in cells], np.int64)
        if stream.cells != self._model.cells:
            raise checkpoint.mismatch("output dimension", stream.cells, self._model.cells)
        if self._inputs and self._calls() and (self._inputs.seed != seed or self._calls() > stream.runs):
            raise ValueError(f"{checkpoint.path} lacks the runs that this algorithm has made. Use another path.")
        stream.levels, stream.labels = self._levels, self._labels()
        self._stream, self._inputs = stream, InputSequence(self._law, sampling, seed)
        self._failures, self._recorded_cells = failures, recorded

    def _is_precise(self) -> bool:
        if not self._is_review_due() or self._calls() < self._trusted_count():
            return False
        assert self._stream is not None
        # The cell that failed last time will most likely fail again, which spares reading the field.
        if self._imprecise(np.array([self._laggard])).size:
            return False
        for first in range(0, self._model.cells, _CELLS_AT_A_TIME):
            failing = self._imprecise(np.arange(first, min(first + _CELLS_AT_A_TIME, self._model.cells)))
            if failing.size:
                self._laggard = int(failing[0])
                return False
        return bool(self._stream.tracker.counts.any())

    def _trusted_count(self) -> float:
        return max(_FEWEST_RUNS, _FEWEST_IN_TAIL / min(self._levels.distinct[0], 1 - self._levels.distinct[-1]))

    def _imprecise(self, cells: Indices) -> Indices:
        """Those of the cells that miss the target, the largest error first. A cell with no value has no say."""
        assert self._stream is not None
        values, ends = self._stream.summary(cells)
        errors, counts = standard_error(ends), self._stream.tracker.counts[cells]
        good = (counts >= self._trusted_count()) & self._meets_precision(values, errors).all(axis=0)
        failing = (counts > 0) & ~good
        return cells[failing][np.argsort(-errors[:, failing].max(axis=0))]

    def __getstate__(self) -> dict[str, Any]:
        state = super().__getstate__()
        del state["attributes"]["_readers"]
        return state

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        self._readers = weakref.WeakSet()
