"""The kinds of array, and turning what a user passes into one."""

import numbers
import reprlib
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Indices = NDArray[np.int64]
Mask = NDArray[np.bool_]


def real_array(data: Any, name: str) -> Array:
    """Anything array-like as float64, without a copy where possible. Masked values become NaN."""
    holds_masks = isinstance(data, list | tuple) and any(np.ma.isMaskedArray(row) for row in data)
    try:
        if holds_masks:
            return np.array([real_array(row, name) for row in data])
        array = np.asanyarray(data)
    except ValueError as error:
        raise ValueError(_ragged_message(data, name)) from error
    if array.dtype.kind not in "biuf":
        array = _numbers_among_objects(data, name)
    if np.ma.isMaskedArray(array):
        return np.asarray(np.ma.filled(array.astype(np.float64), np.nan))
    return np.asarray(array, dtype=np.float64)


def _ragged_message(rows: Any, name: str) -> str:
    widths = [len(row) if hasattr(row, "__len__") else 1 for row in rows]
    for run, width in enumerate(widths):
        if width != widths[0]:
            return f"{name} is ragged: run {run} has {width} cells, but run 0 has {widths[0]}."
    return f"{name} is ragged: its rows must all have the same shape."


def _numbers_among_objects(data: Any, name: str) -> Array:
    # NumPy would read "1.5" as a number and drop an imaginary part; both hide a mistake.
    if getattr(getattr(data, "dtype", None), "kind", None) in ("m", "M"):
        raise TypeError(f"{name} must hold real numbers, got dates or durations ({data.dtype}).")
    objects = np.array(data, dtype=object)
    values = np.full(objects.shape, np.nan)
    culprit = None
    for position, value in np.ndenumerate(objects):
        if isinstance(value, numbers.Real | np.bool_):
            values[position] = value
        elif type(value).__name__ != "NAType":  # pandas' missing value
            culprit = culprit or (position, value)
            # In a complex array, the value to show is one with an imaginary part.
            if not (isinstance(value, numbers.Complex) and value.imag == 0):
                culprit = position, value
                break
    if culprit is None:
        return values
    position, value = culprit
    where = f" at position {position[0]}" if len(position) == 1 else ""
    if len(position) > 1:
        where = f" at run {position[0]}, cell {np.ravel_multi_index(position[1:], objects.shape[1:])}"
    raise TypeError(f"{name} must hold real numbers, got {reprlib.repr(value)}{where}.")
