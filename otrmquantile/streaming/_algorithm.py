"""QuantileSimulationAlgorithm."""

import copy
import weakref
from collections.abc import Generator, Sequence
from typing import Any

import numpy as np
import openturns as ot

from .._common.arguments import choice, component_index
from .._common.estimates import standard_error
from .._common.graphs import convergence_graph
from .._common.history import split_rows
from .._common.input_law import draw_seed
from .._common.model import Model
from .._common.simulation import Simulation
from ._inputs import SAMPLINGS, InputSequence
from ._labels import Labels
from ._paper import NO_INTERVAL
from ._result import QuantileSimulationResult
from ._scheme import RobbinsMonroScheme, as_scheme
from ._storage import Indices
from ._stream import NAN_POLICIES, Stream

_HISTORY_VALUES = 512  # estimates in a record of the history
_REVIEW_GROWTH = 1.02  # reading the estimates costs more than a run of a cheap model
_FEWEST_RUNS, _FEWEST_IN_TAIL = 100, 10  # before a standard error is trusted
_CELLS_AT_A_TIME = 2**14


class QuantileSimulationAlgorithm(Simulation):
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

    def __init__(self, function: Any, distribution: ot.Distribution, levels: float | Sequence[float]) -> None:
        super().__init__(distribution, levels)
        self._model = Model(function, self._law.dimension)
        self._scheme: RobbinsMonroScheme | None = None
        self._sampling = "Sobol"
        self._nan_policy = "raise"
        self._stream: Stream | None = None
        self._inputs: InputSequence | None = None
        self._readers: weakref.WeakSet[QuantileSimulationResult] = weakref.WeakSet()
        recorded = min(self._model.cells, max(1, _HISTORY_VALUES // len(self._levels.distinct)))
        self._recorded_cells = np.linspace(0, self._model.cells - 1, recorded).round().astype(np.int64)
        self._recorded_calls = 0
        self._laggard = 0  # the cell that last held convergence back

    def getFunction(self) -> Any:
        """Return the model."""
        return self._model.function

    def setScheme(self, scheme: RobbinsMonroScheme | str | None) -> None:
        """Set one of the paper's schemes, or None for the default. After a change, :meth:`run` starts afresh.

        The paper's schemes have no standard error, so they cannot stop on precision.
        """
        self._scheme = as_scheme(scheme)

    def getScheme(self) -> RobbinsMonroScheme | None:
        """Return the scheme, or None for the default."""
        return self._scheme

    def setSampling(self, sampling: str) -> None:
        """Set how the inputs are drawn. After a change, :meth:`run` starts afresh.

        Parameters
        ----------
        sampling : {"Sobol", "MonteCarlo"}
            Scrambled Sobol' points, the default, give a smaller error. The intervals are those
            of independent runs either way, so with Sobol' points they are conservative.
        """
        self._sampling = choice(sampling, "sampling", SAMPLINGS)

    def getSampling(self) -> str:
        """Return ``"Sobol"`` or ``"MonteCarlo"``."""
        return self._sampling

    def setNanPolicy(self, nanPolicy: str) -> None:
        """Set whether NaN in an output is an error (``"raise"``, the default) or is left out (``"omit"``)."""
        self._nan_policy = choice(nanPolicy, "nanPolicy", NAN_POLICIES)

    def getNanPolicy(self) -> str:
        """Return ``"raise"`` or ``"omit"``."""
        return self._nan_policy

    def setHistoryComponents(self, components: Sequence[int]) -> None:
        """Choose the cells that the history records, and clear it.

        By default these are all the cells or, beyond 512 estimates, cells evenly spread.
        """
        cells = [component_index(component, self._model.cells) for component in components]
        if not cells:
            raise ValueError("components is empty. To keep no history, use setConvergenceStrategy(ot.Null()).")
        self._recorded_cells = np.unique(cells)
        self._history.clear()

    def getHistoryComponents(self) -> ot.Indices:
        """Return the cells that the history records."""
        return ot.Indices(self._recorded_cells.tolist())

    def getResult(self) -> QuantileSimulationResult:
        """Return the estimates from the runs so far."""
        if self._stream is None or self._stream.runs == 0:
            raise RuntimeError("There is no result yet: call run() first.")
        result = QuantileSimulationResult(self._stream, self._stop_reason)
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

    def _budget(self) -> int:
        return int(self.getMaximumOuterSampling() * self.getBlockSize())

    def _has_precision_target(self) -> bool:
        return self._scheme is None and super()._has_precision_target()

    def _prepare(self) -> None:
        if self._scheme is not None and self._precision_asked and super()._has_precision_target():
            raise ValueError(f"A target precision is set. {NO_INTERVAL}")
        stream, inputs = self._stream, self._inputs
        if stream is None or inputs is None or (stream.scheme, inputs.sampling) != (self._scheme, self._sampling):
            stream = Stream(self._levels, self._model.cells, self._scheme, self._nan_policy)
            stream.labels = self._labels()
            self._inputs = InputSequence(self._law, self._sampling, draw_seed())
            self._stream, self._recorded_calls = stream, 0
            self._history.clear()
        stream.nan_policy = self._nan_policy

    def _blocks(self) -> Generator[None, None, None]:
        assert self._inputs is not None
        while (start := self._calls()) < self._budget():
            outputs = self._model(self._inputs.take(start, min(start + self.getBlockSize(), self._budget())))
            self._own_stream().feed(outputs)
            if self._calls() >= min(self._recorded_calls * _REVIEW_GROWTH, self._budget()):
                self._record()
            yield

    def _own_stream(self) -> Stream:
        """The stream, copied first if a result still reads it: most studies never pay for a copy."""
        assert self._stream is not None
        if self._readers:
            self._stream = copy.deepcopy(self._stream)
            self._readers.clear()
        return self._stream

    def _record(self) -> None:
        assert self._stream is not None
        self._history.store(self._calls(), *self._stream.summary(self._recorded_cells))
        self._recorded_calls = self._calls()

    def _finish(self) -> None:
        if self._calls() > self._recorded_calls:
            self._record()

    def _is_precise(self) -> bool:
        if self._calls() != self._recorded_calls or self._calls() < self._trusted_count():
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
