"""Probability of which the runs say nothing. Its outputs may be anything, so it counts against each bound."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import betaincinv, ndtr

from otrmquantile._core.arrays import Array, Mask
from otrmquantile._sur.inference.intervals import SCORES, USUAL_SCORE

Region = Callable[[Array], Mask]  # whether each of some points (points, inputs) lies in it


class Reason(NamedTuple):
    """Why an interval may be open: a clause that says what is unknown, and a sentence on the runs that would tell."""

    what: str
    cure: str


class Unknown(NamedTuple):
    """A part of the input law whose outputs are unknown."""

    reason: Reason
    shares: Array  # its estimated probability: one for all the cells, or one for each
    bounds: Array  # upper bounds on that, by normal score, and then as the shares
    region: Region | None = None  # where it lies, if that is known
    side: int = 0  # 1 if it counts only against upper bounds, -1 if only against lower ones
    runs: Array | None = None  # the inputs (runs, inputs) of those that it surrounds, if there are any

    @staticmethod
    def exactly(reason: Reason, share: float, region: Region | None = None) -> "Unknown":
        return Unknown(reason, np.array([share]), np.full((len(SCORES), 1), share), region)

    @property
    def usual_bounds(self) -> Array:
        """Those of a 95% interval."""
        return self.bounds[USUAL_SCORE]


def total_bounds(unknowns: Sequence[Unknown], side: int) -> Array:
    """The probability that counts against the bounds on one side: by normal score, and by cell or for all."""
    return sum((each.bounds for each in unknowns if each.side != -side), np.zeros((len(SCORES), 1)))


def bounds_by_side(unknowns: Sequence[Unknown]) -> Array:
    """The same for both sides, with the shape of a table of intervals."""
    return np.stack(np.broadcast_arrays(*(total_bounds(unknowns, side) for side in (-1, 1))), axis=1)


def in_any_region(unknowns: Sequence[Unknown], side: int, points: Array) -> Mask:
    """Whether each point lies where the outputs are unknown to the bounds on one side."""
    is_unknown = np.full(len(points), False)
    for each in unknowns:
        if each.region and each.side != -side:
            is_unknown |= each.region(points)
    return is_unknown


def share_bounds(counts: Array, shares: Array) -> Array:
    """Upper bounds, by normal score and cell, on shares of the law that so many runs stand for.

    For k runs of a random sample of n, whose share is k / n, this is the bound of Clopper and Pearson (1934).
    """
    with np.errstate(divide="ignore", invalid="ignore"):
        others = counts / shares - counts
        bounds = betaincinv(counts + 1, others, ndtr(SCORES)[:, None])
    return np.select([(counts == 0) | (shares == 0), others < 1e-9], [0.0, 1.0], bounds)
