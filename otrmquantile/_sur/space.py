"""The inputs' typical sizes, so that nothing else depends on their units."""

import math

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import ndtri

from otrmquantile._core.arrays import Array
from otrmquantile._core.sobol import SobolScores
from otrmquantile._openturns.input_law import InputLaw
from otrmquantile._openturns.routes import is_table

_LARGEST_TABLE = 4096  # possible inputs: up to as many as a slice of Sobol' points, listing them is cheaper
_IGNORED = 1e12  # over so many times its own size, a constant input adds nothing to a distance


class InputSpace:
    """The input law, with a centre and a width for each input, and a small sample of it: the pilot."""

    def __init__(self, law: InputLaw) -> None:
        self.law = law
        self.pilot = law.from_scores(SobolScores(law.dimension, np.random.default_rng(0)).draw(1024))
        # Quantiles rather than moments, which a heavy tail may not have.
        low, self.centre, high = np.quantile(self.pilot, [0.1, 0.5, 0.9], axis=0)
        self.varies = law.extents > 0
        widths = np.where(high > low, (high - low) / (2 * ndtri(0.9)), law.extents)
        self.widths: Array = np.where(self.varies, widths, _IGNORED * np.maximum(np.abs(self.centre), 1))
        self.dimension = max(int(self.varies.sum()), 1)
        self.table = _table(law)

    def distances(self, points: Array, others: Array) -> Array:
        return cdist((points - self.centre) / self.widths, (others - self.centre) / self.widths)

    def clearance(self, points: Array, others: Array) -> Array:
        """The distance from each point to the nearest of the others."""
        return self.distances(points, others).min(axis=1, initial=np.inf)

    def masses(self, inputs: Array) -> Array:
        """For each run, the probability of the inputs that are nearest to it. None has quite zero."""
        points, weights = self.table or (self.pilot, np.full(len(self.pilot), 1 / len(self.pilot)))
        masses = np.bincount(self.distances(points, inputs).argmin(axis=1), weights, len(inputs)) + 1e-12
        return masses / masses.sum()


def _table(law: InputLaw) -> tuple[Array, Array] | None:
    """Every input and its probability, if there are few: then nothing need be sampled."""
    distribution = law.distribution
    if not distribution.isDiscrete():
        return None
    if not is_table(distribution):
        sizes = (distribution.getMarginal(index).getSupport().getSize() for index in range(law.dimension))
        if math.prod(sizes) > _LARGEST_TABLE:
            return None
    support = distribution.getSupport()
    if support.getSize() > _LARGEST_TABLE:
        return None
    probabilities = np.ravel(distribution.computePDF(support))
    return np.asarray(support)[probabilities > 0], probabilities[probabilities > 0] / probabilities.sum()
