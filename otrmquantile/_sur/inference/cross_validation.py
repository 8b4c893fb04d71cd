"""The runs check the surrogate, by their leave-one-out errors.

With G(t) the surrogate's probability of exceeding t, and h_i(t) the chance that run i does, as predicted without it,

    P(Y > t) = G(t) + sum_i w_i (1{y_i > t} - h_i(t)).

This is prediction-powered inference, cross-validated. The weights w have a Dirichlet law, whose means are the shares
of the input law that the runs stand for. Where the surrogate foretells every run, each term is nil.
"""

import numpy as np
from scipy.special import ndtr, ndtri

from otrmquantile._core.arrays import Array, Mask
from otrmquantile._sur.inference.intervals import SCORES
from otrmquantile._sur.population.levels import side_of, tail_of
from otrmquantile._sur.surrogate.draw import PosteriorDraw

_NODES = ndtri((np.arange(8) + 0.5) / 8)  # equally likely normal scores, for a mean over a prediction


class CrossValidation:
    """The errors that a posterior draw's runs show in what it predicts.

    ``weights`` has the share that each run stands for. Only the errors that are ``counted`` (runs, cells) count.
    """

    def __init__(self, draw: PosteriorDraw, weights: Array, counted: Mask | bool, is_sample: bool) -> None:
        self._is_sample = is_sample
        self._counted = counted
        self._draw = draw
        self._weights = weights
        errors, deviations = draw.leave_one_out
        self._predicted = draw.outputs - errors
        self._deviations = np.maximum(deviations, np.finfo(float).tiny ** 0.5)

    def probability_errors(self, thresholds: Array, side: int) -> Array:
        """Bounds on one side for the error of G, at warped thresholds (thresholds, cells). The score comes first."""
        limits = thresholds[:, None]
        terms = (self._draw.outputs > limits) - ndtr((self._predicted - limits) / self._deviations)
        return self._bounds(terms, side)

    def superquantile_errors(self, level: float, quantiles: Array) -> Array:
        """The same for the mean beyond some quantiles, in the user's units: by score, side and cell."""
        side = side_of(level)

        def excesses(warped: Array) -> Array:
            return side * np.maximum(side * (self._draw.observed(warped) - quantiles), 0)

        expected = np.mean([excesses(self._predicted + node * self._deviations) for node in _NODES], axis=0)
        terms = (excesses(self._draw.outputs) - expected) / tail_of(level)
        sizes = np.maximum(np.abs(terms).max(axis=0), np.finfo(float).tiny)  # the cube of an output may overflow
        return sizes * np.stack([self._bounds(terms / sizes, each) for each in (-1, 1)], axis=1)

    def _bounds(self, terms: Array, side: int) -> Array:
        """On one side, for the weighted sum of terms (..., runs, cells). The score comes first."""
        weights, terms = self._weights, side * self._counted * terms
        shortfall = np.maximum(-weights @ terms, 0)  # errors that happen to fall the other way buy nothing back
        if self._is_sample:  # one more run, as bad as the worst: with a useless surrogate, that gives Wilks' rank
            weights = np.append(weights, weights[0])
            terms = np.concatenate([terms, terms.max(axis=-2, keepdims=True).clip(0)], axis=-2)
        return side * (_quantiles_of_sum(weights, terms, SCORES) + shortfall)


def _quantiles_of_sum(weights: Array, terms: Array, scores: Array) -> Array:
    """Of the sum of terms (..., runs, cells) with random weights, at some normal scores: (scores, ..., cells).

    Each weight is exponential about its mean. The sum is taken for the gamma law with its first three moments, by the
    formula of Wilson and Hilferty. That is nearly exact for one surprise, and for many small terms.
    """
    squares = terms * terms
    means, variances = weights @ terms, weights**2 @ squares
    deviations = np.sqrt(variances)
    # Those of the skewness.
    sixths = weights**3 @ (squares * terms) / np.maximum(3 * variances * deviations, np.finfo(float).tiny)
    shifted = np.reshape(scores, (-1, *[1] * means.ndim)) - sixths
    growths = np.maximum(sixths * shifted, -1)
    shifted = np.where(growths > -1, shifted, -1 / np.where(sixths == 0, 1, sixths))  # the end of the gamma law
    return means + deviations * shifted * (1 + growths + growths**2 / 3)
