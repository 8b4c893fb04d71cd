"""The probability criterion of Labopin-Richard and Picheny."""

import numpy as np
from scipy.special import ndtr, owens_t

from ..._common.arguments import Array
from .._kth_level import KthLevel, kth_level
from .._population import Population, tail_of
from .._surrogate import Surrogate
from ._base import Criterion, Lines

_SURE = 4.5  # standard deviations


class Probability(Criterion):
    """How near to 1 - level the probability of exceeding the updated quantile will be."""

    population_size = 1024
    candidates = 50

    def __init__(self, surrogate: Surrogate, population: Population, level: float, rng: np.random.Generator) -> None:
        self._lines = Lines(surrogate, population, level, most=600)
        self._deviations = population.deviation[self._lines.rows]
        self._level, self._size = level, len(population.mean)

    def gains(self, candidates: Array) -> Array:
        shares = np.array([self._share_above(slopes) for slopes in self._lines.slopes(candidates)])
        return -np.abs(shares - (1 - self._level)) / tail_of(self._level)

    def _share_above(self, slopes: Array) -> float:
        lines = self._lines
        level = kth_level(lines.intercepts, slopes, lines.below)
        return (lines.surely_above + exceedance(level, lines.intercepts, self._deviations, slopes).sum()) / self._size


def exceedance(level: KthLevel, mean: Array, deviation: Array, slopes: Array) -> Array:
    """For each point, the probability that the process there is above the level."""
    breaks = np.clip(level.breaks, -8, 8)
    lean = level.slopes - slopes[:, None]
    unexplained = np.maximum(deviation**2 - slopes**2, 1e-200)[:, None]
    spread = np.sqrt(unexplained + lean**2)
    height, correlation = (mean[:, None] - level.intercepts) / spread, lean / spread

    # Most points are surely on one side of most pieces, which spares the bivariate CDF.
    terms = (height > 0) * np.diff(ndtr(breaks))
    points, pieces = doubtful = np.nonzero(np.abs(height) < _SURE)
    start, end = (bivariate_normal(height[doubtful], breaks[pieces + side], correlation[doubtful]) for side in (0, 1))
    terms[points, pieces] = end - start
    return terms.sum(axis=1)


def bivariate_normal(h: Array, k: Array, correlation: Array) -> Array:
    """The standard bivariate normal CDF (Owen, 1956)."""
    h, k = (np.where(np.abs(bound) < 1e-12, 1e-12, bound) for bound in (h, k))
    root = np.sqrt(np.maximum(1 - correlation**2, 1e-24))
    owen = owens_t(h, (k - correlation * h) / (h * root)) + owens_t(k, (h - correlation * k) / (k * root))
    return (ndtr(h) + ndtr(k) - (h * k < 0)) / 2 - owen
