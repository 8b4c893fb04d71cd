"""Runs that the others do not foretell. Each is taken to be right: it may only widen an interval, and be named."""

import numpy as np

from otrmquantile._core.arrays import Array, Indices, Mask
from otrmquantile._sur.population.levels import side_of
from otrmquantile._sur.surrogate.cuts import GROSS, gross_outliers
from otrmquantile._sur.surrogate.draw import PosteriorDraw
from otrmquantile._sur.surrogate.regimes import FEWEST_IN_REGIME, Regimes
from otrmquantile._sur.surrogate.surrogate import Surrogate

_OUTLYING = 6.0  # median errors: one normal run in 20,000 has so large an error
_SURPRISING = 3.0  # a standardised error: one normal run in 700 has it on a given side
_LEAST_ERROR = 0.25  # in standard deviations of the warped runs: a smaller one is no sign of another mechanism
_FAR = 0.25  # beyond a quantile, in ranges of the runs that are short of it
_SHARE_OF_CELLS = 0.1  # some cell of a large field is surprised by almost any run


def outliers(draw: PosteriorDraw) -> Mask:
    """By run, whether the others predict something else in most of the posterior draw's cells."""
    sizes = np.median(np.abs(draw.leave_one_out.residuals), axis=1)
    # An outlier makes the process expect greater errors everywhere, so it is also held against the other runs'.
    return np.asarray((sizes > _SURPRISING) & (sizes > _OUTLYING * np.median(sizes)))


def surprises(draw: PosteriorDraw, quantiles: Array, level: float) -> Mask:
    """By run, whether it lies beyond some warped quantiles, where the other runs foretold that it did not.

    Either they were sure of it, or it lies far beyond. A warp can make little of such a run, and a few can vouch for
    each other: so they are found in the user's units, and left out together.
    """
    side, (errors, deviations) = side_of(level), draw.leave_one_out
    is_beyond = side * (draw.outputs - quantiles) > 0
    were_sure = side * (quantiles - (draw.outputs - errors)) > _SURPRISING * deviations
    is_surprise = _in_some_cells(is_beyond & were_sure & (side * errors > _LEAST_ERROR))

    excesses = side * (draw.unrounded(draw.outputs) - draw.unrounded(quantiles))
    is_far = excesses > _FAR * np.maximum(-excesses.min(axis=0), 0)
    rows = _in_some_cells(is_far)
    if 0 < rows.sum() < min(FEWEST_IN_REGIME, len(rows) / 2):
        is_surprise[rows] |= _in_some_cells(is_far[rows] & (side * (draw.predicted_without(rows) - quantiles) < 0))
    return is_surprise


def _in_some_cells(are_so: Mask) -> Mask:
    """By run, from a mask (runs, cells)."""
    return np.asarray(are_so.mean(axis=1) > _SHARE_OF_CELLS)


def gross_outlier_rows(regimes: Regimes) -> Indices:
    """Among the successful runs, those of regimes that lie very far from the others."""
    if len(regimes) == 1:
        return np.empty(0, np.int64)
    return gross_outliers(regimes.outputs, regimes.of_runs, regimes.masses)


def sentinels_away_from(level: float, surrogate: Surrogate, values: Array) -> Mask:
    """Which of some values (successful runs, cells) are gross outliers, on the side away from a level's tail."""
    is_gross = np.full(values.shape, False)
    is_gross[gross_outlier_rows(surrogate.regimes)] = True
    for cell in np.flatnonzero(surrogate.outputs.have_sentinels(values)):
        distinct = np.unique(values[~np.isnan(values[:, cell]), cell])
        low, middle, high = np.quantile(distinct, [0.25, 0.5, 0.75], method="nearest")
        is_gross[:, cell] = np.abs(values[:, cell] - middle) > GROSS * (high - low)
    if not is_gross.any():
        return is_gross
    return is_gross & (side_of(level) * values < np.fmin.reduce(np.where(is_gross, np.nan, side_of(level) * values)))
