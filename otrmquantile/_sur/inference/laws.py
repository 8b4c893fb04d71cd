"""From what each posterior draw makes of a quantity to an interval: each draw's law for it, and their mixture."""

import numpy as np
from scipy.special import gammaincinv, ndtr, stdtrit

from otrmquantile._core.arrays import Array, Indices
from otrmquantile._sur.inference.intervals import SCORES
from otrmquantile._sur.population.sampler import REPLICATES

FREEDOM = 5  # of Student's law: no kernel is the true one, so the amplitude is less sure than the runs alone make it
MULTIPLIERS = (0.0, 2.5)  # of the amplitude, at which a quantity is read again; that law passes 2.5 one time in 40
_REACH = 5.2  # the greatest normal score of the mixture's nodes, a little beyond that of the intervals


def node_scores(nodes: int, draws: int) -> Array:
    """Evenly spaced normal scores, with a row for each draw. Each has its nodes between those of the others."""
    return np.linspace(-_REACH, _REACH, nodes // draws * draws).reshape(-1, draws).T


def law_under_draw(scores: Array, freedoms: Indices, deviations: Array, moves: Array) -> Array:
    """The quantiles of the error of a quantity under one posterior draw, at some normal scores: (scores, cells).

    The amplitude has the law that makes the process Student's. It scales the first-order error, whose standard
    ``deviations`` are by side and cell. It also moves the quantity itself, since what the process cannot see widens
    the output's law: ``moves`` has a row for each of ``MULTIPLIERS``. The two effects add in quadrature.
    """
    distinct, which = np.unique(np.minimum(freedoms, FREEDOM), return_inverse=True)
    tails, sides = ndtr(-np.abs(scores))[:, None], np.sign(scores)[:, None]
    errors = -stdtrit(distinct, tails)[:, which] * np.where(sides < 0, deviations[0], deviations[1])
    small, large = (np.sqrt(distinct / 2 / gammaincinv(distinct / 2, p))[:, which] for p in (1 - tails, tails))
    shifts = moves[0] * (1 - small).clip(0), moves[1] * (large - 1).clip(0) / (MULTIPLIERS[1] - 1)
    return sides * np.hypot(errors, np.maximum(sides * shifts[0], sides * shifts[1]).clip(0))


def mixture_ends(nodes: Array, scores: Array) -> Array:
    """The ends of intervals by score, side and cell, from quantiles (nodes, cells) at evenly spaced normal scores."""
    order, weights = np.argsort(nodes.T, axis=1), np.exp(-(scores**2) / 2)
    cumulated, cells = np.cumsum(weights[order] / weights.sum(), axis=1), np.arange(nodes.shape[1])
    ranks = [[np.sum(cumulated[:, :-1] < ndtr(side * score), axis=1) for side in (-1, 1)] for score in SCORES]
    return nodes[order[cells, ranks], cells]


def sampling_margins(scores: Array, errors: Array) -> Array:
    """By score and cell, the margins for standard errors that the replicates of the population have shown."""
    return np.outer(-stdtrit(REPLICATES - 1, ndtr(-np.abs(scores))), errors)
