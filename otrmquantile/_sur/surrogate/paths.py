"""Conditional simulation of the process."""

import numpy as np
from scipy.linalg import lapack

from otrmquantile._core.arrays import Array
from otrmquantile._sur.surrogate.process import Process


def centred_paths(process: Process, points: Array, count: int, rng: np.random.Generator) -> Array:
    """G - m at unit amplitude, in opposite pairs, with the shape (paths, points)."""
    # Pivoting, because the covariance of many close points is singular.
    factor, pivots, rank, _ = lapack.dpstrf(process.covariance(points), lower=True)
    paths = np.empty((count // 2, len(points)))
    paths[:, pivots - 1] = rng.standard_normal((count // 2, rank)) @ np.tril(factor)[:, :rank].T
    return np.vstack([paths, -paths])
