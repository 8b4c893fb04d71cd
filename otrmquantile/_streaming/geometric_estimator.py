"""IterativeGeometricQuantile."""

import os
from collections.abc import Sequence
from typing import Any

import numpy as np
import openturns as ot

from otrmquantile._core.arguments import integer
from otrmquantile._core.conversions import to_point
from otrmquantile._intake.labels import labels_contents, labels_for, labels_from
from otrmquantile._intake.reading import read_runs
from otrmquantile._intake.values import has_unfit
from otrmquantile._openturns.signals import uninterrupted
from otrmquantile._openturns.subclassing import PythonObject
from otrmquantile._storage import archive
from otrmquantile._storage.contents import Contents
from otrmquantile._storage.pickling import Picklable
from otrmquantile._streaming.robbins_monro.geometric import GeometricTracker

_KIND, _LARGEST = "IterativeGeometricQuantile", 1e290


class IterativeGeometricQuantile(Picklable, PythonObject, ot.IterativeAlgorithmImplementation):
    r"""A typical curve or field, which outliers cannot drag and whose cells belong together.

    It minimises :math:`E(\|Y - q\| + u \cdot (Y - q))` in one pass, and follows a shift, a rotation or a change
    of unit of the runs. These must be independent, and come in random order.

    Parameters
    ----------
    dimension : int or sequence of int
        The number of cells in a run, or the shape of a run.
    direction : sequence of float, optional
        :math:`u`, of norm under 1. The nearer to 1, the farther out that way. By default it is zero: the median.

    Examples
    --------
    >>> import otrmquantile as otq
    >>> estimator = otq.IterativeGeometricQuantile(2)
    >>> estimator.increment([[0, 0], [2, 0], [1, 1], [1, -1], [1, 0], [1e30, 1e30]])
    >>> estimator.increment([1, 0])
    >>> [abs(round(value, 6)) for value in estimator.getQuantile()]
    [1.0, 0.0]
    """

    _own_attributes = ("_labels", "_tracker")

    def __init__(self, dimension: int | Sequence[int], direction: Any = None) -> None:
        super().__init__()
        self._labels, pull = labels_for(dimension), np.empty(0)
        if direction is not None:
            if np.size(direction) != self._labels.cells:
                raise ValueError(f"direction must have {self._labels.cells} values, got {np.size(direction)}.")
            rows, self._labels = read_runs(direction, self._labels, is_first=True)
            if not np.linalg.norm(pull := rows.flatten()) < 1:
                raise ValueError(f"direction must have a norm under 1, got {np.linalg.norm(pull):g}.")
        self._tracker = GeometricTracker(self._labels.cells, pull)

    def increment(self, data: Any) -> None:
        """Take one run, or a block of runs, as :meth:`IterativeQuantile.increment` does. No value may be missing."""
        runs, labels = read_runs(data, self._labels, is_first=self._tracker.runs == 0)
        if has_unfit(runs, omit_nan=False, largest=_LARGEST):
            run, cell = np.argwhere(~(np.abs(runs) <= _LARGEST))[0]
            found = "NaN or a masked value" if np.isnan(runs[run, cell]) else runs[run, cell]
            raise ValueError(f"Got {found} at run {run}, cell {cell}. A distance needs a finite value in every cell.")
        with uninterrupted():
            self._labels = labels
            for values in runs:
                self._tracker.take(values)

    def getQuantile(self) -> ot.Point:
        """Return the estimate, with a value per cell."""
        if self._tracker.runs == 0:
            raise RuntimeError("There is no estimate before the first run.")
        return to_point(self._tracker.estimate())

    def getQuantileField(self) -> ot.Field:
        """Return the estimate on the mesh of the runs."""
        return self._labels.field(np.asarray(self.getQuantile()))

    def getDirection(self) -> ot.Point:
        """Return the direction."""
        return to_point(self._tracker.direction if len(self._tracker.direction) else np.zeros(self._labels.cells))

    def getDimension(self) -> int:
        """Return the number of cells."""
        return self._labels.cells

    def getIterationNumber(self) -> int:
        """Return the number of runs taken."""
        return self._tracker.runs

    def setMesh(self, mesh: ot.Mesh) -> None:
        """Set the mesh for :meth:`getQuantileField`, when the runs come as plain arrays."""
        self._labels = self._labels.with_mesh(mesh)

    def getMesh(self) -> ot.Mesh | None:
        """Return the mesh of the field, or None."""
        return None if self._labels.mesh is None else ot.Mesh(self._labels.mesh)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the whole state to a file, atomically. :meth:`Load` reads it back."""
        archive.write(archive.as_path(path), _KIND, self._saved())

    @classmethod
    def Load(cls, path: str | os.PathLike[str]) -> "IterativeGeometricQuantile":
        """Read a file of :meth:`save`."""
        return archive.loaded(cls, path, [_KIND])

    def _saved(self) -> Contents:
        header = self._saved_name() | {"dimension": self._labels.cells}
        return self._tracker.saved() | labels_contents(self._labels) | Contents(header, {})

    def _restore(self, contents: Contents) -> None:
        self._start_named(contents.header)
        self._labels = labels_from(contents, integer(contents.header["dimension"], "dimension"))
        self._tracker = GeometricTracker.from_saved(contents, self._labels.cells)

    def __repr__(self) -> str:
        return f"{type(self).__name__}(dimension={self._labels.cells}, runs={self._tracker.runs})"
