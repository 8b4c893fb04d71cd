"""The one door for runs: whatever a user passes becomes rows of cells, in the order and the unit of the first run."""

import math
from typing import Any

import numpy as np
import openturns as ot

from otrmquantile._core.arrays import Array
from otrmquantile._intake.axes import POSITIONAL, are_automatic
from otrmquantile._intake.containers import Unpacked, digest, is_labelled, unpacked
from otrmquantile._intake.labels import NAMED_CELLS, Labels
from otrmquantile._intake.values import as_runs


def read_runs(data: Any, labels: Labels, is_first: bool) -> tuple[Array, Labels]:
    """A row per run, which may share the caller's memory; and the labels, with what the data have added to them."""
    if type(data) is np.ndarray and data.dtype == np.float64 and data.ndim in (1, 2) and data.shape[-1] == labels.cells:
        return as_runs(data.reshape(-1, labels.cells)), labels
    if isinstance(data, ot.ProcessSample):
        return _one_by_one([data.getField(index) for index in range(len(data))], labels, is_first)
    if isinstance(data, list | tuple) and any(map(is_labelled, data)):
        return _one_by_one(data, labels, is_first)
    # Making up a million names takes longer than counting the run.
    found = unpacked(data, labels.unit, is_first or labels.has_keys or labels.cells <= NAMED_CELLS)
    if found.values.size == 0 and found.values.shape[0] == 0:
        return as_runs(np.empty((0, labels.cells))), labels
    found = _with_runs_first(found, labels)
    values, labels = _aligned(found, labels.with_unit(found.unit).with_mesh_of_runs(found.mesh))
    return as_runs(values.reshape(len(values), labels.cells)), labels


def _one_by_one(items: Any, labels: Labels, is_first: bool) -> tuple[Array, Labels]:
    if len(items) == labels.cells > 1 and not isinstance(items[0], ot.Field | ot.Point) and np.ndim(items[0]) == 0:
        # The cells of one run, each a quantity of its own.
        column, single = _one_by_one(items, Labels(1, unit=labels.unit), is_first)
        return as_runs(column.T), labels.with_unit(single.unit)
    blocks = [np.empty((0, labels.cells))]
    for item in items:
        block, labels = read_runs(item, labels, is_first)
        blocks.append(block)
    return as_runs(np.vstack(blocks)), labels


def _with_runs_first(found: Unpacked, labels: Labels) -> Unpacked:
    """With a first axis for the runs. The axes that are returned are those of one run."""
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
    return found._replace(values=values.reshape(-1, *shape), axes=axes[leading:])


def _aligned(found: Unpacked, labels: Labels) -> tuple[Array, Labels]:
    values = found.values
    labels = labels.with_shape(values.shape[1:])
    if not found.axes:
        return values, labels
    labels, orders = labels.with_axes(found.axes, values.shape[1:])
    for axis, order in enumerate(orders, 1):
        if order is not None:
            values = values.take(order, axis)
    return values, _with_grids(found, labels, orders)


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
