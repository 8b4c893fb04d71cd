"""What a criterion is."""

import numpy as np

from otrmquantile._core.arrays import Array
from otrmquantile._sur.inference.contours import Contours

_NEIGHBOURS = 16  # points nearest to the quantile, which always get a line


class Criterion:
    """What a run is worth, for one step, one level and one posterior draw. The gains of several are added.

    ``weights`` has a weight for each cell's variance. A criterion that takes no weights has one cell.
    """

    population_size = 4096
    candidates = 256  # from the contours
    scattered = 0  # further candidates, from anywhere
    takes_weights = False  # if not, the population is even, and a rare level is refused
    explores = False  # whether it looks for other branches once the quantile seems settled
    polished = False  # whether a local search improves the best candidate

    def __init__(self, contours: Contours, weights: Array, rng: np.random.Generator) -> None:
        raise NotImplementedError

    def gains(self, candidates: Array) -> Array:
        """For each row of inputs: the greater, the more a run there is worth."""
        raise NotImplementedError


class Lines:
    """The means that may become the quantile, as lines in the next run's standardised output."""

    def __init__(self, contours: Contours, most: int) -> None:
        population, process = contours.population, contours.draw.process
        means = contours.prediction.means[0]
        self.level = float(population.own_level(contours.level).clip(0.5 / len(means), 1 - 0.5 / len(means)))
        rank = int(self.level * len(means))
        quantile = np.partition(means, rank)[rank]
        # The neighbours of the present quantile are needed even where the surrogate is sure of them.
        self.rows = np.union1d(contours.undecided(most), np.argsort(np.abs(means - quantile))[:_NEIGHBOURS])
        self.intercepts = means[self.rows] - quantile
        self._slopes = process.slopes_at(population.points[self.rows])
        self._amplitude = contours.draw.amplitudes[0]
        others = np.delete(means, self.rows)
        self.surely_above = np.count_nonzero(others >= quantile)
        self.below = min(rank - int(np.count_nonzero(others < quantile)), len(self.rows) - 1)

    def slopes(self, candidates: Array) -> Array:
        """The slopes, by candidate and line."""
        return self._amplitude * self._slopes(candidates)
