"""A sample of the input law, and the quantiles and contours of values on it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from otrmquantile._core.arrays import Array, Indices
from otrmquantile._sur.population.levels import tail_of

# The share of the tail's probability that a contour reaches on either side of the level.
_BAND = 0.1  # among weighted points, which crowd the tail
_WIDEST_BAND = 0.5  # at most, among even points


def weighted_ranks(values: Array, weights: Array, levels: Array) -> Indices:
    """For each level, the row of the least value whose cumulated weight reaches it. The weights add up to 1."""
    order = np.argsort(values)
    # Summing from the nearer end keeps the digits of a rare tail. A level that is reached but for rounding is reached.
    upwards = np.searchsorted(np.cumsum(weights[order])[:-1], levels * (1 - 1e-9))
    downwards = np.searchsorted(np.cumsum(weights[order[::-1]])[:-1], (1 - levels) * (1 + 1e-9))
    return order[np.where(levels > 0.5, len(order) - 1 - downwards, upwards)]


@dataclass(frozen=True, eq=False)
class Population:
    """Points of one regime of the model. ``values`` on them have the shape (cells, points)."""

    points: Array  # (points, inputs)
    scores: Array  # a standard normal Z for each point, independent of it
    weights: Array | None = None  # they add up to 1; None if they are equal
    below: float = 0.0  # the probability of the regimes under this one
    above: float = 0.0

    def __len__(self) -> int:
        return len(self.scores)

    @staticmethod
    def pooled(parts: Sequence["Population"]) -> "Population":
        """Of parts that each stand for the whole law."""
        below, above = np.mean([(part.below, part.above) for part in parts], axis=0)
        points, scores = np.vstack([part.points for part in parts]), np.concatenate([part.scores for part in parts])
        if all(part.weights is None for part in parts):
            return Population(points, scores, None, below, above)
        masses = np.concatenate([part.masses for part in parts])
        return Population(points, scores, masses / masses.sum(), below, above)

    @property
    def masses(self) -> Array:
        """The probability that each point stands for, in the whole law."""
        shares = np.full(len(self), 1 / len(self)) if self.weights is None else self.weights
        return shares * (1 - self.below - self.above)

    def within(self, sides: Array) -> "Population":
        """Without the points of lower regimes, whose side is negative, and of higher ones. At least one stays."""
        masses, is_own = self.masses, np.abs(sides) == np.abs(sides).min()
        weights = None if self.weights is None else masses[is_own] / masses[is_own].sum()
        below, above = (float(masses[~is_own & (side * sides > 0)].sum()) for side in (-1, 1))
        return Population(self.points[is_own], self.scores[is_own], weights, below, above)

    def without_inputs(self) -> "Population":
        """Enough to read quantiles, in little memory."""
        return replace(self, points=np.empty((len(self), 0)))

    def own_level(self, level: Array | float) -> Array:
        """Within the regime. It lies outside [0, 1] if the quantile is in another."""
        return np.asarray((level - self.below) / (1 - self.below - self.above))

    def quantiles(self, values: Array, level: float) -> Array:
        """By cell."""
        own = self.own_level(level).clip(0, 1)
        if self.weights is None:
            rank = min(int(own * len(self)), len(self) - 1)
            return np.partition(values, rank, axis=1)[:, rank]
        return np.array([row[weighted_ranks(row, self.weights, own)] for row in values])

    def ranked(self, values: Array, own_levels: Array) -> Indices:
        """For each cell, the rows of the points whose values are the quantiles at some levels within the regime."""
        if self.weights is None:
            return np.argsort(values, axis=1)[:, np.minimum(own_levels * len(self), len(self) - 1).astype(int)]
        return np.array([weighted_ranks(row, self.weights, own_levels) for row in values])

    def contours(self, values: Array, level: float, size: int) -> Indices:
        """For each cell, at most ``size`` rows of points that stand evenly for the values nearest to the quantile."""
        own = float(self.own_level(level).clip(0, 1))
        if self.weights is not None:
            return self.ranked(values, own + _BAND * tail_of(own) * np.linspace(-1, 1, size))
        first, size = self._band(own, size)
        rows = np.argpartition(values, first, axis=1)[:, first:]
        nearest = np.argpartition(np.take_along_axis(values, rows, axis=1), size - 1, axis=1)[:, :size]
        return np.take_along_axis(rows, nearest, axis=1)

    def contour_means(self, values: Array, level: float, size: int) -> Array:
        """By cell, the mean value on the contour: a quantile that is steadier than one order statistic."""
        if self.weights is not None:
            return np.take_along_axis(values, self.contours(values, level, size), axis=1).mean(axis=1)
        first, size = self._band(float(self.own_level(level).clip(0, 1)), size)
        return np.partition(np.partition(values, first, axis=1)[:, first:], size - 1, axis=1)[:, :size].mean(axis=1)

    def _band(self, own_level: float, most: int) -> tuple[int, int]:
        """The first rank of a contour of equal weights, and its size."""
        size = int(np.clip(2 * _WIDEST_BAND * tail_of(own_level) * len(self), 1, most))
        return int(np.clip(round(own_level * len(self) - size / 2), 0, len(self) - size)), size
