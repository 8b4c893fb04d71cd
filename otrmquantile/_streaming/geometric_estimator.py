"""IterativeGeometricQuantile."""

import os
from collections.abc import Sequence
from typing import Any

import numpy as np
import openturns as ot

from otrmquantile._core.arguments import choice, integer
from otrmquantile._core.conversions import to_point
from otrmquantile._core.report import preview
from otrmquantile._intake.export import as_dataset, as_frame
from otrmquantile._intake.labels import labels_contents, labels_for, labels_from
from otrmquantile._intake.reading import read_runs
from otrmquantile._intake.values import has_unfit
from otrmquantile._intake.weights import read_weighted_runs
from otrmquantile._openturns.signals import uninterrupted
from otrmquantile._openturns.subclassing import PythonObject
from otrmquantile._storage import archive
from otrmquantile._storage.contents import Contents
from otrmquantile._storage.pickling import Picklable, loaded
from otrmquantile._streaming.robbins_monro.geometric import GeometricTracker
from otrmquantile._streaming.stream import NAN_POLICIES

_KIND = "IterativeGeometricQuantile"
_LARGEST = 1e290  # leaves room for a distance over any number of cells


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
    nanPolicy : {"raise", "omit"}
        Whether NaN or a masked value is an error, or is left out. A run then moves only the cells that it has,
        and its distance is measured on them. Whether a value is missing must not depend on that value.

    Examples
    --------
    >>> import otrmquantile as otq
    >>> estimator = otq.IterativeGeometricQuantile(2)
    >>> estimator.increment([[0, 0], [2, 0], [1, 1], [1, -1], [1, 0], [1e30, 1e30]])
    >>> estimator.increment([1, 0])
    >>> [abs(round(value, 6)) for value in estimator.getQuantile()]
    [1.0, 0.0]
    """

    _own_attributes = ("_labels", "_nan_policy", "_tracker")

    def __init__(self, dimension: int | Sequence[int], direction: Any = None, nanPolicy: str = "raise") -> None:
        super().__init__()
        self._nan_policy = choice(nanPolicy, "nanPolicy", NAN_POLICIES)
        self._labels, pull = labels_for(dimension), np.empty(0)
        if direction is not None:
            if np.size(direction) != self._labels.cells:
                raise ValueError(f"direction must have {self._labels.cells} values, got {np.size(direction)}.")
            rows, self._labels = read_runs(direction, self._labels, is_first=True)
            if not np.linalg.norm(pull := rows.flatten()) < 1:
                raise ValueError(f"direction must have a norm under 1, got {np.linalg.norm(pull):g}.")
        self._tracker = GeometricTracker(self._labels.cells, pull)

    def increment(self, data: Any, weights: Any = None) -> None:
        """Take one run, or a block of runs, as :meth:`IterativeQuantile.increment` does.

        Parameters
        ----------
        data : array-like
            The run or runs. If any of them is refused, none is taken.
        weights : float or sequence of float, optional
            One for each run, 1 by default. They only count against each other, and may be zero.
        """
        omits = self._nan_policy == "omit"
        runs, labels, weights = read_weighted_runs(data, weights, self._labels, self._tracker.runs == 0, omits)
        if weights is not None and weights.ndim > 1:
            raise ValueError(
                f"Got weights of shape {weights.shape}, for each run and cell. "
                "A geometric quantile takes a run as a whole: pass one weight for each run."
            )
        if has_unfit(runs, omit_nan=omits, largest=_LARGEST):
            run, cell = np.argwhere(np.abs(runs) > _LARGEST if omits else ~(np.abs(runs) <= _LARGEST))[0]
            found, advice = runs[run, cell], f"A distance needs finite values, under {_LARGEST:g} in size."
            if np.isnan(found):
                found, advice = "NaN or a masked value", "To leave missing values out, pass nanPolicy='omit'."
            raise ValueError(f"Got {found} at run {run}, cell {cell}. {advice}")
        with uninterrupted():
            self._labels = labels
            for index, values in enumerate(runs):
                self._tracker.take(values, 1.0 if weights is None else float(weights[index]))

    def getQuantile(self) -> ot.Point:
        """Return the estimate, with a value per cell: NaN where no run of positive weight has had one."""
        if self._tracker.runs == 0:
            raise RuntimeError("There is no estimate before the first run.")
        return to_point(self._tracker.estimate())

    def getQuantileField(self) -> ot.Field:
        """Return the estimate on the mesh of the runs."""
        return self._labels.field(np.asarray(self.getQuantile()))

    def asDataset(self) -> Any:
        """Return the estimate as the ``quantile`` of an :class:`xarray.Dataset`, with the labels of the runs."""
        return as_dataset(self._labels, [], {"quantile": np.array(self.getQuantile())}, {})

    def asDataFrame(self) -> Any:
        """Return :meth:`asDataset` as a :class:`pandas.DataFrame`, with a row for each cell."""
        return as_frame(self._labels, [], {"quantile": np.array(self.getQuantile())}, {})

    def getDirection(self) -> ot.Point:
        """Return the direction."""
        return to_point(self._tracker.direction if len(self._tracker.direction) else np.zeros(self._labels.cells))

    def getNanPolicy(self) -> str:
        """Return ``"raise"`` or ``"omit"``."""
        return self._nan_policy

    def getDimension(self) -> int:
        """Return the number of cells."""
        return self._labels.cells

    def getIterationNumber(self) -> int:
        """Return the number of runs taken, with those of zero weight."""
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
        return loaded(cls, path, [_KIND])

    def _saved(self) -> Contents:
        header = self._saved_name() | {"dimension": self._labels.cells, "nanPolicy": self._nan_policy}
        return self._tracker.saved() | labels_contents(self._labels) | Contents(header, {})

    def _restore(self, contents: Contents) -> None:
        self._start_named(contents.header)
        self._labels = labels_from(contents, integer(contents.header["dimension"], "dimension"))
        self._nan_policy = choice(contents.header["nanPolicy"], "nanPolicy", NAN_POLICIES)
        self._tracker = GeometricTracker.from_saved(contents, self._labels.cells)

    def __repr__(self) -> str:
        quantile = f", quantile={preview(self._tracker.estimate())}" if self._tracker.runs else ""
        return f"{type(self).__name__}(dimension={self._labels.cells}, runs={self._tracker.runs}{quantile})"
