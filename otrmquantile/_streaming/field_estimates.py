"""What an IterativeQuantile and a simulation result both let the user read."""

from collections.abc import Sequence

import numpy as np
import openturns as ot

from otrmquantile._core.arguments import component_index
from otrmquantile._core.arrays import Array
from otrmquantile._core.estimates import Estimates, html_table, standard_error
from otrmquantile._core.levels import Levels
from otrmquantile._openturns.graphs import add_estimate, empty_graph, palette
from otrmquantile._streaming.stream import Stream

_SHOWN_CELLS = 6


class FieldEstimates(Estimates):
    _stream: Stream

    @property
    def _levels(self) -> Levels:  # type: ignore[override]
        return self._stream.levels

    def _all_estimates(self) -> Array:
        return self._stream.estimates()

    def _interval_ends(self, level: float | None, confidence: float) -> Array:
        return self._stream.interval(self._levels.index(level), confidence)

    def _component_names(self) -> Sequence[str] | None:
        return self._stream.labels.cell_names()

    def getDimension(self) -> int:
        """Return the number of cells."""
        return self._stream.cells

    def getShape(self) -> tuple[int, ...]:
        """Return the shape of a run, as given or as the runs had it."""
        return self._stream.labels.shape or (self._stream.cells,)

    def getUnit(self) -> str | None:
        """Return the unit of the estimates, if the runs had one."""
        return self._stream.labels.unit

    def getDescription(self) -> ot.Description:
        """Return the names of the cells."""
        return ot.Description(self._component_names() or ot.Description.BuildDefault(self._stream.cells, "v"))

    def getMesh(self) -> ot.Mesh | None:
        """Return the mesh of the field, or None."""
        mesh = self._stream.labels.mesh
        return None if mesh is None else ot.Mesh(mesh)

    def getCounts(self) -> ot.Indices:
        """Return the number of values that each cell has had: the runs, less its missing values."""
        return ot.Indices(self._stream.tracker.counts().tolist())

    def getQuantileField(self, level: float | None = None) -> ot.Field:
        """Return the map of one level.

        Parameters
        ----------
        level : float, optional
            May be left out when there is only one.

        Returns
        -------
        :class:`openturns.Field`
            The estimates on the mesh of the runs.
        """
        return self._stream.labels.field(self._estimate(level))

    def getStandardDeviationField(self, level: float | None = None) -> ot.Field:
        """Return the map of the standard error of one level; see :meth:`getQuantileField`."""
        return self._stream.labels.field(standard_error(self._interval_ends(level, 0.95)))

    def drawQuantileFunction(self, component: int = 0) -> ot.Graph:
        """Draw one cell's estimates against the level, with their 95% intervals.

        Parameters
        ----------
        component : int
            The index of the cell.

        Returns
        -------
        :class:`openturns.Graph`
        """
        cell = component_index(component, self._stream.cells)
        self._stream.require_runs()
        values, ends = self._stream.summary(np.array([cell]))
        graph = empty_graph("Quantile function", "level", self._stream.labels.cell_name(cell))
        add_estimate(graph, self._levels.distinct, values[:, 0], ends[:, :, 0], "estimate", palette(1)[0])
        return graph

    def _repr_html_(self) -> str:
        stream = self._stream
        cells = np.unique(np.linspace(0, stream.cells - 1, _SHOWN_CELLS).round().astype(np.int64))
        values, ends = stream.summary(cells)
        errors = standard_error(ends) if stream.tracker.has_intervals else None
        names = [stream.labels.cell_name(cell) for cell in cells]
        return html_table(repr(self), self._levels.distinct, names, values, errors)
