"""The probability criterion of Labopin-Richard and Picheny."""

import numpy as np
from scipy.special import ndtr, owens_t

from otrmquantile._core.arrays import Array
from otrmquantile._sur.criteria.base import Criterion, Lines
from otrmquantile._sur.criteria.kth_level import KthLevel, kth_level
from otrmquantile._sur.inference.contours import Contours
from otrmquantile._sur.population.levels import tail_of

_FLAT = 0.1  # standard deviations; the product is then right to 1e-4 of a piece's probability


class Probability(Criterion):
    """How near to 1 - level the probability of exceeding the updated quantile will be."""

    population_size = 1024
    candidates = 50

    def __init__(self, contours: Contours, weights: Array, rng: np.random.Generator) -> None:
        self._lines = Lines(contours, most=600)
        self._deviations = contours.prediction.deviations[0, self._lines.rows]
        self._level = self._lines.level
        self._size = len(contours.population)

    def gains(self, candidates: Array) -> Array:
        shares = np.array([self._share_above(slopes) for slopes in self._lines.slopes(candidates)])
        return -np.abs(shares - (1 - self._level)) / tail_of(self._level)

    def _share_above(self, slopes: Array) -> float:
        lines = self._lines
        level = kth_level(lines.intercepts, slopes, lines.below)
        return (lines.surely_above + exceedance(level, lines.intercepts, self._deviations, slopes).sum()) / self._size


def exceedance(level: KthLevel, mean: Array, deviation: Array, slopes: Array) -> Array:
    """For each point, the probability that the process there is above the level."""
    breaks, (mass, first, _) = np.clip(level.breaks, -8, 8), level.moments()
    gap, lean = mean[:, None] - level.intercepts, level.slopes - slopes[:, None]
    unexplained = np.sqrt(np.maximum(deviation**2 - slopes**2, 1e-200))[:, None]

    # Over most pieces a point's margin hardly changes, and the costly bivariate CDF reduces to a product.
    centres = np.clip(first / np.maximum(mass, 1e-300), breaks[:-1], breaks[1:])
    terms = mass * ndtr((gap - lean * centres) / unexplained)
    points, pieces = steep = np.nonzero(np.abs(lean) * np.diff(breaks) > _FLAT * unexplained)

    spread = np.hypot(unexplained[points, 0], lean[steep])
    height, correlation = np.clip(gap[steep] / spread, -8, 8), lean[steep] / spread
    start, end = (bivariate_normal(height, breaks[pieces + side], correlation) for side in (0, 1))
    terms[steep] = end - start
    return terms.sum(axis=1)


def bivariate_normal(h: Array, k: Array, correlation: Array) -> Array:
    """The standard bivariate normal CDF (Owen, 1956)."""
    h, k = (np.where(np.abs(bound) < 1e-12, 1e-12, bound) for bound in (h, k))
    root = np.sqrt(np.maximum(1 - correlation**2, 1e-24))
    owen = owens_t(h, (k - correlation * h) / (h * root)) + owens_t(k, (h - correlation * k) / (k * root))
    return (ndtr(h) + ndtr(k) - (h * k < 0)) / 2 - owen
