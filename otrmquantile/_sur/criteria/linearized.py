"""The smooth limit of the variance criterion."""

import numpy as np

from otrmquantile._core.arrays import Array
from otrmquantile._sur.criteria.base import Criterion
from otrmquantile._sur.inference.contours import Contours


class Linearized(Criterion):
    """The fall in the variance of the quantile, to first order: the square of the mean slope b over the contour."""

    population_size = 8192
    scattered = 256
    takes_weights = True
    explores = True

    def __init__(self, contours: Contours, importances: Array, rng: np.random.Generator) -> None:
        member = contours.member
        distinct, places = np.unique(contours.rows, return_inverse=True)
        self._slopes = member.process.slopes_at(contours.population.points[distinct])
        self._shares = np.zeros((len(distinct), len(contours.rows)))  # of each point, in each cell's contour
        cells = np.arange(len(contours.rows))[:, None]
        np.add.at(self._shares, (places.reshape(contours.rows.shape), cells), 1 / contours.rows.shape[1])
        self._weights = importances * member.amplitudes**2

    def gains(self, candidates: Array) -> Array:
        return (self._slopes(candidates) @ self._shares) ** 2 @ self._weights
