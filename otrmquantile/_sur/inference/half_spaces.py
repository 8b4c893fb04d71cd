"""The largest half-spaces that hold no run: a gap in a design, or the region that an outlying run may stand for."""

from collections.abc import Callable
from functools import lru_cache

import numpy as np

from otrmquantile._core.arrays import Array, Mask
from otrmquantile._sur.inference.unknown import Region
from otrmquantile._sur.population.space import InputSpace

_LEAST_GAP = 0.05  # in probability: a smaller part of the law is no large one, however many the runs
_RANDOM_DESIGNS = 16  # whose mean surprise is the usual one
# One random design in thirty passes that by so much: a constant in few inputs, and so many times their root in more.
_UNUSUAL, _UNUSUAL_PER_ROOT = 4.0, 1.7
_BOUNDED = 5  # deviations: an input with a narrower range has no tails, and its normal scores would bend a plane
# The search keeps the best few of many directions, and tries others ever nearer to them.
_FIRST_DIRECTIONS, _KEPT, _OFFSPRING = 128, 8, 12
_RADII = (0.5, 0.35, 0.25, 0.15, 0.1, 0.05)
_MOST_ONE_HOT = 16  # categories that each get an axis
_MOST_ACTIVE = 4  # axes along which a mechanism switches on: along very many, any run is outlying
_ON_THE_EDGE = 1e-9  # rounding error
_FLAT = 1e-3  # the variance that is given to a direction in which the law has none


class _Coordinates:
    """The inputs' normal scores, or values if they are bounded, with an axis for each category; whitened."""

    def __init__(self, space: InputSpace) -> None:
        self._space = space
        self._varying = np.flatnonzero(np.ptp(space.pilot, axis=0) > 0).tolist()
        self._categories = {
            i: values for i, (values, _) in space.categories.items() if 2 < len(values) <= _MOST_ONE_HOT
        }
        features = self._features(space.pilot)
        self._mean = features.mean(axis=0)
        variances, axes = np.linalg.eigh(np.atleast_2d(np.cov(features.T)))
        axes = axes[:, variances > _FLAT]
        # Symmetric, so that each axis stays its input's.
        self._whitening = axes / np.sqrt(variances[variances > _FLAT]) @ axes.T
        self.pilot = self(space.pilot)

    def __call__(self, points: Array) -> Array:
        return (self._features(points) - self._mean) @ self._whitening

    def _features(self, points: Array) -> Array:
        scores = self._space.normal_scores(points)
        columns = []
        for index in self._varying:
            of_law = self._space.pilot[:, index]
            if index in self._categories:
                values = self._categories[index]
                columns.append(np.eye(len(values))[np.abs(points[:, [index]] - values).argmin(axis=1)])
            elif np.ptp(of_law) < _BOUNDED * of_law.std():
                columns.append((points[:, [index]] - of_law.mean()) / of_law.std())
            else:
                columns.append(scores[:, [index]])
        return np.hstack(columns)


_coordinates = lru_cache(maxsize=16)(_Coordinates)  # a study asks at every step, for each of its laws


def unusual_gap(space: InputSpace, inputs: Array, spread_runs: int) -> Region | None:
    """The largest gap in some runs (runs, inputs), unless ``spread_runs`` random ones often leave one as large."""
    if not np.ptp(space.pilot, axis=0).any():
        return None
    coordinates = _coordinates(space)
    runs = coordinates(inputs)
    gap = _beyond(coordinates, runs, _gap_direction(runs, coordinates.pilot, np.random.default_rng(0)))
    points = gap(space.pilot)
    unusual = max(_UNUSUAL, _UNUSUAL_PER_ROOT * np.sqrt(space.domain.dimension))
    surprise = _surprise(points, spread_runs)
    # Most designs pass the first two tests, and need no simulation.
    if points.mean() < _LEAST_GAP or surprise < unusual or surprise < unusual + _usual_surprise(space, spread_runs):
        return None
    return gap


