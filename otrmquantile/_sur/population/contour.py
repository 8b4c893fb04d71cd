"""To first order, the quantile moves by a weighted mean of the process over its contour."""

import numpy as np

from otrmquantile._core.arrays import Array
from otrmquantile._sur.population.population import Population
from otrmquantile._sur.surrogate.process import Surrogate

# Errors along the contour cancel only as far as the kernel is right, so each also counts a little on its own.
_OWN_SHARE = 0.022


class Contour:
    """At most ``size`` points of a calibrated population, drawn with the weights w = phi((m - q) / t) / t."""

    def __init__(
        self, surrogate: Surrogate, population: Population, level: float, size: int, rng: np.random.Generator
    ) -> None:
        distance, width = population.nearness(level)
        logarithms = np.log(population.weights / width) - distance**2 / 2
        cumulated = np.cumsum(np.exp(logarithms - logarithms.max()))
        picks = np.searchsorted(cumulated, (np.arange(size) + rng.random()) / size * cumulated[-1])
        rows, counts = np.unique(picks, return_counts=True)
        self.points = population.points[rows]

        kappa = surrogate.calibration.factor(population.mean[rows])
        self._shared, self._own = kappa * counts / size, _OWN_SHARE * kappa**2 * counts / size
        self._surrogate = surrogate

    def variance(self) -> float:
        """That of the quantile."""
        covariance = self._surrogate.covariance(self.points)
        return max(float(self._shared @ covariance @ self._shared + self._own @ covariance.diagonal()), 0.0)

    def reduction(self, slopes: Array) -> Array:
        """What one more run takes off that variance, for each row of slopes b."""
        return (slopes @ self._shared) ** 2 + slopes**2 @ self._own
