"""Runs that shrink the probability of which the others say nothing."""

import numpy as np

from otrmquantile._core.arrays import Array
from otrmquantile._sur.criteria.feasible_set import FeasibleSet
from otrmquantile._sur.inference.design_coverage import DesignCoverage
from otrmquantile._sur.inference.unknown import Unknown
from otrmquantile._sur.population.levels import side_of, tail_of

_NEGLIGIBLE = 0.25  # of the tail: so much unknown probability moves a bound little
_HOPELESS = 2  # tails: where the solver fails in more, no run will bring a bound
_FEWEST_FAILURES = 3  # before their share is believed
_CANDIDATES = 256


def worth_shrinking(unknowns: list[Unknown], levels: Array) -> list[Unknown]:
    """Those that have a place, and that weigh on the safe bound of some level."""
    return [
        each
        for each in unknowns
        if each.region
        and any(
            each.side != -side_of(level) and each.usual_bounds[0] > _NEGLIGIBLE * tail_of(level) for level in levels
        )
    ]


def failures_worth_shrinking(feasible: FeasibleSet, coverage: DesignCoverage, levels: Array) -> list[Unknown]:
    """A run near a failure may well fail too, so it is made only while a bound is within reach."""
    failed = feasible.runs.failed
    if feasible.random_failures or not failed.any():
        return []
    (failures,) = coverage.failures(failed)
    is_hopeless = failed.sum() >= _FEWEST_FAILURES and failures.shares[0] > _HOPELESS * max(map(tail_of, levels))
    return [] if is_hopeless else worth_shrinking([failures], levels)


def candidates_in(unknown: Unknown, feasible: FeasibleSet, points: Array) -> Array:
    """Those of some points (points, inputs) that lie in an unknown region, and that no run has."""
    points = points[unknown.region(points)][:_CANDIDATES]  # type: ignore[misc]
    return points[feasible.domain.clearance(points, feasible.runs.inputs) > 0]


def bisection(marked: Array, feasible: FeasibleSet, candidates: Array) -> Array:
    """The candidate that is expected to clear most of the others, which surround some marked runs (runs, inputs).

    Should it turn out ordinary, it clears those that are nearer to it than to a marked run. That is the likelier, the
    nearer it lies to the ordinary runs.
    """
    domain, inputs = feasible.domain, feasible.runs.inputs
    to_marked = domain.clearance(candidates, marked)
    to_ordinary = domain.clearance(candidates, inputs[domain.clearance(inputs, marked) > 0])
    cleared = np.sum(domain.distances(candidates, candidates) < to_marked, axis=1)
    return candidates[np.argmax(cleared * to_marked / (to_marked + to_ordinary))]
