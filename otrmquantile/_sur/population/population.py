"""A weighted sample of the input law, with the surrogate's prediction at each point."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import brentq
from scipy.special import ndtr

from otrmquantile._core.arrays import Array
from otrmquantile._openturns.input_law import InputLaw
from otrmquantile._openturns.routes import PATIENT, TABULATING, class_of
from otrmquantile._sur.space import InputSpace

_BAND = 0.05  # the contour is never thinner than this share of the tail's probability
_SURE = 8.0  # standard deviations
_RAREST, _RAREST_SAMPLED = 1e-9, 0.999e-3


def tail_of(level: float) -> float:
    return min(level, 1 - level)


def law_for(distribution: Any, levels: Array) -> InputLaw:
    """Only a transform leads into a far tail, so a rare level is worth a slow one."""
    return InputLaw(distribution, PATIENT if min(map(tail_of, levels)) < _RAREST_SAMPLED else TABULATING)


def require_reachable(level: float, space: InputSpace) -> float:
    if tail_of(level) < 0.999 * _RAREST:
        raise ValueError(f"levels must lie between {_RAREST:g} and 1 - {_RAREST:g}, got {level:.15g}.")
    if tail_of(level) < _RAREST_SAMPLED and space.table is None and space.law.sampled_blocks:
        raise ValueError(
            f"The level {level:.12g} is out of reach: OpenTURNS has no usable transform of the "
            f"{class_of(space.law.sampled_blocks[0])} among the inputs, and plain sampling serves from 0.001 to 0.999. "
            "Give independent inputs, or marginals with a usual copula, and move the rest of the law into the model."
        )
    return level


def weighted_quantile(values: Array, weights: Array, level: float) -> float:
    """The least value whose cumulated weight reaches the level."""
    order = np.argsort(values)
    # Summing from the nearer end keeps the digits of a rare tail.
    if level > 0.5:
        order, target = order[::-1], (1 - level) * (1 + 1e-9)
    else:
        target = level * (1 - 1e-9)
    return float(values[order[np.searchsorted(np.cumsum(weights[order]), target)]])


@dataclass(frozen=True, eq=False)
class Population:
    points: Array
    weights: Array
    mean: Array
    deviation: Array

    @staticmethod
    def pooled(parts: Sequence["Population"]) -> "Population":
        return Population(
            np.vstack([part.points for part in parts]),
            np.concatenate([part.weights for part in parts]) / len(parts),
            np.concatenate([part.mean for part in parts]),
            np.concatenate([part.deviation for part in parts]),
        )

    def scaled(self, factor: Array | float) -> "Population":
        return replace(self, deviation=factor * self.deviation)

    def mean_quantile(self, level: float) -> float:
        """The quantile of m."""
        return weighted_quantile(self.mean, self.weights, level)

    def predictive_quantile(self, level: float) -> float:
        """The quantile of m + s Z, for a standard normal Z."""
        side = 1 if level > 0.5 else -1
        low, high = (weighted_quantile(self.mean + z * self.deviation, self.weights, level) for z in (-_SURE, _SURE))
        doubtful = (self.mean + _SURE * self.deviation >= low) & (self.mean - _SURE * self.deviation <= high)
        beyond = self.weights[~doubtful & (side * (self.mean - low) > 0)].sum() - tail_of(level)
        weights, mean = self.weights[doubtful], self.mean[doubtful]
        deviation = np.maximum(self.deviation[doubtful], 1e-100)

        def excess(value: float) -> float:
            return side * (beyond + weights @ ndtr(side * (mean - value) / deviation))

        if excess(low) <= 0:
            return low
        return high if excess(high) >= 0 else brentq(excess, low, high, xtol=1e-12, maxiter=500)

    def nearness(self, level: float) -> tuple[Array, Array]:
        """For each point: the distance of m to the quantile, in units of t, and that width t."""
        step = _BAND * tail_of(level)
        band = (self.mean_quantile(level + step) - self.mean_quantile(level - step)) / 2
        width = np.hypot(self.deviation, max(band, 1e-12))
        return (self.mean - self.predictive_quantile(level)) / width, width

    def undecided(self, level: float, most: int) -> NDArray[np.intp]:
        """The rows that may lie on either side of the quantile: the most doubtful, if there are too many."""
        distance = np.abs(self.nearness(level)[0])
        rows = np.argsort(distance)[:most]
        return rows[: max(np.count_nonzero(distance[rows] < 5), 32)]
