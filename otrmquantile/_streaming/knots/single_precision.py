"""Runs and knots that are float32."""

import numpy as np

from otrmquantile._core.arrays import Array
from otrmquantile._core.compiled import entry_point, inlined, over_cells
from otrmquantile._intake.values import as_runs

ROUNDING = 2.0**-24  # the greatest relative error of a float32 that is neither too large nor too small
_ROUND_BITS = 10  # whole numbers, halves and so on down to this many binary places are exact in either precision
_ROUNDS, _LOSES = 1, 2  # what single precision does to some of the runs


def rounds(runs: Array, seen: int) -> bool:
    """Whether float32 changes any of a block of runs. One that it cannot hold is refused."""
    if runs.dtype == np.float32:
        return False
    runs = as_runs(runs)
    effect = max(over_cells(lambda first, last: _worst_effect(runs, first, last), *runs.shape))
    if effect < _LOSES:
        return effect == _ROUNDS
    run, cell = _first_lost(runs)
    raise ValueError(
        f"Got {runs[run, cell]} at run {run}, cell {cell} of the data, after {seen} earlier runs. With "
        "dtype='float32', values other than zero must lie between about 1e-38 and 3e38 in size. Use 'float64', or "
        "another unit. If such small values count as zero, convert the runs to float32 yourself."
    )


@inlined
def _error(value: float) -> float:
    """NaN for an infinite value, which float32 holds."""
    return abs(float(np.float32(value)) - value)


@entry_point
def _worst_effect(runs: Array, first: int, last: int) -> int:
    changes = loses = False
    for index in range(len(runs)):
        run = runs[index, first:last]
        for cell in range(len(run)):
            changes |= _error(run[cell]) > 0
            loses |= _error(run[cell]) > ROUNDING * abs(run[cell])
    return _LOSES if loses else _ROUNDS if changes else 0


@entry_point
def _first_lost(runs: Array) -> tuple[int, int]:
    for index in range(len(runs)):
        for cell in range(runs.shape[1]):
            if _error(runs[index, cell]) > ROUNDING * abs(runs[index, cell]):
                return index, cell
    return 0, 0


def as_single(values: Array) -> Array:
    """Rounded to float32, and of the type float64."""
    with np.errstate(over="ignore"):
        return values.astype(np.float32).astype(np.float64)


def in_precision_of(values: Array, thresholds: Array) -> Array:
    """The thresholds (cells,), rounded as the values (cells, any) of their cells were. NaN is no value.

    A float32 0.1 is above the float64 one, but stands for it: NumPy too compares them in single precision. Most readers
    hand over float64, so it is the values that show their precision. Round ones, such as counts, show none.
    """
    with np.errstate(all="ignore"):
        is_single = (as_single(values) == values) | np.isnan(values)
        is_round = (np.ldexp(values, _ROUND_BITS) % 1 == 0) & (np.abs(values) * ROUNDING < 1)
    were_rounded = is_single.all(axis=1) & (np.isfinite(values) & ~is_round).any(axis=1)
    return np.where(were_rounded, as_single(thresholds), thresholds)
