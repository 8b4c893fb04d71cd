"""The loop, stopping rules and callbacks that both algorithms share."""

import time
from collections.abc import Callable, Generator
from concurrent.futures import Executor
from contextlib import closing, contextmanager
from typing import Any

import numpy as np
import openturns as ot

from otrmquantile._campaign.history import History
from otrmquantile._campaign.workers import Workers
from otrmquantile._core.arguments import integer, real
from otrmquantile._core.arrays import Array
from otrmquantile._core.levels import Levels
from otrmquantile._core.warning import warn
from otrmquantile._openturns.input_law import InputLaw, split_random_vector
from otrmquantile._openturns.signals import is_interruption
from otrmquantile._openturns.subclassing import PythonObject
from otrmquantile._storage.archive import Contents, decoding
from otrmquantile._storage.checkpoint import Checkpoint

BUDGET, PRECISION, TIME = "budget", "precision", "time"
CALLBACK, INTERRUPTED, ERROR, UNFINISHED = "callback", "interrupted", "error", "unfinished"


class CampaignAlgorithm(PythonObject, ot.SimulationAlgorithm):
    """Subclasses say how to advance by a block, and whether their estimates are precise enough."""

    _kind: str  # names the algorithm in its checkpoints
    _native_settings = (
        "Name",
        "BlockSize",
        "MaximumOuterSampling",
        "MaximumCoefficientOfVariation",
        "MaximumStandardDeviation",
        "MaximumTimeDuration",
    )

    def __init__(self, distribution: Any, levels: Any) -> None:
        super().__init__()
        self._law = InputLaw(distribution)
        self._levels = Levels(levels)
        self._history = History(super().getConvergenceStrategy())
        self._progress_callback: Callable[[float], Any] | None = None
        self._stop_callback: Callable[[], Any] | None = None
        self._progress_bar = False
        self._precision_asked = False
        self._stop_reason = UNFINISHED
        self._workers: Workers | None = None
        self._checkpoint: Checkpoint | None = None

    @classmethod
    def FromRandomVector(cls, vector: ot.RandomVector, levels: Any) -> Any:
        """Build the algorithm from a random vector.

        Parameters
        ----------
        vector : :class:`openturns.RandomVector`
            Usually a :class:`openturns.CompositeRandomVector` of the model and its inputs.
        levels : float or sequence of float
            The levels of the quantiles.
        """
        build: Any = cls
        return build(*split_random_vector(vector), levels)

    # What a subclass provides.

    def _calls(self) -> int:
        raise NotImplementedError

    def _budget(self) -> int:
        raise NotImplementedError

    def _prepare(self) -> None:
        """Refuse impossible settings, before the model is called."""
        raise NotImplementedError

    def _blocks(self) -> Generator[str | None, None, None]:
        """Run a block at each step, while the budget lasts. Yield a reason to stop, if there is one."""
        raise NotImplementedError

    def _is_precise(self) -> bool:
        raise NotImplementedError

    def _finish(self) -> None:
        """Called however the run ends."""

    def _conclude(self) -> None:
        """Called when a stopping rule has ended the run."""

    def _settled_history(self) -> History:
        return self._history

    def _resume(self, checkpoint: Checkpoint, contents: Contents) -> None:
        """Take over the study of a file, or raise with nothing changed."""
        raise NotImplementedError

    # The loop.

    def run(self) -> None:
        """Call the model until a stopping rule is met.

        A second call goes on from where the first one stopped. After Ctrl-C or an error,
        :meth:`getResult` gives the estimates from the runs so far.
        """
        with self._holding_checkpoint():
            self._run()
        self._conclude()
        if self._stop_reason == BUDGET and self._precision_asked and self._has_precision_target():
            warn(f"The budget of {self._budget()} calls ran out before the requested precision was reached.")

    def _run(self) -> None:
        self._prepare()
        self._stop_reason = UNFINISHED
        try:
            self._stop_reason = self._loop()
        except BaseException as error:
            self._stop_reason = INTERRUPTED if is_interruption(error) else ERROR
            if self._stop_reason == INTERRUPTED and isinstance(error, RuntimeError):
                raise KeyboardInterrupt from None
            raise
        finally:
            self._finish()

    def _loop(self) -> str:
        started, limit = time.monotonic(), self.getMaximumTimeDuration()
        if self._has_precision_target() and self._is_precise():
            return PRECISION
        with closing(self._blocks()) as blocks, self._progress() as report:
            for reason in blocks:
                report()
                if reason:
                    return reason
                if self._has_precision_target() and self._is_precise():
                    return PRECISION
                if self._stop_callback and self._stop_callback():
                    return CALLBACK
                if 0 < limit <= time.monotonic() - started and self._calls() < self._budget():
                    return TIME
        return BUDGET

    @contextmanager
    def _progress(self) -> Generator[Callable[[], None], None, None]:
        bar = _tqdm()(total=self._budget(), initial=self._calls(), unit="call") if self._progress_bar else None

        def report() -> None:
            if bar is not None:
                bar.update(self._calls() - bar.n)
            if self._progress_callback:
                self._progress_callback(min(100.0, 100.0 * self._calls() / self._budget()))

        try:
            yield report
        finally:
            if bar is not None:
                bar.close()

    def _has_precision_target(self) -> bool:
        return bool(self.getMaximumCoefficientOfVariation() > 0 or self.getMaximumStandardDeviation() > 0)

    def _meets_precision(self, values: Array, errors: Array) -> Any:
        """Whether each estimate meets one of the two targets. With no division, an exact zero does."""
        relative = max(self.getMaximumCoefficientOfVariation(), 0.0)
        return errors <= np.fmax(relative * np.abs(values), max(self.getMaximumStandardDeviation(), 0.0))

    # The checkpoint.

    def _open_checkpoint(self, path: Any) -> None:
        checkpoint = None if path is None else Checkpoint(path, self._kind, self._law, self._levels)
        if checkpoint and (contents := checkpoint.read()):
            with decoding(checkpoint.path):
                history = contents.array("history", np.float64, None, None)
            self._resume(checkpoint, contents)
            self._history.restore(history)
        self._checkpoint = checkpoint

    def _write_checkpoint(self, contents: Callable[[], Contents]) -> None:
        if self._checkpoint:
            self._checkpoint.write(contents() | Contents({}, {"history": self._settled_history().rows()}))

    @contextmanager
    def _holding_checkpoint(self) -> Generator[None, None, None]:
        if self._checkpoint:
            self._checkpoint.claim()
        try:
            yield
        finally:
            if self._checkpoint:
                self._checkpoint.release()

    def getCheckpoint(self) -> str | None:
        """Return the path of the checkpoint, or None."""
        return None if self._checkpoint is None else str(self._checkpoint.path)

    def __getstate__(self) -> dict[str, Any]:
        # A copy must not write to the original's file, and an executor cannot be copied.
        state = super().__getstate__()
        state["attributes"] |= {"_workers": None, "_checkpoint": None}
        return state

    # Settings.

    def setExecutor(self, executor: Executor | None, workers: int | None = None) -> None:
        """Make the runs in parallel. The answer does not depend on the number of workers.

        Parameters
        ----------
        executor : :class:`concurrent.futures.Executor` or None
            A process or thread pool, Dask's ``client.get_executor()`` or mpi4py's. It is not shut down.
            With None, the default, each block goes to the function in one call.
        workers : int, optional
            How many runs it makes at once. For those executors this is found out; otherwise 16 is assumed.
        """
        self._workers = None if executor is None else Workers(executor, workers)

    def getExecutor(self) -> Executor | None:
        """Return the executor, or None."""
        return None if self._workers is None else self._workers.executor

    def getDistribution(self) -> ot.Distribution:
        """Return the distribution of the inputs."""
        return ot.Distribution(self._law.distribution)

    def getLevels(self) -> ot.Point:
        """Return the levels, in the order given."""
        return ot.Point(self._levels.given)

    def setBlockSize(self, blockSize: int) -> None:
        """Set the number of runs that are made together, between two checks of the stopping rules."""
        super().setBlockSize(integer(blockSize, "blockSize"))

    def setMaximumOuterSampling(self, maximumOuterSampling: int) -> None:
        """Set the greatest number of blocks."""
        super().setMaximumOuterSampling(integer(maximumOuterSampling, "maximumOuterSampling"))

    def setMaximumCoefficientOfVariation(self, maximumCoefficientOfVariation: float) -> None:
        """Stop once each standard error is within this share of its estimate. Zero or less turns it off."""
        super().setMaximumCoefficientOfVariation(real(maximumCoefficientOfVariation, "the coefficient"))
        self._precision_asked = True

    def setMaximumStandardDeviation(self, maximumStandardDeviation: float) -> None:
        """Stop once each standard error is within this, or meets the relative target. Zero turns it off."""
        super().setMaximumStandardDeviation(real(maximumStandardDeviation, "the standard deviation"))
        self._precision_asked = True

    def setConvergenceStrategy(self, convergenceStrategy: ot.HistoryStrategy) -> None:
        """Set what is kept of the history: ``ot.Compact()``, ``ot.Full()``, ``ot.Last(n)`` or ``ot.Null()``."""
        history = History(convergenceStrategy)
        history.restore(self._history.rows())
        self._history = history

    def getConvergenceStrategy(self) -> ot.HistoryStrategy:
        """Return the history. A row holds the calls, the estimates, their lower bounds and their upper bounds."""
        return ot.HistoryStrategy(self._settled_history().strategy.getImplementation())

    def setProgressCallback(self, callback: Callable[[float], Any]) -> None:
        """Set a function that gets the percentage of the budget spent, after each block."""
        self._progress_callback = _callable(callback)

    def getProgressCallback(self) -> Callable[[float], Any] | None:
        """Return the progress callback, or None."""
        return self._progress_callback

    def setStopCallback(self, callback: Callable[[], Any]) -> None:
        """Set a function that is called after each block, and ends the run by returning True."""
        self._stop_callback = _callable(callback)

    def getStopCallback(self) -> Callable[[], Any] | None:
        """Return the stop callback, or None."""
        return self._stop_callback

    def setProgressBar(self, shown: bool = True) -> None:
        """Show a progress bar on the standard error during :meth:`run`. It needs tqdm."""
        if shown:
            _tqdm()
        self._progress_bar = bool(shown)

    def getProgressBar(self) -> bool:
        """Return whether a progress bar is shown."""
        return self._progress_bar

    def __repr__(self) -> str:
        return (
            f"{type(self).__name__}(levels={self._levels}, inputs={self._law.dimension}, "
            f"calls={self._calls()}, budget={self._budget()}, blockSize={self.getBlockSize()})"
        )


def _callable(callback: Any) -> Any:
    if not callable(callback):
        raise TypeError(f"callback must be callable, got {callback!r}.")
    return callback


def _tqdm() -> Any:
    try:
        from tqdm.auto import tqdm
    except ImportError as error:
        raise ImportError("The progress bar needs tqdm: pip install tqdm.") from error
    return tqdm
