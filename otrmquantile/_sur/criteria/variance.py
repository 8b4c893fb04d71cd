"""The variance criterion of Labopin-Richard and Picheny."""

import numpy as np

from otrmquantile._core.arrays import Array
from otrmquantile._sur.criteria.base import Criterion, Lines
from otrmquantile._sur.criteria.kth_level import KthLevel, kth_level
from otrmquantile._sur.inference.contours import Contours


class Variance(Criterion):
    """The variance of the updated quantile: the run that may move it most."""

    candidates = 128
    polished = True

    def __init__(self, contours: Contours, weights: Array, rng: np.random.Generator) -> None:
        self._lines = Lines(contours, most=1200)

    def gains(self, candidates: Array) -> Array:
        lines = self._lines
        levels = (kth_level(lines.intercepts, slopes, lines.below) for slopes in lines.slopes(candidates))
        return np.array([piecewise_variance(level) for level in levels])


def piecewise_variance(level: KthLevel) -> float:
    """The variance of the level when Z is standard normal."""
    # Centring first keeps the digits when the offset dwarfs the spread.
    intercepts, slopes = level.intercepts - level.at(0.0), level.slopes
    mass, first, second = level.moments()
    mean = intercepts @ mass + slopes @ first
    return float(intercepts**2 @ mass + 2 * (intercepts * slopes) @ first + slopes**2 @ second - mean**2)
