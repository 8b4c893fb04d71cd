"""An input law, with a small sample of it."""

import math

import numpy as np
from scipy.special import ndtri

from otrmquantile._core.arrays import Array
from otrmquantile._core.sobol import SobolScores
from otrmquantile._openturns.input_law import InputLaw
from otrmquantile._openturns.routes import class_of, is_table
from otrmquantile._sur.basics.domain import FEW_CATEGORIES, MOST_CATEGORIES, Domain, are_among, may_be_categories

_LARGEST_TABLE = 4096  # possible inputs: up to as many as a slice of Sobol' points, listing them is cheaper
_PILOT_SIZE = 1024  # enough to place each input's deciles
_LEAST_SPAN = 0.75  # of an input's law, between its least and its greatest run
_USUAL_SHORTFALL = 6  # over the number of runs: three times the share that random runs leave out
_COUNTS = {"Binomial", "Geometric", "Hypergeometric", "NegativeBinomial", "Poisson", "Polya", "Skellam"}


class InputSpace:
    """An input law with its pilot, a sample of the shape (points, inputs); and its table, if it has few points.

    ``categories`` has the values and the probabilities of each input that may be categorical.
    """

    def __init__(self, law: InputLaw) -> None:
        self.law = law
        self.pilot = law.from_scores(SobolScores(law.dimension, np.random.default_rng(0)).draw(_PILOT_SIZE))
        self.table = _table(law)
        self.is_table = is_table(law.distribution)  # however long
        self._ordered = np.sort(self.pilot, axis=0)
        bounds = law.distribution.getRange()
        self.categories = _categories(law, self.pilot)
        values = {index: own for index, (own, _) in self.categories.items()}
        self.domain = Domain(self.pilot, np.array([bounds.getLowerBound(), bounds.getUpperBound()]), values)

    def normal_scores(self, points: Array) -> Array:
        """Those of each input of some points (points, inputs), from its middle rank among the pilot."""
        ranks = [
            (of_law.searchsorted(values) + of_law.searchsorted(values, "right") + 1) / 2
            for of_law, values in zip(self._ordered.T, points.T, strict=True)
        ]
        return ndtri(np.transpose(ranks) / (len(self._ordered) + 1))

    def never_run(self, inputs: Array) -> dict[int, tuple[Array, Array, int]]:
        """By input, the categories that no run (runs, inputs) has, their probabilities, and how many ran."""
        missing = {}
        for index, (values, probabilities) in self.categories.items():
            is_missing = ~are_among(values, np.unique(inputs[:, index]))
            if len(values) > 1 and is_missing.any():
                missing[index] = values[is_missing], probabilities[is_missing], int(np.count_nonzero(~is_missing))
        return missing

    def thinly_spanned(self, inputs: Array, domain: Domain) -> dict[int, float]:
        """For each input of which the runs (runs, inputs) span too little, the share of its law that they do span."""
        shares = np.mean((inputs.min(axis=0) <= self.pilot) & (self.pilot <= inputs.max(axis=0)), axis=0)
        is_thin = (shares < min(_LEAST_SPAN, 1 - _USUAL_SHORTFALL / len(inputs))) | (shares == 0)
        return {index: float(shares[index]) for index in np.flatnonzero(is_thin & domain.varies).tolist()}


def _categories(law: InputLaw, pilot: Array) -> dict[int, tuple[Array, Array]]:
    categories = {}
    for index, of_law in enumerate(pilot.T):
        values, counts = np.unique(of_law, return_counts=True)
        if len(values) > MOST_CATEGORIES:
            continue
        # In a table of measurements, many whole numbers are a rounded quantity, unless they count up from the start.
        if (
            law.dimension > 1
            and is_table(law.distribution)
            and len(values) > FEW_CATEGORIES
            and values[0] not in (0, 1)
        ):
            continue
        probabilities = counts / len(of_law)
        if not law.sampled_blocks:  # whose marginals may take minutes
            marginal = law.distribution.getMarginal(index)
            if not marginal.isDiscrete() or class_of(marginal) in _COUNTS:
                continue
            support = marginal.getSupport().sortUnique()
            values, probabilities = np.ravel(support), np.ravel(marginal.computePDF(support))
        if may_be_categories(values[probabilities > 0]):
            categories[index] = values[probabilities > 0], probabilities[probabilities > 0]
    return categories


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
