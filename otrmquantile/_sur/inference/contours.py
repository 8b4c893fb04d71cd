"""The inputs whose output is the quantile. To first order, the quantile moves by the mean of the process over them."""

import numpy as np

from otrmquantile._core.arrays import Array, Indices
from otrmquantile._sur.inference.prediction import Prediction
from otrmquantile._sur.population.levels import tail_of
from otrmquantile._sur.population.population import weighted_ranks

_SURE = 5.0  # standard deviations
_FEWEST_UNDECIDED = 32  # points, so that a criterion has some even when the surrogate is sure of all


class Contours:
    """The contour of each cell at one level: at most ``size`` points, whose outcomes are nearest to the quantile."""

    def __init__(self, prediction: Prediction, level: float, size: int) -> None:
        self.prediction = prediction
        self.draw = prediction.draw
        self.population = prediction.population
        self.level = level
        # Of the population, with the shape (cells, points of a contour).
        self.rows = self.population.contours(prediction.outcomes, level, size)
        self.quantiles = np.take_along_axis(prediction.outcomes, self.rows, axis=1).mean(axis=1)

    def variances(self) -> Array:
        """The variance of each cell's warped quantile, to first order."""
        return self.prediction.mean_variances(self.rows)

    def tail_errors(self) -> Array:
        """The standard error of the probability beyond each quantile, over that probability."""
        step = tail_of(self.level) / 4
        low, high = (self.population.quantiles(self.prediction.outcomes, self.level + side * step) for side in (-1, 1))
        return np.divide(np.sqrt(self.variances()) / 2, high - low, out=np.full(len(low), np.inf), where=high > low)

    def shifted_quantiles(self, shifts: Array) -> Array:
        """The first cell's warped quantile, at the level plus each shift. Infinite if it is then in another regime."""
        population = self.population
        outcomes = self.prediction.outcomes[0]
        levels = population.own_level(self.level + shifts)
        rows = weighted_ranks(outcomes, population.masses / population.masses.sum(), levels.clip(0, 1))
        has_left = ((levels < 0) & (population.below > 0)) | ((levels > 1) & (population.above > 0))
        return np.where(has_left, np.copysign(np.inf, levels), outcomes[rows])

    def undecided(self, most: int) -> Indices:
        """The rows that may lie on either side of the first cell's quantile: the least certain, up to a number."""
        prediction = self.prediction
        thickness = max(np.ptp(prediction.outcomes[0, self.rows[0]]) / 4, np.finfo(float).tiny ** 0.5)
        distances = np.abs(prediction.means[0] - self.quantiles[0]) / np.hypot(prediction.deviations[0], thickness)
        rows = np.argsort(distances)[:most]
        return rows[: max(np.count_nonzero(distances[rows] < _SURE), _FEWEST_UNDECIDED)]
