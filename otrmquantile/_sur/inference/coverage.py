"""Whether the runs cover the input law, which those that a user brings may not."""

from typing import Any

import numpy as np
from scipy.linalg import eigh
from scipy.special import ndtri

from otrmquantile._core.arrays import Array
from otrmquantile._sur.domain import Domain
from otrmquantile._sur.inference.doubts import Doubt, Kind
from otrmquantile._sur.population.space import InputSpace
from otrmquantile._sur.runs import Runs

_LEAST_SPAN = 0.75  # of an input's law, between its least and its greatest run
_USUAL_SHORTFALL = 6  # over the number of runs: three times the share that random runs leave out
_HELD_SHARE, _CHANCE = 0.45, 0.01  # one input at a time holds each in about half of the runs, at an improbable value
_LEAST_VARIANCE = 0.02  # of the runs along any direction, over that of the law: a seventh of its spread

Facts = dict[str, Any] | None  # None if a check finds nothing


def design_doubts(space: InputSpace, domain: Domain, runs: Runs) -> list[Doubt]:
    """The first reason for which the runs say little of part of the input law, if there is one."""
    varying = np.flatnonzero(domain.varies)
    inputs = runs.inputs[~runs.unfinished][:, varying]
    names = [space.law.names[index] for index in varying]
    checks = {
        Kind.TOO_FEW_RUNS: _too_few_runs,
        Kind.NARROW_INPUT: _narrow_input,
        Kind.HELD_INPUT: _held_input,
        Kind.LINKED_INPUT: _linked_input,
    }
    for kind, check in checks.items():
        if facts := check(inputs, space.pilot[:, varying], names):
            return [Doubt(kind, np.arange(runs.cells), facts)]
    return []


# Each check takes the runs (runs, inputs), a sample of the law (points, inputs), and the names of the inputs.


def _too_few_runs(inputs: Array, pilot: Array, names: list[str]) -> Facts:
    return {"runs": len(inputs), "inputs": len(names)} if len(inputs) <= len(names) else None


def _narrow_input(inputs: Array, pilot: Array, names: list[str]) -> Facts:
    for name, values, draws in zip(names, inputs.T, pilot.T, strict=True):
        share = np.mean((values.min() <= draws) & (draws <= values.max()))
        if share < min(_LEAST_SPAN, 1 - _USUAL_SHORTFALL / len(inputs)) or share == 0:
            return {"name": name, "share": share, "least": values.min(), "greatest": values.max()}
    return None


def _held_input(inputs: Array, pilot: Array, names: list[str]) -> Facts:
    for name, column, draws in zip(names, inputs.T, pilot.T, strict=True):
        values, counts = np.unique(column, return_counts=True)
        is_held = len(inputs) > 5 and counts.max() > _HELD_SHARE * len(inputs)
        if is_held and np.ptp(draws) > 0 and np.mean(draws == values[counts.argmax()]) < _CHANCE:
            return {"name": name, "count": counts.max(), "runs": len(inputs)}
    return None


def _linked_input(inputs: Array, pilot: Array, names: list[str]) -> Facts:
    varying = np.flatnonzero(np.ptp(pilot, axis=0) > 0)
    if len(varying) < 2 or len(inputs) <= 3 * len(varying) + 3:
        return None
    ours, usual = (_covariance_of_scores(points[:, varying], pilot[:, varying]) for points in (inputs, pilot))
    ridge = 1e-3 * np.eye(len(varying))  # the law itself may be singular
    shares, directions = eigh(ours + ridge, usual + ridge)
    return {"name": names[varying[np.abs(directions[:, 0]).argmax()]]} if shares[0] < _LEAST_VARIANCE else None


def _covariance_of_scores(points: Array, pilot: Array) -> Array:
    """That of the points' normal scores, which their ranks among the pilot give. Both have a column for each input."""
    ranks = [np.searchsorted(draws, values) for draws, values in zip(np.sort(pilot.T), points.T, strict=True)]
    return np.cov(ndtri((np.array(ranks) + 1) / (len(pilot) + 2)))
