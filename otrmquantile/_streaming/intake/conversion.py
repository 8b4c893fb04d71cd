"""Turning what the user passes to ``increment`` into a checked block of runs."""

import math
from typing import Any

import numpy as np
import openturns as ot

from otrmquantile._core.arrays import Array, real_array
from otrmquantile._core.compiled import entry_point, over_cells
from otrmquantile._core.conversions import field_rows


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


def check_values(runs: Array, omit_nan: bool, largest: float, seen: int) -> None:
    """Refuse the whole block, before any of it is used, if one value is unfit."""
    if (omit_nan and largest == np.inf) or not has_unfit(runs, omit_nan, largest):
        return
    unfit = np.abs(runs) > largest if omit_nan else ~(np.abs(runs) <= largest)
    run, cell = np.unravel_index(unfit.argmax(), runs.shape)
    found = runs[run, cell]
    advice = f"The paper's schemes need finite values, under {largest:g} in size. The default scheme takes any."
    if np.isnan(found):
        found, advice = "NaN or a masked value", "To leave missing values out, set the NaN policy to 'omit'."
    raise ValueError(f"Got {found} at run {run}, cell {cell} of the data, after {seen} earlier runs. {advice}")


def has_unfit(runs: Array, omit_nan: bool, largest: float) -> bool:
    runs = _as_compiled_code_expects(runs)
    return any(over_cells(lambda first, last: _has_unfit(runs, first, last, omit_nan, largest), *runs.shape))


@entry_point
def _has_unfit(runs: Array, first: int, last: int, omit_nan: bool, largest: float) -> bool:
    unfit = False
    for index in range(len(runs)):
        run = runs[index, first:last]
        for cell in range(len(run)):
            unfit |= (abs(run[cell]) > largest) | ((run[cell] != run[cell]) & (not omit_nan))
    return unfit
