"""Which inputs drive a quantile.

An input's importance factor is the mean, over the quantile's contour, of its squared share of the gradient in normal
scores. On a linear model of independent normal inputs that is FORM's. Unlike FORM's, it sees every branch.
"""

import numpy as np
from scipy.special import ndtr, ndtri

from otrmquantile._core.arrays import Array
from otrmquantile._core.conversions import to_point, to_sample
from otrmquantile._openturns.routes import GREATEST_SCORE
from otrmquantile._sur.inference.contours import Contours
from otrmquantile._sur.inference.mixture import Mixture
from otrmquantile._sur.inference.propagation import within
from otrmquantile._sur.isolation import isolated
from otrmquantile._sur.population.sampler import SLICE, resolving_size
from otrmquantile._sur.population.space import InputSpace

_MEMBERS = 6  # enough to average out the direction of the gradient
_CONTOUR_POINTS, _FIELD_CONTOUR_POINTS = 512, 64  # a factor then has a sampling error under 0.02, or 0.06 in a field
_STEP = 0.01  # of the finite differences, in normal scores
_COARSE_STEP = 1.0  # for the slope of an input that is discrete, or known only from a sample


@isolated()
def importance_factors(mixture: Mixture, level: float) -> Array:
    """By cell and input. Each row adds up to 1, or is NaN if the output is flat at the quantile."""
    surrogate, is_field = mixture.surrogate, mixture.surrogate.runs.cells > 1
    space, index = mixture.propagation.slices.space, mixture.propagation.holding(level)
    regime, factors = surrogate.groups(index).regime, np.empty((surrogate.runs.cells, space.law.dimension))
    for cells, members in mixture.members(index):
        sampler = mixture.propagation.sampler(
            regime, members[0], np.array([level]), np.random.default_rng(mixture.seed)
        )
        size = resolving_size(sampler.levels, SLICE if is_field else 8 * SLICE)
        population = within(regime, sampler.population(0, size))
        rows = Contours(members[0], population, level, _FIELD_CONTOUR_POINTS if is_field else _CONTOUR_POINTS).rows
        distinct, places = np.unique(rows, return_inverse=True)
        points, places = population.points[distinct], places.reshape(rows.shape)
        steps, directions = _STEP * _slopes(space, points), np.zeros((space.law.dimension, *rows.shape))
        for member in members[:: -(-len(members) // _MEMBERS)]:
            moved = (points + steps * unit for unit in np.vstack([np.zeros(len(directions)), np.eye(len(directions))]))
            centre, *others = (np.take_along_axis(member.predict(x)[0], places, axis=1) for x in moved)
            # Each member has its own warp, which changes the length of a gradient but not its direction.
            directions += _normalised((np.array(others) - centre) * (member.amplitudes > 0)[:, None])
        squares = np.mean(_normalised(directions) ** 2, axis=2).T
        totals = squares.sum(axis=1, keepdims=True)
        factors[cells] = np.divide(squares, totals, out=np.full_like(squares, np.nan), where=totals > 0)
    return factors


def _normalised(vectors: Array) -> Array:
    """Along the first axis. A null vector stays so."""
    norms = np.linalg.norm(vectors, axis=0)
    return np.asarray(vectors / np.where(norms > 0, norms, 1))


def _slopes(space: InputSpace, points: Array) -> Array:
    """Of each input against its own normal score, at each point."""
    slopes = np.zeros_like(points)
    for index in np.flatnonzero(space.domain.varies).tolist():
        if space.law.sampled_blocks:  # whose marginals may take minutes
            values = np.sort(space.pilot[:, index])
            table = ndtri((np.arange(len(values)) + 0.5) / len(values))
            scores, step = np.interp(points[:, index], values, table), _COARSE_STEP
            low, high = (np.interp(scores + side * step, table, values) for side in (-1, 1))
        else:
            marginal = space.law.distribution.getMarginal(index)
            step = _STEP if marginal.isContinuous() else _COARSE_STEP
            below = np.ravel(marginal.computeCDF(to_sample(points[:, [index]])))
            if marginal.isDiscrete():  # to the middle of its atom
                below = below - np.ravel(marginal.computePDF(to_sample(points[:, [index]]))) / 2
            scores = ndtri(below).clip(1 - GREATEST_SCORE, GREATEST_SCORE - 1)
            low, high = (np.ravel(marginal.computeQuantile(to_point(ndtr(scores + side * step)))) for side in (-1, 1))
        slopes[:, index] = (high - low) / (2 * step)
    return slopes
