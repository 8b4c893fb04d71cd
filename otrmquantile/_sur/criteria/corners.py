"""Runs at the corners of the input law. A second mechanism tends to switch on at the extremes of one or two inputs."""

import itertools
import math
from functools import lru_cache

import numpy as np
from scipy.special import chdtri, ndtri

from otrmquantile._core.arrays import Array
from otrmquantile._sur.basics.runs import distinct_rows
from otrmquantile._sur.population.levels import tail_of
from otrmquantile._sur.population.scenarios import Scenarios
from otrmquantile._sur.population.space import InputSpace

_WIDEST_TAIL = 0.05  # of each input, beyond a corner: a run there lies in any corner of two inputs that holds as much
_BEYOND_THE_BULK = 0.02  # of the tail: the probability of lying farther from the centre than a corner may
_UNEVEN = 0.1  # a symmetric model would give equal outputs at even corners, and those would pass for a plateau


def covering_signs(inputs: int) -> Array:
    """The fewest rows of signs (rows, inputs) in which every pair of inputs takes all four pairs of signs.

    After a first row, each input is high in its own half of the other rows (Kleitman and Spencer, 1973).
    """
    rows = next(rows for rows in itertools.count(4) if math.comb(rows - 1, math.ceil(rows / 2)) >= inputs)
    halves = list(itertools.combinations(range(1, rows), math.ceil(rows / 2)))
    signs = -np.ones((rows, inputs))
    for index in range(inputs):
        signs[list(halves[index * len(halves) // inputs]), index] = 1
    return signs


@lru_cache(maxsize=1)  # every step of a study asks for the same
def corners(scenarios: Scenarios, levels: tuple[float, ...]) -> Array:
    """Their inputs (corners, inputs), in the normal scores of the laws, which take turns."""
    varies, tail = scenarios.domain.varies, min(*map(tail_of, levels), _WIDEST_TAIL)
    count = scenarios.domain.dimension
    # With many inputs, a point that is extreme in them all would be far more improbable than the tail.
    reach = min(-ndtri(tail), np.sqrt(chdtri(count, _BEYOND_THE_BULK * tail) / count))
    signs = covering_signs(count)
    scores = np.zeros((len(signs), scenarios.inputs))
    reaches = reach * np.random.default_rng(0).uniform(1, 1 + _UNEVEN, signs.shape)
    scores[:, varies] = (signs * reaches)[:, : varies.sum()]
    owners = scenarios.turns(len(scores))
    return distinct_rows(
        np.array([_nearest(scenarios.spaces[owner], own) for owner, own in zip(owners, scores, strict=True)])
    )


def _nearest(space: InputSpace, scores: Array) -> Array:
    """The inputs at some normal scores, or the nearest point of a law that is only sampled or listed."""
    if not (space.law.sampled_blocks or space.is_table):
        return space.law.from_scores(scores[None])[0]
    points = space.table[0] if space.table else space.pilot
    return points[np.sum((space.normal_scores(points) - scores) ** 2, axis=1).argmin()]
