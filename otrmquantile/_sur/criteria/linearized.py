"""The smooth limit of the variance criterion."""

import numpy as np

from otrmquantile._core.arrays import Array
from otrmquantile._sur.criteria.base import Criterion
from otrmquantile._sur.population.contour import Contour
from otrmquantile._sur.population.population import Population
from otrmquantile._sur.surrogate.process import Surrogate

_CONTOUR_POINTS = 400


class Linearized(Criterion):
    """The fall in the variance of the quantile, to first order."""

    takes_weights = True
    calibrated = True

    def __init__(self, surrogate: Surrogate, population: Population, level: float, rng: np.random.Generator) -> None:
        self._contour = Contour(surrogate, population, level, _CONTOUR_POINTS, rng)
        self._slopes = surrogate.slopes_at(self._contour.points)

    def gains(self, candidates: Array) -> Array:
        return self._contour.reduction(self._slopes(candidates))
