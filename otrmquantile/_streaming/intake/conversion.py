"""Turning what the user passes to ``increment`` into a checked block of runs."""

import math
from typing import Any

import numpy as np
import openturns as ot

from otrmquantile._core.arrays import Array, real_array
from otrmquantile._core.compiled import entry_point, over_cells
from otrmquantile._core.conversions import field_rows

# Beyond this, the difference of two runs or a step could overflow.
LARGEST_VALUE = 1e290


def as_runs(data: Any, cells: int) -> Array:
    """A read-only, C-contiguous array with a row per run. It may share the caller's memory."""
    if isinstance(data, ot.ProcessSample):
        runs = field_rows(data)
    elif isinstance(data, ot.Field):
        runs = np.asarray(data.getValues()).reshape(1, -1)
    elif isinstance(data, ot.Point):
        runs = np.asarray(data).reshape(1, len(data))
    else:
        runs = real_array(data, "data")
        if runs.ndim < 2:
            runs = runs.reshape((-1, 1) if cells == 1 or runs.size == 0 else (1, -1))
        runs = runs.reshape(len(runs), math.prod(runs.shape[1:]))
    if len(runs) and runs.shape[1] != cells:
        advice = " If it is a single run, flatten it." if runs.size == cells else ""
        raise ValueError(f"Run 0 of the data has {runs.shape[1]} cells, but the dimension is {cells}.{advice}")
    return _as_compiled_code_expects(runs)


def _as_compiled_code_expects(runs: Array) -> Array:
    runs = np.require(runs, requirements=["C", "A"]).view()
    runs.flags.writeable = False  # one array type, so one compilation
    return runs


def check_values(runs: Array, omit_nan: bool, seen: int) -> None:
    """Refuse the whole block, before any of it is used, if one value is unfit."""
    if not has_unfit(runs, omit_nan):
        return
    unfit = np.abs(runs) > LARGEST_VALUE if omit_nan else ~(np.abs(runs) <= LARGEST_VALUE)
    run, cell = np.unravel_index(unfit.argmax(), runs.shape)
    value = runs[run, cell]
    found, advice = value, f"Values must be finite, and under {LARGEST_VALUE:g} in size."
    if np.isnan(value):
        found, advice = "NaN or a masked value", "To leave missing values out, set the NaN policy to 'omit'."
    raise ValueError(f"Got {found} at run {run}, cell {cell} of the data, after {seen} earlier runs. {advice}")


def has_unfit(runs: Array, omit_nan: bool) -> bool:
    runs = _as_compiled_code_expects(runs)
    return any(over_cells(lambda first, last: _has_unfit(runs, first, last, omit_nan), *runs.shape))


@entry_point
def _has_unfit(runs: Array, first: int, last: int, omit_nan: bool) -> bool:
    unfit = False
    for index in range(len(runs)):
        run = runs[index, first:last]
        for cell in range(len(run)):
            unfit |= (abs(run[cell]) > LARGEST_VALUE) | ((run[cell] != run[cell]) & (not omit_nan))
    return unfit
