"""IterativeQuantile."""

import os
from collections.abc import Sequence
from typing import Any

import numpy as np
import openturns as ot

from otrmquantile._campaign.history import History
from otrmquantile._campaign.stopping import Rules
from otrmquantile._core.arguments import choice, real
from otrmquantile._core.levels import Levels
from otrmquantile._intake.labels import labels_for
from otrmquantile._openturns.subclassing import PythonObject
from otrmquantile._storage import archive
from otrmquantile._storage.contents import Contents
from otrmquantile._storage.pickling import Picklable, loaded
from otrmquantile._streaming.convergence import Convergence, chosen_cells, usual_cells
from otrmquantile._streaming.field_estimates import FieldEstimates
from otrmquantile._streaming.inlet import Inlet
from otrmquantile._streaming.knots.layout import Layout
from otrmquantile._streaming.robbins_monro.scheme import RobbinsMonroScheme
from otrmquantile._streaming.robbins_monro.tracker import NO_INTERVAL
from otrmquantile._streaming.saving import stream_contents, stream_from
from otrmquantile._streaming.stream import NAN_POLICIES, Stream, chosen_scheme
from otrmquantile._streaming.superquantiles import as_superquantiles
from otrmquantile._streaming.weights import as_weighting


class IterativeQuantile(FieldEstimates, Picklable, PythonObject, ot.IterativeAlgorithmImplementation):
    """Quantiles of every cell of a field, in one pass over runs that are never stored.

    Each cell keeps a few dozen of its runs with their ranks, and only counts the others. The estimates are
    exact while the runs are few, and from then on about as accurate as if every run had been kept.
    Infinity is an ordinary value. The runs must be independent and come in random order.

    Parameters
    ----------
    levels : float or sequence of float
        The levels of the quantiles, strictly between 0 and 1.
    dimension : int or sequence of int
        The number of cells in a run, or the shape of a run. Its cells are then in C order.
    scheme : :class:`RobbinsMonroScheme` or str, optional
        One of the paper's recursions, in place of the default.
    nanPolicy : {"raise", "omit"}
        Whether NaN or a masked value is an error, or is left out of its own cell only.
    weighting : {"relative", "importance"}, optional
        For runs that come with weights. Relative ones only count against each other. Those of importance
        sampling are likelihood ratios, whose mean is known to be 1.
    superquantiles : bool
        Whether to keep the sums that :meth:`getSuperquantile` needs: 50 more bytes for each level and cell, or 90
        with weights. By keyword only, as the next two are.
    knotsNumber : int, optional
        The runs that each cell keeps, from 8 to 4,096. Fewer take less memory and time, and give wider intervals.
        Allow at least five for each level, unless the levels lie close together. By default, 32 for up to three levels.
    dtype : {"float64", "float32"}
        The type of those runs. With ``"float32"``, other runs are rounded, and one out of its range is refused.

    Examples
    --------
    >>> import openturns as ot
    >>> import otrmquantile as otq
    >>> ot.RandomGenerator.SetSeed(0)
    >>> estimator = otq.IterativeQuantile([0.5, 0.95], dimension=2)
    >>> for _ in range(100):
    ...     estimator.increment(ot.Normal([0.0, 10.0], [1.0, 1.0]).getSample(100))
    >>> [round(value, 1) for value in estimator.getQuantile(0.95)]
    [1.6, 11.6]
    >>> estimator.getConfidenceInterval(0.5).contains([0.0, 10.0])
    True
    """

    _own_attributes = ("_inlet",)

    def __init__(
        self,
        levels: float | Sequence[float],
        dimension: int | Sequence[int] = 1,
        scheme: RobbinsMonroScheme | str | None = None,
        nanPolicy: str = "raise",
        weighting: str | None = None,
        *,
        superquantiles: bool = False,
        knotsNumber: int | None = None,
        dtype: Any = "float64",
    ) -> None:
        super().__init__()
        policy = choice(nanPolicy, "nanPolicy", NAN_POLICIES)
        labels, checked = labels_for(dimension), Levels(levels)
        stream = Stream(
            checked,
            labels.cells,
            chosen_scheme(checked, scheme, knotsNumber, dtype),
            policy,
            as_weighting(weighting, scheme),
            as_superquantiles(superquantiles),
        )
        stream.labels = labels
        self._inlet = Inlet(stream)

    @property
    def _stream(self) -> Stream:  # type: ignore[override]
        return self._inlet.stream

    def increment(self, data: Any, weights: Any = None) -> None:
        """Take one run, or a block of runs.

        How a stream is split into blocks does not change the result. If the data are
        refused, nothing changes. The labels and the unit of the first run are remembered:
        later runs are aligned to them, or refused. Masked and fill values are missing ones.

        Parameters
        ----------
        data : float, Point, Sample, Field, ProcessSample or array-like
            A block has a row per run; further axes are flattened. A 1-D array or list is one
            run, unless the dimension is 1: it is then that many runs. Any other array is one run
            if it cannot be a block. The cells of a field are
            the components of its first vertex, then those of the second, and so on.
        weights : float or array-like, optional
            If there is a weighting: one for each run or, with the shape of the data, one for each run and cell.
            Each call may do either. Zero is allowed. Those of a pandas or xarray object are aligned by label.

        Warns
        -----
        StreamOrderWarning
            If the runs are plainly not in random order. Small runs are tested a few dozen or hundred at a time.
        """
        self._inlet.feed(data, weights)

    def merge(self, other: "IterativeQuantile") -> None:
        """Take in the runs of an estimator that an independent job has fed.

        Jobs of any number and size may be merged, in a chain or a tree. The result can be fed further.

        Parameters
        ----------
        other : :class:`IterativeQuantile` or :class:`QuantileSimulationResult`
            With the same levels, dimension, scheme, weighting, NaN policy, ``superquantiles``, ``knotsNumber`` and
            ``dtype``. It does not change.

        Raises
        ------
        ValueError
            If a job is in both already, or if they share runs, as jobs with one seed do. Nothing changes then.

        Examples
        --------
        >>> import otrmquantile as otq
        >>> first, second = otq.IterativeQuantile(0.5), otq.IterativeQuantile(0.5)
        >>> first.increment([4, 1])
        >>> second.increment([9, 2, 3])
        >>> first.merge(second)
        >>> print(first.getQuantile())
        [3]
        """
        if not isinstance(other, FieldEstimates):
            raise TypeError(f"other must be an IterativeQuantile, got {other!r}.")
        if other is self:
            raise ValueError("An estimator cannot be merged with itself: its runs would count twice.")
        before, convergence = self._stream, self._inlet.convergence
        self._inlet = Inlet(before.merged(other._stream), convergence)
        if convergence:
            convergence.review(self._stream, before.runs)

    def hasConverged(self, coefficientOfVariation: float | None = None, standardDeviation: float | None = None) -> bool:
        """Return whether every estimate is precise enough, by the rule of :class:`QuantileSimulationAlgorithm`.

        It is never so before 100 runs, with 10 beyond each level. A cell that has had no value has no say.

        Parameters
        ----------
        coefficientOfVariation, standardDeviation : float, optional
            Each standard error must be within that share of its estimate, or within that size. With neither, the
            first is that of :class:`openturns.SimulationAlgorithm`: 0.1.

        Examples
        --------
        >>> import openturns as ot
        >>> import otrmquantile as otq
        >>> ot.RandomGenerator.SetSeed(0)
        >>> estimator = otq.IterativeQuantile(0.95)
        >>> while not estimator.hasConverged(standardDeviation=0.05):
        ...     estimator.increment(ot.Normal().getSample(100))
        >>> estimator.getStandardDeviation()[0] <= 0.05
        True
        """
        stream, rules = self._stream, Rules.usual()
        if not stream.tracker.has_intervals:
            raise NotImplementedError(NO_INTERVAL)
        if coefficientOfVariation is not None:
            rules.ask_for("variation", real(coefficientOfVariation, "coefficientOfVariation"))
        if standardDeviation is not None:
            rules.ask_for("deviation", real(standardDeviation, "standardDeviation"))
        if rules.asked and not rules.has_own_target:
            raise ValueError("No estimate can meet a target of zero or less. Pass a positive one, such as 0.01.")
        stream.require_no_fault()
        return self._inlet.precision.is_reached(stream, rules)

    def setConvergenceStrategy(self, strategy: ot.HistoryStrategy, components: Sequence[int] | None = None) -> None:
        """Keep a history of the estimates from now on. By default none is kept, and nothing is spent on it.

        A record is made after each call of :meth:`increment` or :meth:`merge`, but only as the runs grow by about 3%.

        Parameters
        ----------
        strategy : :class:`openturns.HistoryStrategy`
            ``ot.Compact()``, ``ot.Full()``, ``ot.Last(n)`` or ``ot.Null()``. It is given the records so far.
        components : sequence of int, optional
            The cells to record. A change clears the history. By default these are all the cells or, beyond 512
            estimates, cells evenly spread.
        """
        stream, old, history = self._stream, self._inlet.convergence, History(strategy)
        cells = old.cells if old else usual_cells(stream.cells, len(stream.levels.distinct))
        if components is not None:
            cells = chosen_cells(components, stream.cells)
        if old and np.array_equal(cells, old.cells):
            history = old.history.copy(strategy)
        self._inlet = Inlet(stream, Convergence(history, cells) if history.keeps_records else None)

    def getConvergenceStrategy(self) -> ot.HistoryStrategy:
        """Return the history. A row holds the runs, the estimates, their lower bounds and their upper bounds."""
        convergence = self._inlet.convergence
        return convergence.history.strategy() if convergence else ot.HistoryStrategy(ot.Null())

    def drawQuantileConvergence(self, component: int | None = None) -> ot.Graph:
        """Draw one cell's estimates and their 95% intervals against the number of runs.

        Parameters
        ----------
        component : int, optional
            One of those that :meth:`setConvergenceStrategy` records. By default, the least precise of them.

        Returns
        -------
        :class:`openturns.Graph`
        """
        stream, convergence = self._stream, self._inlet.convergence
        if convergence is None:
            raise RuntimeError("There is no history: call setConvergenceStrategy(ot.Compact()) before the runs.")
        stream.require_runs()
        stream.require_no_fault()
        return convergence.graph(stream, component)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the whole state to a file, atomically. :meth:`Load` reads it back."""
        archive.write(archive.as_path(path), "IterativeQuantile", self._saved())

    @classmethod
    def Load(cls, path: str | os.PathLike[str]) -> "IterativeQuantile":
        """Read a file of :meth:`save`, or the checkpoint of a :class:`QuantileSimulationAlgorithm`.

        The file holds only arrays and JSON, so reading it runs no code.
        """
        return loaded(cls, path, ["IterativeQuantile", "QuantileSimulationAlgorithm"])

    def _saved(self) -> Contents:
        contents = stream_contents(self._stream) | Contents(self._saved_name(), {})
        return contents | self._inlet.convergence.saved() if self._inlet.convergence else contents

    def _restore(self, contents: Contents) -> None:
        self._start_named(contents.header)
        stream = stream_from(contents)
        self._inlet = Inlet(stream, Convergence.from_saved(contents, stream.cells))

    def getIterationNumber(self) -> int:
        """Return the number of runs taken."""
        return self._inlet.runs

    def getScheme(self) -> RobbinsMonroScheme | None:
        """Return the scheme, or None for the default."""
        return self._stream.paper_scheme

    def getNanPolicy(self) -> str:
        """Return ``"raise"`` or ``"omit"``."""
        return self._stream.nan_policy

    def getWeighting(self) -> str | None:
        """Return ``"relative"``, ``"importance"`` or None."""
        return self._stream.weighting

    def setMesh(self, mesh: ot.Mesh) -> None:
        """Set the mesh for :meth:`getQuantileField`, when the runs come as plain arrays."""
        self._stream.labels = self._stream.labels.with_mesh(mesh)

    def setDescription(self, description: Sequence[str]) -> None:
        """Name the cells or, if there is a mesh, the components of the field."""
        self._stream.labels = self._stream.labels.with_names(description)

    def __repr__(self) -> str:
        stream = self._stream
        settings = [f"levels={stream.levels}", f"dimension={stream.cells}"]
        if stream.paper_scheme is not None:
            settings.append(f"scheme={stream.paper_scheme!r}")
        elif stream.scheme != Layout.of(len(stream.levels.distinct)):
            settings.append(f"knotsNumber={stream.knots_number}, dtype={stream.dtype!r}")
        if stream.weighting is not None:
            settings.append(f"weighting={stream.weighting!r}")
        if stream.has_superquantiles:
            settings.append("superquantiles=True")
        settings += [f"nanPolicy={stream.nan_policy!r}", f"runs={stream.runs}"]
        return f"{type(self).__name__}({', '.join(settings)}{self._preview()})"
