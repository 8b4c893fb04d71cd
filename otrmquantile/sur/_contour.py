"""To first order, the quantile moves by a weighted mean of the process over its contour."""

import numpy as np

from .._common.arguments import Array
from ._population import Population
from ._surrogate import Surrogate

# Errors along the contour cancel only as far as the kernel is right, so each also counts a little on its own.
OWN_SHARE = 0.025


class Contour:
    """At most ``size`` points, drawn with the weights w = phi((m - q) / t) / t."""

    def __init__(self, population: Population, level: float, size: int, rng: np.random.Generator) -> None:
        distance, width = population.nearness(level)
        logarithms = np.log(population.weights / width) - distance**2 / 2
        cumulated = np.cumsum(np.exp(logarithms - logarithms.max()))
        picks = np.searchsorted(cumulated, (np.arange(size) + rng.random()) / size * cumulated[-1])
        rows, counts = np.unique(picks, return_counts=True)
        self.points, self.mean, self.weights = population.points[rows], population.mean[rows], counts / size

    def variance(self, surrogate: Surrogate, factors: Array | float = 1.0) -> float:
        """The variance of the quantile, once the process is multiplied by ``factors``."""
        covariance, weights = surrogate.covariance(self.points), factors * self.weights
        variance = weights @ covariance @ weights + OWN_SHARE * (factors * weights) @ covariance.diagonal()
        return max(float(variance), 0.0)

    def resolved(self, slopes: Array) -> Array:
        """How much of that variance a run removes, for each row of slopes b."""
        return (slopes @ self.weights) ** 2 + OWN_SHARE * slopes**2 @ self.weights
