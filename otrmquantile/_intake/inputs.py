"""The inputs of runs, brought into the order of their law."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from otrmquantile._core.arrays import Array
from otrmquantile._intake.axes import Axis, order_of_names
from otrmquantile._intake.containers import is_labelled, is_quantity, unpacked
from otrmquantile._intake.reading import RunAxes


def read_inputs(data: Any, names: Sequence[str]) -> tuple[Array, RunAxes]:
    """A row per run and a column per name, with the labels of the rows.

    A flat list is one run, or as many runs as values if there is one input.
    """
    if isinstance(data, list | tuple) and any(map(is_labelled, data)) and np.ndim(data[0]):
        rows = np.vstack([read_inputs(item, names)[0] for item in data])
        return rows, RunAxes.plain(len(rows))
    if is_quantity(data) or (isinstance(data, list | tuple) and any(map(is_quantity, data))):
        raise ValueError("inputs have a unit, but their law has none. Pass plain numbers, in the units of the law.")
    found = unpacked(data, None, reads_description=True, name="inputs")
    values, axes = found.values, found.axes or (Axis(),) * found.values.ndim
    if values.size == 0:
        return np.empty((0, len(names))), RunAxes.plain(0)
    if values.ndim < 2:
        is_column = len(names) == 1 and values.ndim == 1 and not found.is_one_run
        values, axes = (
            (values[:, None], (*axes, Axis())) if is_column else (values.reshape(1, -1), (Axis(), *axes, Axis())[:2])
        )
    elif values.ndim == 2 and axes[0].is_like(Axis.of(names)) and not axes[1].is_like(Axis.of(names)):
        values, axes = values.T, axes[::-1]
    if values.ndim != 2 or values.shape[1] != len(names):
        raise ValueError(f"inputs must have a row of {len(names)} values per run, got the shape {found.values.shape}.")
    order = order_of_names(names, axes[1], "the input law", drops_units=True)
    return values.copy() if order is None else values[:, order], RunAxes(axes[:1], values.shape[:1])
