"""Estimates that come back with the labels of the runs."""

from collections.abc import Sequence

import openturns as ot

from otrmquantile._core.estimates import Estimates, standard_error
from otrmquantile._intake.labels import Labels


class LabelledEstimates(Estimates):
    @property
    def _labels(self) -> Labels:
        raise NotImplementedError

    def _component_names(self) -> Sequence[str] | None:
        return self._labels.cell_names()

    def getDimension(self) -> int:
        """Return the number of cells."""
        return self._labels.cells

    def getShape(self) -> tuple[int, ...]:
        """Return the shape of a run, as given or as the runs had it."""
        return self._labels.shape or (self._labels.cells,)

    def getUnit(self) -> str | None:
        """Return the unit of the estimates, if the runs had one."""
        return self._labels.unit

    def getDescription(self) -> ot.Description:
        """Return the names of the cells."""
        return ot.Description(self._component_names() or ot.Description.BuildDefault(self._labels.cells, "v"))

    def getMesh(self) -> ot.Mesh | None:
        """Return the mesh of the field, or None."""
        mesh = self._labels.mesh
        return None if mesh is None else ot.Mesh(mesh)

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
        return self._labels.field(self._estimate(level))

    def getStandardDeviationField(self, level: float | None = None) -> ot.Field:
        """Return the map of the standard error of one level; see :meth:`getQuantileField`."""
        return self._labels.field(standard_error(self._interval_ends(level, 0.95)))
