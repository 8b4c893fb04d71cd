"""Whether the runs cover the input law, which those that a user brings may not."""

import numpy as np
from scipy.linalg import eigh
from scipy.special import ndtri

from otrmquantile._core.arrays import Array
from otrmquantile._sur.population.space import InputSpace

_LEAST_SPAN = 0.75  # of an input's law, between its least and its greatest run
_USUAL_SHORTFALL = 6  # over the number of runs: three times the share that random runs leave out
_HELD_SHARE, _CHANCE = 0.45, 0.01  # one input at a time holds each in about half of the runs, at an improbable value
_LEAST_VARIANCE = 0.02  # of the runs along any direction, over that of the law: a seventh of its spread


def uncovered_input(space: InputSpace, inputs: Array) -> str | None:
    """Why the design says little of part of the input law, if it does."""
    size, pilot, names = len(inputs), space.pilot, space.law.names
    advice = "The estimate and its interval are extrapolations. Raise the budget, or add runs there."
    if size <= space.domain.dimension:
        return (
            f"{size} runs are too few for {space.domain.dimension} inputs: they cannot even show a slope along each. "
            "Raise the budget to two runs an input or more."
        )
    spans = ((inputs.min(axis=0) <= pilot) & (pilot <= inputs.max(axis=0))).mean(axis=0)
    if spans.min() < min(_LEAST_SPAN, 1 - _USUAL_SHORTFALL / size) or spans.min() == 0:
        values = inputs[:, spans.argmin()]
        return (
            f"The runs cover only {spans.min():.0%} of the law of the input {names[spans.argmin()]!r}. They go from "
            f"{values.min():.4g} to {values.max():.4g}: check that it is the right column, in the right unit. {advice}"
        )
    for name, column, draws in zip(names, inputs.T, pilot.T, strict=True):
        values, counts = np.unique(column, return_counts=True)
        if size > 5 and counts.max() > _HELD_SHARE * size and np.mean(draws == values[counts.argmax()]) < _CHANCE:
            return f"The input {name!r} has the same value in {counts.max()} of the {size} runs. {advice}"
    varying = np.flatnonzero(np.ptp(pilot, axis=0) > 0)
    if len(varying) > 1 and size > 3 * len(varying) + 3:
        ours, usual = (_covariance_of_scores(points[:, varying], pilot[:, varying]) for points in (inputs, pilot))
        ridge = 1e-3 * np.eye(len(varying))  # the law itself may be singular
        shares, directions = eigh(ours + ridge, usual + ridge)
        if shares[0] < _LEAST_VARIANCE:
            name = names[varying[np.abs(directions[:, 0]).argmax()]]
            return f"In the runs, the input {name!r} only moves with others. {advice}"
    return None


def _covariance_of_scores(points: Array, pilot: Array) -> Array:
    """That of the points' normal scores, which their ranks among the pilot give. Both have a column for each input."""
    ranks = [np.searchsorted(draws, values) for draws, values in zip(np.sort(pilot.T), points.T, strict=True)]
    return np.cov(ndtri((np.array(ranks) + 1) / (len(pilot) + 2)))
