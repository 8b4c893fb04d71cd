"""Blocks of runs as compiled code takes them, and the check of their values."""

import numpy as np

from otrmquantile._core.arrays import Array
from otrmquantile._core.compiled import entry_point, over_cells


def as_runs(runs: Array) -> Array:
    """A read-only, C-contiguous view or copy: one type of array, so one compilation."""
    runs = np.require(runs, requirements=["C", "A"]).view()
    runs.flags.writeable = False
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
    runs = as_runs(runs)
    return any(over_cells(lambda first, last: _has_unfit(runs, first, last, omit_nan, largest), *runs.shape))


@entry_point
def _has_unfit(runs: Array, first: int, last: int, omit_nan: bool, largest: float) -> bool:
    unfit = False
    for index in range(len(runs)):
        run = runs[index, first:last]
        for cell in range(len(run)):
            unfit |= (abs(run[cell]) > largest) | ((run[cell] != run[cell]) & (not omit_nan))
    return unfit
