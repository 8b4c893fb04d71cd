"""Which inputs drive a quantile.

An input's importance factor is the mean, over the quantile's contour, of its squared share of the gradient in normal
scores. On a linear model of independent normal inputs that is FORM's. Unlike FORM's, it sees every branch.
"""

import numpy as np
from scipy.special import ndtr, ndtri

from otrmquantile._core.arrays import Array, Indices
from otrmquantile._core.conversions import to_point, to_sample
from otrmquantile._openturns.routes import GREATEST_SCORE
from otrmquantile._sur.basics.isolation import isolated
from otrmquantile._sur.inference.contours import Contours
from otrmquantile._sur.inference.estimator import sampler_for
from otrmquantile._sur.inference.intervals import joined
from otrmquantile._sur.inference.posterior_sample import PosteriorSample
from otrmquantile._sur.inference.prediction import Prediction
from otrmquantile._sur.inference.propagation import Propagation, within
from otrmquantile._sur.population.sampler import resolving_size
from otrmquantile._sur.population.space import InputSpace
from otrmquantile._sur.surrogate.draw import PosteriorDraw

_DRAWS = 6  # enough to average out the direction of the gradient
_STEP = 0.01  # of the finite differences, in normal scores
_COARSE_STEP = 1.0  # for the slope of an input that is discrete, or known only from a sample


@isolated()
def importance_factors(sample: PosteriorSample, propagation: Propagation, level: float) -> Array:
    """The factors by input and cell. Those of a cell add up to 1, or are NaN if it is flat at the quantile."""
    space, effort = propagation.slices.space, sample.effort
    blocks, factors = [], []
    for block in sample.blocks(propagation.holding(level)):
        sampler = sampler_for(block, propagation, [level])
        population = within(block.regime, sampler.population(0, resolving_size(sampler.levels, effort.gradient_points)))
        rows = Contours(Prediction(block.mode, population), level, effort.gradient_contour_points).rows
        squares = np.mean(_directions(space, block.draws, population.points, rows) ** 2, axis=2)
        totals = squares.sum(axis=0)
        blocks.append(block.cells)
        factors.append(np.divide(squares, totals, out=np.full_like(squares, np.nan), where=totals > 0))
    return joined(blocks, factors)


def _directions(space: InputSpace, draws: list[PosteriorDraw], points: Array, rows: Indices) -> Array:
    """The posterior draws' mean direction of the gradient, by input, cell and point of that cell's ``rows``."""
    distinct, places = np.unique(rows, return_inverse=True)
    points = points[distinct]
    places = places.reshape(rows.shape)
    steps = _STEP * _slopes(space, points)
    # A categorical input has no slope, so it takes another random value. Two of those differ by root 2 deviations.
    lengths = np.ones(space.law.dimension)
    for index in np.flatnonzero(space.domain.spacings):
        steps[:, index] = np.resize(space.pilot[:, index], len(points)) - points[:, index]
        lengths[index] = np.sqrt(2) / _STEP
    directions = np.zeros((space.law.dimension, *rows.shape))
    for draw in draws[:: -(-len(draws) // _DRAWS)]:
        moved = (points + steps * unit for unit in np.vstack([np.zeros(len(directions)), np.eye(len(directions))]))
        centre, *others = (np.take_along_axis(draw.predict(x)[0], places, axis=1) for x in moved)
        # Each posterior draw has its own warp, which changes the length of a gradient but not its direction.
        gradients = (np.array(others) - centre) / lengths[:, None, None]
        directions += _normalised(np.where((draw.amplitudes > 0)[:, None], gradients, 0))
    return _normalised(directions)


def _normalised(vectors: Array) -> Array:
    """Unit vectors along the first axis. A null vector stays so."""
    norms = np.linalg.norm(vectors, axis=0)
    return np.asarray(vectors / np.where(norms > 0, norms, 1))


def _slopes(space: InputSpace, points: Array) -> Array:
    """The slope of each input against its own normal score, at each point."""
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
