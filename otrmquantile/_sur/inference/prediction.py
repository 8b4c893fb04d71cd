"""What one posterior draw predicts on a population."""

from functools import cached_property

import numpy as np

from otrmquantile._core.arrays import Array, Indices
from otrmquantile._sur.population.population import Population
from otrmquantile._sur.surrogate.draw import PosteriorDraw


class Prediction:
    """The means m and the standard deviations s of the warped outputs, with the shape (cells, points)."""

    def __init__(self, draw: PosteriorDraw, population: Population) -> None:
        self.draw = draw
        self.population = population
        self.means, self.deviations = draw.predict(population.points)
        self._randomness = draw.randomness(population.points)

    @cached_property
    def outcomes(self) -> Array:
        """m + s Z, for the population's normal scores Z: a sample of each cell's predictive law."""
        return self.outcomes_if(1.0)

    def outcomes_if(self, multiplier: float) -> Array:
        """The outcomes, were what is unknown of the process multiplied by this."""
        if self._randomness is not None and multiplier != 1:  # the runs show its size, so it stays as it is
            unknown = np.maximum(self.deviations**2 - self._randomness, 0)
            return self.means + np.sqrt(multiplier**2 * unknown + self._randomness) * self.population.scores
        if not multiplier:
            return self.means
        outcomes = self.deviations * (multiplier * self.population.scores)
        outcomes += self.means
        return outcomes

    def mean_variances(self, rows: Indices) -> Array:
        """For each cell, the variance of the mean of the process over its rows (cells, points) of the population."""
        return self.draw.mean_variances(self.population.points, rows)
