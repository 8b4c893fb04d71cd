"""The largest half-space that holds no run, judged against random designs of as many runs."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from otrmquantile._core.arrays import Array, Mask
from otrmquantile._sur.population.space import InputSpace

_LEAST_GAP = 0.05  # in probability: a smaller part of the law is no large one, however many the runs
_RANDOM_DESIGNS = 16  # whose mean surprise is the usual one
# One random design in thirty passes that by so much: a constant in few inputs, and so many times their root in more.
_UNUSUAL, _UNUSUAL_PER_ROOT = 4.0, 1.7
_BOUNDED = 5  # deviations: an input with a narrower range has no tails, and its normal scores would bend a plane
# The search keeps the best few of many directions, and tries others ever nearer to them.
_FIRST_DIRECTIONS, _KEPT, _OFFSPRING = 128, 8, 12
_RADII = (0.5, 0.35, 0.25, 0.15, 0.1, 0.05)
_MOST_ONE_HOT = 16  # values of a label that each get an axis
_FLAT = 1e-3  # the variance that is given to a direction in which the law has none


class Gap(NamedTuple):
    """A part of the law with no run."""

    points: Mask  # of the law's pilot, those that lie in it
    scores: Array  # the mean normal score of each input over them


class _Coordinates:
    """The inputs' normal scores, or values if they are bounded, with an axis for each value of a label; whitened."""

    def __init__(self, space: InputSpace) -> None:
        self._ordered = np.sort(space.pilot, axis=0)
        self._varying = np.flatnonzero(np.ptp(space.pilot, axis=0) > 0).tolist()
        self._labels = {i: values for i, (values, _) in space.cases.items() if 2 < len(values) <= _MOST_ONE_HOT}
        features = self._features(space.pilot)
        self._mean = features.mean(axis=0)
        variances, axes = np.linalg.eigh(np.atleast_2d(np.cov(features.T)))
        self._whitening = axes[:, variances > _FLAT] / np.sqrt(variances[variances > _FLAT])

    def __call__(self, points: Array) -> Array:
        return (self._features(points) - self._mean) @ self._whitening

    def scores(self, points: Array) -> Array:
        """The normal score of each input, from its middle rank among the pilot."""
        ranks = [
            (draws.searchsorted(values) + draws.searchsorted(values, "right") + 1) / 2
            for draws, values in zip(self._ordered.T, points.T, strict=True)
        ]
        return ndtri(np.transpose(ranks) / (len(self._ordered) + 1))

    def _features(self, points: Array) -> Array:
        scores = self.scores(points)
        columns = []
        for index in self._varying:
            draws = self._ordered[:, index]
            if index in self._labels:
                values = self._labels[index]
                columns.append(np.eye(len(values))[np.abs(points[:, [index]] - values).argmin(axis=1)])
            elif np.ptp(draws) < _BOUNDED * draws.std():
                columns.append((points[:, [index]] - draws.mean()) / draws.std())
            else:
                columns.append(scores[:, [index]])
        return np.hstack(columns)


def unusual_gap(space: InputSpace, inputs: Array, spread_runs: int) -> Gap | None:
    """The largest gap in some runs (runs, inputs), unless ``spread_runs`` random ones often leave one as large."""
    if not np.ptp(space.pilot, axis=0).any():
        return None
    coordinates = _Coordinates(space)
    pilot = coordinates(space.pilot)
    if pilot.shape[1] == 0:
        return None
    points = _largest_gap(coordinates(inputs), pilot, np.random.default_rng(0))
    unusual = max(_UNUSUAL, _UNUSUAL_PER_ROOT * np.sqrt(space.domain.dimension))
    surprise = _surprise(points, spread_runs)
    # Most designs pass the first two tests, and need no simulation.
    if points.mean() < _LEAST_GAP or surprise < unusual or surprise < unusual + _usual_surprise(space, spread_runs):
        return None
    return Gap(points, coordinates.scores(space.pilot[points]).mean(axis=0))


def _surprise(gap: Mask, runs: int) -> float:
    """Minus the log probability that so many random runs all miss a gap, which marks points of the pilot."""
    return float(-runs * np.log1p(-gap.sum() / (len(gap) + 1)))


@lru_cache(maxsize=16)  # a study asks at every step, for each of its laws
def _usual_surprise(space: InputSpace, runs: int) -> float:
    """The mean surprise of the largest gap in so many random runs."""
    rng = np.random.default_rng(0)
    coordinates = _Coordinates(space)
    pilot = coordinates(space.pilot)
    draws = coordinates(space.law.from_scores(rng.standard_normal((_RANDOM_DESIGNS * runs, space.law.dimension))))
    gaps = [_largest_gap(design, pilot, rng) for design in np.split(draws, _RANDOM_DESIGNS)]
    return float(np.mean([_surprise(gap, runs) for gap in gaps]))


def _largest_gap(runs: Array, pilot: Array, rng: np.random.Generator) -> Mask:
    """The points of the pilot beyond every run, along the direction that has most of them. Both are (points, axes)."""
    axes = runs.shape[1]

    def best_first(directions: Array) -> tuple[Array, Mask]:
        directions = directions / np.maximum(np.linalg.norm(directions, axis=1, keepdims=True), 1e-300)
        are_beyond = directions @ pilot.T > (directions @ runs.T).max(axis=1, keepdims=True) + 1e-9
        order = np.argsort(-are_beyond.sum(axis=1), kind="stable")
        return directions[order], are_beyond[order[0]]

    # A gap is likely opposite to the runs' mean, or along an axis on which they hardly spread.
    principal = np.linalg.eigh(runs.T @ runs)[1].T
    likely = np.vstack([-runs.mean(axis=0), principal, -principal])
    directions, gap = best_first(np.vstack([likely, rng.standard_normal((_FIRST_DIRECTIONS, axes))]))
    for radius in _RADII:
        kept = directions[:_KEPT]
        moves = radius / np.sqrt(axes) * rng.standard_normal((_KEPT * _OFFSPRING, axes))
        directions, gap = best_first(np.vstack([kept, np.repeat(kept, _OFFSPRING, axis=0) + moves]))
    return gap
