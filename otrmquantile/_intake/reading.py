"""The one reader of runs: whatever a user passes becomes rows of cells, in the order and the unit of the first run."""

import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import openturns as ot

from otrmquantile._core.arrays import Array, Indices, plain_numbers
from otrmquantile._intake.axes import POSITIONAL, Axis, are_automatic
from otrmquantile._intake.containers import Unpacked, digest, is_labelled, unpacked
from otrmquantile._intake.coordinates import borne_out, coordinates_of
from otrmquantile._intake.labels import NAMED_CELLS, Labels
from otrmquantile._intake.values import as_runs


class RunAxes(NamedTuple):
    """The axes along which a block has its runs: nearly always one. Their labels are none at all if it has none."""

    axes: tuple[Axis, ...]
    shape: tuple[int, ...]

    @staticmethod
    def plain(count: int) -> "RunAxes":
        return RunAxes((), (count,))

    @property
    def count(self) -> int:  # type: ignore[override]
        return math.prod(self.shape)

    def order_of(self, other: "RunAxes", what: str) -> Indices:
        """For each of our runs, its row among as many others."""
        rows: Indices = np.arange(self.count)
        names = [axis.name for axis in other.axes]
        if not self.axes or len(self.axes) != len(other.axes):
            return rows
        by_name = None not in names and set(names) == {axis.name for axis in self.axes}
        places = [names.index(axis.name) for axis in self.axes] if by_name else list(range(len(names)))
        rows = rows.reshape(other.shape[: len(places)]).transpose(places)
        for index, place in enumerate(places):
            order = self.axes[index].order_of(other.axes[place], what, "the runs")
            rows = rows if order is None else rows.take(order, index)
        return rows.ravel()


class Block(NamedTuple):
    """Runs that have been read."""

    runs: Array  # a row per run, which may share the caller's memory
    labels: Labels  # with what the data have added to them
    run_axes: RunAxes


def read_runs(data: Any, labels: Labels, is_first: bool, omits: bool = False) -> tuple[Array, Labels]:
    """The runs and the labels of :func:`read_block`."""
    return read_block(data, labels, is_first, omits)[:2]


def read_block(data: Any, labels: Labels, is_first: bool, omits: bool = False, dtype: str = "float64") -> Block:
    """The runs as float64, but for a plain array of the type ``dtype``, which is not copied.

    ``omits`` says whether values may be missing. If so, labelled data may lack some cells altogether.
    """
    if (numbers := plain_numbers(data)) is not None:
        data = numbers
    is_plain = type(data) is np.ndarray and (data.dtype == np.float64 or data.dtype == dtype)
    if is_plain and data.ndim in (1, 2) and (data.shape[-1] == labels.cells or data.ndim == 1 == labels.cells):
        runs = as_runs(data.reshape(-1, labels.cells))
    elif isinstance(data, ot.ProcessSample):
        runs, labels = _one_by_one([data.getField(index) for index in range(len(data))], labels, is_first, omits)
    elif isinstance(data, list | tuple) and any(map(is_labelled, data)):
        runs, labels = _one_by_one(data, labels, is_first, omits)
    else:
        # Making up a million names takes longer than counting the run.
        reads_description = is_first or labels.has_keys or labels.cells <= NAMED_CELLS
        return read_unpacked(unpacked(data, labels.unit, reads_description), labels, omits)
    return Block(runs, labels, RunAxes.plain(len(runs)))


def read_unpacked(found: Unpacked, labels: Labels, omits: bool) -> Block:
    if found.values.size == 0 and found.values.shape[0] == 0:
        return Block(as_runs(np.empty((0, labels.cells))), labels, RunAxes.plain(0))
    found, run_axes = _with_runs_first(_completed(found, labels) if omits and found.axes else found, labels)
    values, labels = _aligned(found, labels.with_unit(found.unit).with_mesh_of_runs(found.mesh))
    return Block(as_runs(values.reshape(len(values), labels.cells)), labels, run_axes)


