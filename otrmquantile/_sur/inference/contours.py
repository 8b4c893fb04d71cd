"""The inputs whose output is the quantile. To first order, the quantile moves by the mean of the process over them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from otrmquantile._core.arrays import Array, Indices
from otrmquantile._sur.population.levels import tail_of
from otrmquantile._sur.population.population import Population
from otrmquantile._sur.surrogate.member import Member

_SHARED_POINTS = 2048  # up to so many, one covariance matrix of all the contours' points is cheaper than one for each
_SURE = 5.0  # standard deviations
_FEWEST_UNDECIDED = 32  # points, so that a criterion has some even when the surrogate is sure of all


@dataclass(frozen=True, eq=False)
class Contours:
    """Those of each cell of a member at one level: the points whose outcomes m + s Z are nearest to the quantile."""

    member: Member
    population: Population
    level: float
    size: int  # of each, at most

    @cached_property
    def predictions(self) -> tuple[Array, Array]:
        """m and s, with the shape (cells, points)."""
        return self.member.predict(self.population.points)

    @cached_property
    def outcomes(self) -> Array:
        return self._outcomes(1.0)

    @cached_property
    def rows(self) -> Indices:
        """Of the population, with the shape (cells, points of a contour)."""
        return self.population.contours(self.outcomes, self.level, self.size)

    @cached_property
    def quantiles(self) -> Array:
        """By cell, the mean outcome on the contour."""
        return np.take_along_axis(self.outcomes, self.rows, axis=1).mean(axis=1)

    def quantiles_if(self, multiplier: float) -> Array:
        """The same, were the amplitudes multiplied by this."""
        return self.population.contour_means(self._outcomes(multiplier), self.level, self.size)

    def variances(self) -> Array:
        """Of each cell's quantile, to first order."""
        return mean_variances(self.member, self.population, self.rows)

    def tail_errors(self) -> Array:
        """The same as a standard error of the probability beyond each quantile, over that probability."""
        step = tail_of(self.level) / 4
        low, high = (self.population.quantiles(self.outcomes, self.level + side * step) for side in (-1, 1))
        return np.divide(np.sqrt(self.variances()) / 2, high - low, out=np.full(len(low), np.inf), where=high > low)

    def undecided(self, most: int) -> Indices:
        """The rows that may lie on either side of the first cell's quantile: the least certain, up to a number."""
        (means, *_), (deviations, *_) = self.predictions
        thickness = max(np.ptp(self.outcomes[0, self.rows[0]]) / 4, np.finfo(float).tiny ** 0.5)
        distances = np.abs(means - self.quantiles[0]) / np.hypot(deviations, thickness)
        rows = np.argsort(distances)[:most]
        return rows[: max(np.count_nonzero(distances[rows] < _SURE), _FEWEST_UNDECIDED)]

    def _outcomes(self, multiplier: float) -> Array:
        means, deviations = self.predictions
        if not multiplier:
            return means
        outcomes = deviations * (multiplier * self.population.scores)
        outcomes += means
        return outcomes


def mean_variances(member: Member, population: Population, rows: Indices) -> Array:
    """For each cell, the variance of the mean of the process over its rows of the population."""
    count, means = len(rows) if len(population) <= _SHARED_POINTS else 1, []
    for first in range(0, len(rows), count):
        distinct, places = np.unique(own := rows[first : first + count], return_inverse=True)
        covariance, places = member.process.covariance(population.points[distinct]), places.reshape(own.shape)
        means.append(covariance[places[:, :, None], places[:, None, :]].mean(axis=(1, 2)))
    return member.amplitudes**2 * np.concatenate(means).clip(0)
