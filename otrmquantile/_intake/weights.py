"""Weights, brought into the order of the runs that they go with."""

from dataclasses import replace
from typing import Any

import numpy as np

from otrmquantile._core.arrays import Array
from otrmquantile._intake.axes import Axis, are_automatic
from otrmquantile._intake.containers import Unpacked, unpacked
from otrmquantile._intake.labels import Labels
from otrmquantile._intake.reading import Block, RunAxes, read_block


def read_weighted_runs(
    data: Any, weights: Any, labels: Labels, is_first: bool, omits: bool = False, dtype: str = "float64"
) -> tuple[Array, Labels, Array | None]:
    """As ``read_runs``, with the weights: None, or of the shape (runs,) or (runs, cells)."""
    block = read_block(data, labels, is_first, omits, dtype)
    if weights is None:
        return block.runs, block.labels, None
    found = unpacked(weights, None, reads_description=False, name="weights")
    has_shape_of_data = found.values.size == block.runs.size and found.values.ndim > (len(block.runs) > 1)
    if labels.cells == 1 or not has_shape_of_data or len(block.runs) == 0:
        return block.runs, block.labels, weights_of_runs(found, block.run_axes, block.labels.axes)
    return block.runs, block.labels, _of_runs_and_cells(weights, block)


def weights_of_runs(found: Unpacked, run_axes: RunAxes, cell_axes: tuple[Axis, ...]) -> Array:
    """One for each run, checked. Those along some of the runs' named dimensions are repeated along the others."""
    if found.unit not in (None, "", "1", "dimensionless"):
        raise ValueError(f"weights must be plain numbers, got the unit {found.unit!r}. Divide by it, or drop it.")
    for axis in found.axes:
        _refuse_axis_of_cells(axis, run_axes, cell_axes)
    values, axes, names = found.values, found.axes, [axis.name for axis in run_axes.axes]
    if axes and None not in names and {axis.name for axis in axes} <= set(names):
        own = {axis.name: (place, axis) for place, axis in enumerate(axes)}
        values = values.transpose([own[name][0] for name in names if name in own])
        values = np.expand_dims(values, [place for place, name in enumerate(names) if name not in own])
        if all(size in (1, needed) for size, needed in zip(values.shape, run_axes.shape, strict=True)):
            values = np.broadcast_to(
                values,
                [n if name not in own else m for name, m, n in zip(names, values.shape, run_axes.shape, strict=True)],
            )
        axes = tuple(own[name][1] if name in own else Axis() for name in names)
    if values.size != run_axes.count or values.shape[1:] not in ((), (1,), run_axes.shape[1:]):
        raise ValueError(
            f"weights must have one value for each of the {run_axes.count} runs, or the shape of the data; "
            f"got the shape {found.values.shape}."
        )
    return _checked(values.ravel()[run_axes.order_of(RunAxes(axes[: len(run_axes.axes)], values.shape), "the weights")])


def _refuse_axis_of_cells(axis: Axis, run_axes: RunAxes, cell_axes: tuple[Axis, ...]) -> None:
    """It is known by its name or, where either has none, by its labels."""
    if any(axis.is_like(own) for own in run_axes.axes):
        return
    for own in cell_axes:
        if axis.is_like(own) and not are_automatic([own.name]):
            what = "the labels of the cells" if own.name is None else f"{own.name!r}, which is a dimension of the cells"
            raise ValueError(
                f"The weights lie along {what}. They must lie along the runs, or have the shape of the data."
            )


def _of_runs_and_cells(weights: Any, block: Block) -> Array:
    own = read_block(weights, replace(block.labels, unit=None, grids={}), is_first=False)
    if own.runs.shape != block.runs.shape:
        raise ValueError(f"weights must have the shape of the data, {block.runs.shape}, got {own.runs.shape}.")
    aligned = own.runs[block.run_axes.order_of(own.run_axes, "the weights")]
    return _checked(np.where(np.isnan(aligned) & np.isnan(block.runs), 0.0, aligned))  # a missing value needs none


def _checked(weights: Array) -> Array:
    is_fit = (weights >= 0) & np.isfinite(weights)
    if not is_fit.all():
        place = np.unravel_index(is_fit.argmin(), weights.shape)
        where = ", ".join(f"{name} {index}" for name, index in zip(("run", "cell"), place, strict=False))
        raise ValueError(f"weights must be finite and not negative, got {weights[place]} at {where}.")
    return weights
