"""The smooth limit of the variance criterion."""

import numpy as np

from otrmquantile._core.arrays import Array, Indices
from otrmquantile._sur.criteria.base import Criterion
from otrmquantile._sur.inference.contours import Contours


class Linearized(Criterion):
    """The fall in the variance of the quantile, to first order: the square of the mean slope b over the contour."""

    population_size = 8192
    scattered = 256
    takes_weights = True
    explores = True

    def __init__(self, contours: Contours, weights: Array, rng: np.random.Generator) -> None:
        draw = contours.draw
        distinct, self._shares = contour_shares(contours.rows)
        self._slopes = draw.process.slopes_at(contours.population.points[distinct])
        self._weights = weights * draw.amplitudes**2

    def gains(self, candidates: Array) -> Array:
        return (self._slopes(candidates) @ self._shares) ** 2 @ self._weights


def contour_shares(rows: Indices) -> tuple[Indices, Array]:
    """The distinct rows of some contours (cells, points), and the share of each in each contour: (rows, cells)."""
    distinct, places = np.unique(rows, return_inverse=True)
    shares = np.zeros((len(distinct), len(rows)))
    np.add.at(shares, (places.reshape(rows.shape), np.arange(len(rows))[:, None]), 1 / rows.shape[1])
    return distinct, shares
