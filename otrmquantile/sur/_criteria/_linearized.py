"""The smooth limit of the variance criterion."""

import numpy as np

from ..._common.arguments import Array
from .._contour import Contour
from .._population import Population
from .._surrogate import Surrogate
from ._base import Criterion

_CONTOUR_POINTS = 400


class Linearized(Criterion):
    """The fall in the standard deviation of the quantile, to first order."""

    takes_weights = True

    def __init__(self, surrogate: Surrogate, population: Population, level: float, rng: np.random.Generator) -> None:
        self._contour = Contour(population, level, _CONTOUR_POINTS, rng)
        self._slopes = surrogate.slopes_at(self._contour.points)
        self._variance = self._contour.variance(surrogate)

    def gains(self, candidates: Array) -> Array:
        remaining = self._variance - self._contour.resolved(self._slopes(candidates))
        return np.sqrt(self._variance) - np.sqrt(np.maximum(remaining, 0))
