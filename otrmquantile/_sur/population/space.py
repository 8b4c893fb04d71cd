"""An input law, with a small sample of it."""

import math

import numpy as np

from otrmquantile._core.arrays import Array
from otrmquantile._core.sobol import SobolScores
from otrmquantile._openturns.input_law import InputLaw
from otrmquantile._openturns.routes import is_table
from otrmquantile._sur.domain import Domain

_LARGEST_TABLE = 4096  # possible inputs: up to as many as a slice of Sobol' points, listing them is cheaper
_PILOT_SIZE = 1024  # enough to place each input's deciles


class InputSpace:
    """An input law with its pilot, a sample of the shape (points, inputs); and its table, if it has few points."""

    def __init__(self, law: InputLaw) -> None:
        self.law = law
        self.pilot = law.from_scores(SobolScores(law.dimension, np.random.default_rng(0)).draw(_PILOT_SIZE))
        self.table = _table(law)
        bounds = law.distribution.getRange()
        self.domain = Domain(self.pilot, np.array([bounds.getLowerBound(), bounds.getUpperBound()]))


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
