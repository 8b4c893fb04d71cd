"""What the runs say with no surrogate: each stands for the inputs that are nearest to it."""

import numpy as np
from scipy.spatial.distance import cdist

from otrmquantile._core.arrays import Array
from otrmquantile._sur.domain import Domain
from otrmquantile._sur.inference.bands import SCORES, SIDES, Bands
from otrmquantile._sur.population.levels import side_of, tail_of
from otrmquantile._sur.surrogate.process import Process


def run_quantiles(outputs: Array, masses: Array, levels: Array, steps: Array | int = 0) -> Array:
    """The quantiles by level and cell, of outputs (runs, cells) with a mass for each run. A missing value has none.

    The levels have the shape (levels, cells) or (levels, 1). The steps move from their quantiles by whole runs.
    """
    order = np.argsort(outputs, axis=0)
    ordered = np.take_along_axis(outputs, order, axis=0)
    cumulated = np.cumsum(np.where(np.isnan(ordered), 0, masses[order]), axis=0)
    rows = [np.sum(cumulated < level * (1 - 1e-12) * cumulated[-1], axis=0) for level in levels]
    last = np.maximum(np.sum(~np.isnan(outputs), axis=0) - 1, 0)
    return np.take_along_axis(ordered, (np.array(rows) + steps).clip(0, last), axis=0)


def bands_of_runs(outputs: Array, masses: Array, level: float) -> Bands:
    """The quantile, as if the runs were a random sample of Kish's effective size. An unbounded end is infinite."""
    sizes = _shares_and_sizes(outputs, masses)[1]
    sides = np.tile(SIDES, (len(SCORES), 1))
    levels = level + sides * np.repeat(SCORES, 2)[:, None] * np.sqrt(level * (1 - level) / sizes)
    # The output passes from one run's to the next somewhere between them, so an end goes on to the next.
    found = run_quantiles(outputs, masses, np.vstack([np.full_like(sizes, level), levels]), np.vstack([[0], sides]))
    ends = np.where((np.abs(levels - 0.5) >= 0.5) & ~np.isnan(found[0]), sides * np.inf, found[1:])
    return Bands(found[0], ends.reshape(len(SCORES), 2, -1))


def exceedance_of_runs(outputs: Array, masses: Array, thresholds: Array) -> Bands:
    """The mass above each cell's threshold, with Wilson's interval (1927) for Kish's effective size."""
    shares, sizes = _shares_and_sizes(outputs, masses)
    values = np.sum(shares * (outputs > thresholds), axis=0).clip(0, 1)
    squares = SCORES[:, None, None] ** 2 / sizes
    margins = SIDES * np.sqrt(squares * values * (1 - values) + squares**2 / 4)
    return Bands(values, ((values + squares / 2 + margins) / (1 + squares)).clip(0, 1))


def tail_mean_of_runs(outputs: Array, masses: Array, level: float) -> Bands:
    """The mean beyond each cell's quantile. The runs cannot bound it on the side of the tail."""
    side = side_of(level)
    quantiles = bands_of_runs(outputs, masses, level)
    excesses = np.nan_to_num(side * (outputs - quantiles.values)).clip(0)
    means = np.sum(_shares_and_sizes(outputs, masses)[0] * excesses, axis=0) / tail_of(level)
    return Bands(quantiles.values + side * means, np.where(side == SIDES, side * np.inf, quantiles.table))


def _shares_and_sizes(outputs: Array, masses: Array) -> tuple[Array, Array]:
    """Each run's share of each cell's mass, and the number of random runs that they are worth together (Kish)."""
    known = np.where(np.isnan(outputs), 1e-100, masses[:, None])
    shares = known / known.sum(axis=0)
    return shares, 1 / np.sum(shares**2, axis=0)


def nearest_masses(pilot: Array, domain: Domain, inputs: Array, process: Process) -> Array:
    """How many points of a pilot are nearest to each run, as the process sees them: an idle input does not count."""
    scales = np.array(process.kernel.model(process.parameters).getScale())
    if len(scales) != domain.inputs:
        scales = domain.widths
    points, runs = (process.design.transforms(x) / scales for x in (pilot, inputs))
    return np.asarray(np.bincount(cdist(points, runs).argmin(axis=1), minlength=len(inputs)) + 1e-6, float)
