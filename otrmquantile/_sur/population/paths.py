"""Conditional simulation of the process."""

import numpy as np
from scipy.linalg import lapack

from otrmquantile._core.arrays import Array
from otrmquantile._sur.population.population import Population, weighted_quantile
from otrmquantile._sur.surrogate.process import Surrogate

_MOST_POINTS, _PATHS = 1500, 200


def centred_paths(surrogate: Surrogate, points: Array, count: int, rng: np.random.Generator) -> Array:
    """Rows of G - m, in opposite pairs."""
    # Pivoting, because the covariance of many close points is singular.
    factor, pivots, rank, _ = lapack.dpstrf(surrogate.covariance(points), lower=True)
    paths = np.empty((count // 2, len(points)))
    paths[:, pivots - 1] = rng.standard_normal((count // 2, rank)) @ np.tril(factor)[:, :rank].T
    return np.vstack([paths, -paths])


def mean_path_quantile(surrogate: Surrogate, population: Population, level: float, rng: np.random.Generator) -> float:
    """The mean of the quantiles of conditional paths. Points far from the contour stay at their mean."""
    rows = population.undecided(level, _MOST_POINTS)
    values = population.mean.copy()
    quantiles = []
    for path in centred_paths(surrogate, population.points[rows], _PATHS, rng):
        values[rows] = population.mean[rows] + path
        quantiles.append(weighted_quantile(values, population.weights, level))
    return float(np.mean(quantiles))