def half_space_around(space: InputSpace, inside: Array, outside: Array) -> Region | None:
    """The largest half-space that has one of some runs (runs, inputs) and none of some others, if there is one."""
    if len(outside) == 0 or not np.ptp(space.pilot, axis=0).any():
        return None
    coordinates = _coordinates(space)
    marked, others = coordinates(inside), coordinates(outside)

    def merits(directions: Array) -> Array:
        edges = (directions @ others.T).max(axis=1)
        margins = (directions @ marked.T).max(axis=1) - edges
        return np.where(
            margins > _ON_THE_EDGE, np.sum(directions @ coordinates.pilot.T > edges[:, None], axis=1), margins - 1
        )

    likely = np.vstack([marked, marked.mean(axis=0)])
    direction = _best_direction(merits, likely, _MOST_ACTIVE, np.random.default_rng(0))
    return _beyond(coordinates, others, direction) if merits(direction[None])[0] >= 0 else None


def _beyond(coordinates: _Coordinates, runs: Array, direction: Array) -> Region:
    """The half-space beyond every run (runs, axes), along a direction."""
    edge = (runs @ direction).max() + _ON_THE_EDGE
    return lambda points: coordinates(points) @ direction > edge


def _surprise(gap: Mask, runs: int) -> float:
    """Minus the log probability that so many random runs all miss a gap, which marks points of the pilot."""
    return float(-runs * np.log1p(-gap.sum() / (len(gap) + 1)))


@lru_cache(maxsize=16)
def _usual_surprise(space: InputSpace, runs: int) -> float:
    """The mean surprise of the largest gap in so many random runs."""
    rng = np.random.default_rng(0)
    coordinates = _coordinates(space)
    of_law = coordinates(space.law.from_scores(rng.standard_normal((_RANDOM_DESIGNS * runs, space.law.dimension))))
    surprises = []
    for design in np.split(of_law, _RANDOM_DESIGNS):
        gap = _beyond(coordinates, design, _gap_direction(design, coordinates.pilot, rng))
        surprises.append(_surprise(gap(space.pilot), runs))
    return float(np.mean(surprises))


def _gap_direction(runs: Array, pilot: Array, rng: np.random.Generator) -> Array:
    """That along which most of the pilot lies beyond every run. Both are (points, axes)."""

    def merits(directions: Array) -> Array:
        return np.sum(directions @ pilot.T > (directions @ runs.T).max(axis=1, keepdims=True) + _ON_THE_EDGE, axis=1)

    # A gap is likely opposite to the runs' mean, or along an axis on which they hardly spread.
    principal = np.linalg.eigh(runs.T @ runs)[1].T
    return _best_direction(merits, np.vstack([-runs.mean(axis=0), principal, -principal]), runs.shape[1], rng)


def _best_direction(merits: Callable[[Array], Array], likely: Array, active: int, rng: np.random.Generator) -> Array:
    """By a random search, from some likely directions (directions, axes). Each moves along so many axes at most."""
    axes = likely.shape[1]

    def best_first(directions: Array) -> Array:
        least = np.sort(np.abs(directions), axis=1)[:, [-min(active, axes)]]
        directions = np.where(np.abs(directions) >= least, directions, 0)
        directions /= np.maximum(np.linalg.norm(directions, axis=1, keepdims=True), 1e-300)
        return directions[np.argsort(-merits(directions), kind="stable")]

    directions = best_first(np.vstack([likely, rng.standard_normal((_FIRST_DIRECTIONS, axes))]))
    for radius in _RADII:
        kept = directions[:_KEPT]
        moves = radius / np.sqrt(axes) * rng.standard_normal((_KEPT * _OFFSPRING, axes))
        directions = best_first(np.vstack([kept, np.repeat(kept, _OFFSPRING, axis=0) + moves]))
    return directions[0]