def _completed(found: Unpacked, labels: Labels) -> Unpacked:
    """With NaN for the labels that it lacks."""
    known = labels.axes or ((Axis.of(labels.names),) if len(labels.names) == labels.cells > 1 else ())
    values, axes, names, grids = found.values, list(found.axes), [axis.name for axis in found.axes], found.grids
    for from_the_end, own in enumerate(reversed(known[-len(axes) :]), 1):
        place = names.index(own.name) if own.name in filter(None, names) else len(axes) - from_the_end
        if (lacking := own.lacking_in(axes[place])) is not None:
            widths = [(0, len(lacking) * (axis == place)) for axis in range(values.ndim)]
            values = np.pad(values, widths, constant_values=np.nan)
            axes[place] = axes[place]._replace(keys=np.append(axes[place].keys, lacking))  # type: ignore[arg-type]
            grids = tuple(grid for grid in grids if names[place] not in grid[1])
    return found._replace(values=values, axes=tuple(axes), grids=grids)


def _one_by_one(items: Any, labels: Labels, is_first: bool, omits: bool) -> tuple[Array, Labels]:
    """A list whose items carry labels of their own, as a block (runs, cells)."""
    if len(items) == labels.cells > 1 and not isinstance(items[0], ot.Field | ot.Point) and np.ndim(items[0]) == 0:
        # The cells of one run, each a quantity of its own.
        column, single = _one_by_one(items, Labels(1, unit=labels.unit), is_first, omits)
        return as_runs(column.T), labels.with_unit(single.unit)
    blocks = [np.empty((0, labels.cells))]
    for item in items:
        block, labels = read_runs(item, labels, is_first, omits)
        blocks.append(block)
    return as_runs(np.vstack(blocks)), labels


def _with_runs_first(found: Unpacked, labels: Labels) -> tuple[Unpacked, RunAxes]:
    """With a first axis for the runs, and the labels of one run; and what lay along the runs."""
    values, axes, cells = found.values, found.axes, labels.cells
    names, known = [axis.name for axis in axes], [axis.name for axis in labels.axes]
    by_name = axes and known and None not in (*names, *known)
    if by_name and (set(names) == set(known) or not (are_automatic(names) or are_automatic(known))):
        if not set(known) <= set(names):
            raise ValueError(f"The data have the dimensions {names}, but earlier runs had {known}. {POSITIONAL}")
        order = [place for place, name in enumerate(names) if name not in known] + [names.index(name) for name in known]
        values, axes = values.transpose(order), tuple(axes[place] for place in order)
        leading = len(names) - len(known)
    elif found.is_one_run or values.ndim == 0 or (values.ndim == 1 and cells > 1):
        leading = 0
    elif math.prod(values.shape[1:]) == cells:
        leading = 1
    else:
        leading = int(values.size != cells)
    shape = values.shape[leading:]
    if math.prod(shape) != cells:
        advice = " Runs go along the first axis." if cells in values.shape[:-1] else ""
        raise ValueError(f"Run 0 of the data has {math.prod(shape)} cells, but the dimension is {cells}.{advice}")
    run_axes = RunAxes(axes[:leading], values.shape[:leading] or (1,))
    return found._replace(values=values.reshape(-1, *shape), axes=axes[leading:]), run_axes


def _aligned(found: Unpacked, labels: Labels) -> tuple[Array, Labels]:
    """The values (runs, ...), with each labelled axis in the order that the labels already have."""
    values = found.values
    labels = labels.with_shape(values.shape[1:])
    if not found.axes:
        return values, labels
    labels, orders = labels.with_axes(found.axes, values.shape[1:])
    for axis, order in enumerate(orders, 1):
        if order is not None:
            values = values.take(order, axis)
    return values, _with_coordinates(found, _with_grids(found, labels, orders), orders)


def _with_coordinates(found: Unpacked, labels: Labels, orders: list[Any]) -> Labels:
    if found.source is None:
        return labels
    if not labels.coordinates and [axis.name for axis in found.axes] == [axis.name for axis in labels.axes]:
        return replace(labels, coordinates=coordinates_of(found.source, found.axes, orders))
    if all(coordinate.axes for coordinate in labels.coordinates):
        return labels
    return replace(labels, coordinates=borne_out(labels.coordinates, found.source))


def _with_grids(found: Unpacked, labels: Labels, orders: list[Any]) -> Labels:
    """Coordinates such as the latitudes of a curved grid cannot align a run, but show that it is not aligned."""
    names, digests = [axis.name for axis in found.axes], {}
    for name, axes, grid in found.grids:
        if set(axes) <= set(names):
            moves = {
                axis: order for axis, order in zip(names, orders, strict=True) if axis in axes and order is not None
            }
            digests[name] = digest(grid.isel(moves).transpose(*sorted(grid.dims, key=str)))
    return labels.with_grids(digests)
