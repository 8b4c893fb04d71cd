"""The public methods that both algorithms share."""

from collections.abc import Callable
from concurrent.futures import Executor
from typing import Any

import openturns as ot

from otrmquantile._campaign.outer_loop import OuterLoop
from otrmquantile._campaign.progress import bar_class
from otrmquantile._campaign.workers import Workers
from otrmquantile._core.arguments import flag, integer, real
from otrmquantile._core.conversions import to_point
from otrmquantile._intake.limits import NO_LIMIT, Limit
from otrmquantile._openturns.subclassing import PythonObject
from otrmquantile._storage.contents import Contents
from otrmquantile._storage.pickling import Picklable


class CampaignAlgorithm(Picklable, PythonObject, ot.SimulationAlgorithm):
    """Checks the user's settings, and hands them to an outer loop."""

    _own_attributes = ("_loop",)
    _loop: OuterLoop
    _loop_type: Callable[[Any, Any, Any], OuterLoop]

    def _saved(self) -> Contents:
        return self._loop.saved() | Contents(self._saved_name(), {})

    def _restore(self, contents: Contents) -> None:
        header = contents.header
        self._start_named(header)
        self._loop = self._loop_type(header["function"], header["distribution"], header["levels"])
        self._loop.restore(contents)

    def run(self) -> None:
        """Call the model until a stopping rule is met.

        A second call goes on from where the first one stopped. After Ctrl-C or an error,
        :meth:`getResult` gives the estimates from the runs so far.
        """
        self._loop.run()

    def getCheckpoint(self) -> str | None:
        """Return the path of the checkpoint, or None."""
        checkpoint = self._loop.journal.checkpoint
        return None if checkpoint is None else str(checkpoint.path)

    def getCallsNumber(self) -> int:
        """Return the number of runs that have ended so far, those of a checkpoint included."""
        return self._loop.calls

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
        self._loop.workers = None if executor is None else Workers(executor, workers)

    def getExecutor(self) -> Executor | None:
        """Return the executor, or None."""
        return None if self._loop.workers is None else self._loop.workers.executor

    def getDistribution(self) -> ot.Distribution:
        """Return the distribution of the inputs."""
        return ot.Distribution(self._loop.law.distribution)

    def getLevels(self) -> ot.Point:
        """Return the levels, in the order given."""
        return ot.Point(self._loop.levels.given)

    def setBlockSize(self, blockSize: int) -> None:
        """Set the number of runs that are made together, between two checks of the stopping rules."""
        self._loop.rules.block_size = integer(blockSize, "blockSize")

    def getBlockSize(self) -> int:
        """Return the number of runs that are made together."""
        return self._loop.rules.block_size

    def setMaximumOuterSampling(self, maximumOuterSampling: int) -> None:
        """Set the greatest number of blocks."""
        self._loop.rules.blocks = integer(maximumOuterSampling, "maximumOuterSampling")

    def getMaximumOuterSampling(self) -> int:
        """Return the greatest number of blocks."""
        return self._loop.rules.blocks

    def setMaximumCoefficientOfVariation(self, maximumCoefficientOfVariation: float) -> None:
        """Stop once each standard error is within this share of its estimate. Zero or less turns it off."""
        self._loop.rules.ask_for("variation", real(maximumCoefficientOfVariation, "the coefficient"))

    def getMaximumCoefficientOfVariation(self) -> float:
        """Return the relative target of precision."""
        return self._loop.rules.variation

    def setMaximumStandardDeviation(self, maximumStandardDeviation: float) -> None:
        """Stop once each standard error is within this, or meets a relative target that you set. Zero turns it off."""
        self._loop.rules.ask_for("deviation", real(maximumStandardDeviation, "the standard deviation"))

    def getMaximumStandardDeviation(self) -> float:
        """Return the absolute target of precision."""
        return self._loop.rules.deviation

    def setThreshold(self, threshold: Any, confidence: float = 0.95, *, guaranteed: bool = False) -> None:
        """Stop once every quantile is known to be below a limit, or above it. The stop reason is then ``"decided"``.

        The result's ``getVerdict`` says which. Only a target of precision that you set yourself still applies.

        Parameters
        ----------
        threshold : float, sequence of float or None
            One limit for all the cells, or one for each: infinity for a cell that has none. None turns the rule off.
        confidence : float
            That of each verdict, on its own.
        guaranteed : bool
            Stop only on a verdict that is proved for any model. SUR then draws its runs at random, and needs a hundred
            or more: see :doc:`/guaranteed`. A stream refuses the settings that allow no proof.
        """
        loop = self._loop
        limit = NO_LIMIT if threshold is None else Limit.checked(threshold, confidence, loop.labels(), guaranteed)
        loop.set_limit(limit)

    def getThreshold(self) -> ot.Point | None:
        """Return the limit of each cell, or None."""
        limit = self._loop.limit
        return None if limit.threshold is None else to_point(limit.thresholds(self._loop.labels()))

    def setRandomFailures(self, randomFailures: bool = True) -> None:
        """Vouch that failures have nothing to do with the inputs, as with a lost node. Failed runs are then left out.

        By default a failed run may hide any output, so it counts against each bound and verdict.
        """
        self._loop.set_random_failures(flag(randomFailures, "randomFailures"))

    def getRandomFailures(self) -> bool:
        """Return whether failures are declared to be chance."""
        return self._loop.random_failures

    def setMaximumTimeDuration(self, maximumTimeDuration: float) -> None:
        """Stop after the block in which this many seconds have passed. Zero or less turns it off."""
        self._loop.rules.duration = real(maximumTimeDuration, "the duration")

    def getMaximumTimeDuration(self) -> float:
        """Return the time limit, in seconds."""
        return self._loop.rules.duration

    def setConvergenceStrategy(self, convergenceStrategy: ot.HistoryStrategy) -> None:
        """Set what is kept of the history: ``ot.Compact()``, ``ot.Full()``, ``ot.Last(n)`` or ``ot.Null()``."""
        journal = self._loop.journal
        journal.history = journal.history.copy(ot.HistoryStrategy(convergenceStrategy))

    def getConvergenceStrategy(self) -> ot.HistoryStrategy:
        """Return the history. A row holds the calls, the estimates, their lower bounds and their upper bounds."""
        return self._loop.journal.history.strategy()

    def setProgressCallback(self, callback: Callable[[float], Any]) -> None:
        """Set a function that gets the percentage of the budget spent, after each block."""
        self._loop.progress.callback = _callable(callback)

    def getProgressCallback(self) -> Callable[[float], Any] | None:
        """Return the progress callback, or None."""
        return self._loop.progress.callback

    def setStopCallback(self, callback: Callable[[], Any]) -> None:
        """Set a function that is called after each block, and ends the run by returning True."""
        self._loop.rules.callback = _callable(callback)

    def getStopCallback(self) -> Callable[[], Any] | None:
        """Return the stop callback, or None."""
        return self._loop.rules.callback

    def setProgressBar(self, shown: bool = True) -> None:
        """Show a progress bar on the standard error during :meth:`run`. It needs tqdm."""
        if shown:
            bar_class()
        self._loop.progress.shows_bar = bool(shown)

    def getProgressBar(self) -> bool:
        """Return whether a progress bar is shown."""
        return self._loop.progress.shows_bar

    def __repr__(self) -> str:
        return (
            f"{type(self).__name__}(levels={self._loop.levels}, inputs={self._loop.law.dimension}, "
            f"calls={self._loop.calls}, budget={self._loop.budget}, blockSize={self.getBlockSize()})"
        )


def _callable(callback: Any) -> Any:
    if not callable(callback):
        raise TypeError(f"callback must be callable, got {callback!r}.")
    return callback
