"""What a criterion is."""

import numpy as np

from otrmquantile._core.arrays import Array
from otrmquantile._sur.population.population import Population
from otrmquantile._sur.surrogate.process import Surrogate


class Criterion:
    """Built for one step and one level. The gains of several levels are added."""

    population_size = 4096
    candidates = 300
    takes_weights = False  # if not, the population is even, and a rare level is refused
    calibrated = False  # whether its population has kappa s in place of s
    polished = False  # whether a local search improves the best candidate

    def __init__(self, surrogate: Surrogate, population: Population, level: float, rng: np.random.Generator) -> None:
        raise NotImplementedError

    def gains(self, candidates: Array) -> Array:
        """The greater, the more a run there is worth."""
        raise NotImplementedError


class Lines:
    """The means that may become the quantile, as lines in the next run's standardised output."""

    def __init__(self, surrogate: Surrogate, population: Population, level: float, most: int) -> None:
        rank = int(level * len(population.mean))
        quantile = np.partition(population.mean, rank)[rank]
        # The neighbours of the present quantile are needed even where the surrogate is sure of them.
        neighbours = np.argsort(np.abs(population.mean - quantile))[:16]
        self.rows = np.union1d(population.undecided(level, most), neighbours)
        self.intercepts = population.mean[self.rows] - quantile
        self.slopes = surrogate.slopes_at(population.points[self.rows])
        others = np.delete(population.mean, self.rows)
        self.surely_above = np.count_nonzero(others >= quantile)
        self.below = min(rank - int(np.count_nonzero(others < quantile)), len(self.rows) - 1)
