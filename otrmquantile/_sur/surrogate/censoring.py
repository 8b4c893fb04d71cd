"""The latent values of runs on a floor or a ceiling, which only bound them."""

from contextlib import suppress

import numpy as np
from scipy.optimize import nnls

from otrmquantile._core.arrays import Array, Indices
from otrmquantile._sur.surrogate.process import Process


def continued(limits: Array, sides: Indices, process: Process, shifts: Array | None = None) -> Array:
    """The most probable latent values under a process: those that minimise its whitened residuals.

    ``limits`` (runs, cells) has the value of each exact run, and the bound of each other. ``sides`` is -1 where that
    is a floor and 1 where it is a ceiling. With the residuals moved by normal ``shifts`` of the process's amplitude,
    the values are nearly a draw from their posterior (randomize-then-optimize: Bardsley and others, 2014).
    """
    latent = limits.copy()
    cells = np.flatnonzero(sides.any(axis=0))
    if len(cells) == 0:
        return latent
    operator = process.residuals(np.eye(len(limits)))
    for cell in cells:
        rows = np.flatnonzero(sides[:, cell])
        signs = sides[rows, cell]
        size = np.ptp(limits[:, cell])
        target = -operator @ ((limits[:, cell] - limits[0, cell] * process.design.trend.has_constant) / size)
        if shifts is not None:
            target += shifts[:, cell] / size
        with suppress(RuntimeError):  # no convergence: they stay at their bound
            latent[rows, cell] += size * signs * nnls(operator[:, rows] * signs, target)[0]
    return latent
