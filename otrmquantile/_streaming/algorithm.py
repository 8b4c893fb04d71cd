"""QuantileSimulationAlgorithm."""

import os
from collections.abc import Sequence
from typing import Any

import numpy as np
import openturns as ot

from otrmquantile._campaign.algorithm import CampaignAlgorithm
from otrmquantile._campaign.history import history_graph
from otrmquantile._core.arguments import choice, integer, real
from otrmquantile._openturns.input_law import model_law_and_levels, only_levels, process_as_model
from otrmquantile._streaming.convergence import chosen_cells
from otrmquantile._streaming.importance import Importance
from otrmquantile._streaming.inputs import SAMPLINGS
from otrmquantile._streaming.knots.layout import Layout, as_dtype, as_knots_number
from otrmquantile._streaming.outer_loop import StreamLoop
from otrmquantile._streaming.result import QuantileSimulationResult
from otrmquantile._streaming.robbins_monro.scheme import RobbinsMonroScheme, as_scheme
from otrmquantile._streaming.stream import NAN_POLICIES
from otrmquantile._streaming.superquantiles import as_superquantiles


class QuantileSimulationAlgorithm(CampaignAlgorithm):
    """Quantiles of a model's output, simulated until they are precise enough. No run is stored.

    It stops when every estimate meets the coefficient of variation or the standard deviation
    asked for, or after ``getMaximumOuterSampling()`` blocks of ``getBlockSize()`` runs. The
    defaults are those of :class:`openturns.SimulationAlgorithm`: 0.1, and 1,000 runs.

    Parameters
    ----------
    function : :class:`openturns.Function` or :class:`openturns.PointToFieldFunction`
        The model. An :class:`openturns.RandomVector` or an :class:`openturns.Process` may stand for both the function
        and the distribution.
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

    _loop: StreamLoop
    _loop_type = StreamLoop

    def __init__(self, function: Any, distribution: Any = None, levels: float | Sequence[float] | None = None) -> None:
        super().__init__()
        if isinstance(function, ot.Process | ot.ProcessImplementation):
            self._loop = StreamLoop(*process_as_model(function), only_levels(distribution, levels))
            self._loop.process = ot.Process(function).getImplementation().getClassName()
        else:
            self._loop = StreamLoop(*model_law_and_levels(function, distribution, levels))
        self._loop.require_names_in_order()

    def getResult(self) -> QuantileSimulationResult:
        """Return the estimates from the runs so far."""
        return self._loop.result()

    def getFunction(self) -> Any:
        """Return the model."""
        return self._loop.model.function

    def setBlockSize(self, blockSize: int) -> None:
        """Set the number of runs that are made together, between two checks of the stopping rules.

        By default the rules are checked as the runs grow by 3%. A model that is quick, and draws no random numbers,
        then gets many runs in a call; any other gets one. :meth:`getBlockSize` is 1, and the budget counts runs.
        """
        super().setBlockSize(blockSize)
        self._loop.given.add("block_size")

    def setMaximumCallsNumber(self, maximumCallsNumber: int) -> None:
        """Set the budget of runs, whatever the block size. It replaces that of :meth:`setMaximumOuterSampling`."""
        self._loop.given_calls = integer(maximumCallsNumber, "maximumCallsNumber")

    def getMaximumCallsNumber(self) -> int:
        """Return the budget of runs."""
        return self._loop.budget

    def setMaximumOuterSampling(self, maximumOuterSampling: int) -> None:
        """Set the budget as a number of blocks. It replaces that of :meth:`setMaximumCallsNumber`."""
        super().setMaximumOuterSampling(maximumOuterSampling)
        self._loop.given_calls = None

    def getMaximumOuterSampling(self) -> int:
        """Return the greatest number of blocks."""
        return -(-self._loop.budget // self.getBlockSize())

    def setScheme(self, scheme: RobbinsMonroScheme | str | None) -> None:
        """Set one of the paper's schemes, or None for the default. After a change, :meth:`run` starts afresh.

        The paper's schemes have no standard error, so they cannot stop on precision.
        """
        self._loop.choose("scheme", as_scheme(scheme))

    def getScheme(self) -> RobbinsMonroScheme | None:
        """Return the scheme, or None for the default."""
        return self._loop.scheme

    def setSampling(self, sampling: str) -> None:
        """Set how the inputs are drawn. After a change, :meth:`run` starts afresh.

        Parameters
        ----------
        sampling : {"MonteCarlo", "Sobol"}
            Independent draws are the default, and the intervals are derived for them. Scrambled Sobol' points usually
            give a smaller error, but on some models a far greater one, which the interval does not show. With them, a
            stop on a limit and ``guaranteed=True`` are refused, and every verdict is ``"undecided"``.
        """
        self._loop.choose("sampling", choice(sampling, "sampling", SAMPLINGS))

    def getSampling(self) -> str:
        """Return ``"Sobol"`` or ``"MonteCarlo"``."""
        return self._loop.sampling

    def setImportanceDistribution(self, distribution: ot.Distribution | None) -> None:
        """Draw the inputs from another law, and weight each run by its likelihood ratio.

        After a change, :meth:`run` starts afresh.

        Parameters
        ----------
        distribution : :class:`openturns.Distribution` or None
            A law of the same inputs, which covers their support and often reaches beyond the quantile.
        """
        self._loop.importance = None if distribution is None else Importance(distribution, self._loop.law)

    def getImportanceDistribution(self) -> ot.Distribution | None:
        """Return the law that is sampled in place of that of the inputs, or None."""
        importance = self._loop.importance
        return None if importance is None else ot.Distribution(importance.law.distribution)

    def setSuperquantiles(self, superquantiles: bool) -> None:
        """Set whether to keep the sums that the result's ``getSuperquantile`` needs. By default they are not kept.

        After a change, :meth:`run` starts afresh. The rules on precision look only at the quantiles.
        """
        self._loop.choose("superquantiles", as_superquantiles(superquantiles))

    def getSuperquantiles(self) -> bool:
        """Return whether the sums for superquantiles are kept."""
        return self._loop.superquantiles

    def setKnotsNumber(self, knotsNumber: int | None) -> None:
        """Set the runs that each cell keeps, as for :class:`IterativeQuantile`. None is the default.

        After a change, :meth:`run` starts afresh.
        """
        self._loop.choose("knots", as_knots_number(knotsNumber))

    def getKnotsNumber(self) -> int:
        """Return the number of runs that each cell keeps under the default scheme."""
        return Layout.of(len(self._loop.levels.distinct), self._loop.knots).knots

    def setDtype(self, dtype: Any) -> None:
        """Set the type of those runs: ``"float64"`` or ``"float32"``. After a change, :meth:`run` starts afresh."""
        self._loop.choose("dtype", as_dtype(dtype))

    def getDtype(self) -> str:
        """Return ``"float64"`` or ``"float32"``."""
        return self._loop.dtype

    def setNanPolicy(self, nanPolicy: str) -> None:
        """Set what becomes of an exception, NaN or infinity from the model.

        Parameters
        ----------
        nanPolicy : {"raise", "omit"}
            ``"raise"``, the default, ends the study with an error, and keeps the runs before that one.
            ``"omit"`` goes on. A missing value may be any, so it counts against the bounds and the verdict of its
            cell, unless :meth:`setRandomFailures` is set.
        """
        self._loop.choose("nan_policy", choice(nanPolicy, "nanPolicy", NAN_POLICIES))

    def getNanPolicy(self) -> str:
        """Return ``"raise"`` or ``"omit"``."""
        return self._loop.nan_policy

    def setHistoryComponents(self, components: Sequence[int]) -> None:
        """Choose the cells that the history records, and clear it.

        By default these are all the cells or, beyond 512 estimates, cells evenly spread.
        """
        cells = chosen_cells(components, self._loop.model.cells)
        if not np.array_equal(cells, self._loop.recorded_cells):
            self._loop.recorded_cells = cells
            self._loop.journal.history.clear()

    def getHistoryComponents(self) -> ot.Indices:
        """Return the cells that the history records."""
        return ot.Indices(self._loop.recorded_cells.tolist())

    def setCheckpoint(self, path: str | os.PathLike[str] | None, interval: float = 30.0) -> None:
        """Keep the study in a file, and resume it if the file exists.

        The sampling, the limit and the settings of the estimator are those of the file, unless you set them.

        Parameters
        ----------
        path : str or Path or None
            The file. None turns saving off.
        interval : float
            The least time between two saves, in seconds. The study is also saved when :meth:`run` ends.
        """
        if real(interval, "interval") < 0:
            raise ValueError(f"interval must be a number of seconds, got {interval}.")
        self._loop.journal.open(path, self._loop.law, self._loop.resume)
        self._loop.save_interval = interval

    def getCheckpointInterval(self) -> float:
        """Return the least time between two saves, in seconds."""
        return self._loop.save_interval

    def drawQuantileConvergence(self, component: int | None = None) -> ot.Graph:
        """Draw one cell's estimates and their 95% intervals against the number of calls.

        Parameters
        ----------
        component : int, optional
            One of :meth:`getHistoryComponents`. By default, the least precise of them.

        Returns
        -------
        :class:`openturns.Graph`
        """
        loop, advice = self._loop, " Call setHistoryComponents before run() to choose them."
        rows, levels = loop.journal.history.rows(), loop.levels.distinct
        return history_graph(rows, levels, loop.recorded_cells, component, loop.labels(), advice)
