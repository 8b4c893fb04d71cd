"""The search for the next run."""

import numpy as np
from numpy.typing import NDArray

from otrmquantile._core.arrays import Array, Mask
from otrmquantile._sur.criteria.base import Criterion
from otrmquantile._sur.failing_region import seems_safe
from otrmquantile._sur.population.boundary import Boundary, shifts
from otrmquantile._sur.population.contour import Contour
from otrmquantile._sur.population.population import Population, tail_of
from otrmquantile._sur.population.sampler import even_population, populations
from otrmquantile._sur.runs import Runs
from otrmquantile._sur.space import InputSpace
from otrmquantile._sur.surrogate.process import Surrogate

RAREST_UNWEIGHTED = 1e-3  # the rarest level that an even population can resolve
_FEWEST_IN_TAIL = 16
_DISMISSED = 8.0  # standard deviations of the quantile
_POLISH_RADII, _POLISH_TRIALS = (0.3, 0.15, 0.07), 16


class Search:
    """One step: the criterion at each level, on a fresh population."""

    def __init__(
        self, space: InputSpace, surrogate: Surrogate, kind: type[Criterion], levels: Array, rng: np.random.Generator
    ) -> None:
        self._space, self._kind, self._levels, self._rng = space, kind, levels, rng
        self._population: Population
        predict = surrogate.predict_calibrated if kind.calibrated else surrogate.predict
        if kind.takes_weights:
            self._population = next(populations(space, predict, levels, kind.population_size, rng))
        else:
            needed = 2 ** int(np.ceil(np.log2(_FEWEST_IN_TAIL / min(map(tail_of, levels)))))
            size = max(kind.population_size, needed)
            self._population, self._scores = even_population(space, predict, size, rng)
        if kind.calibrated:
            raw = self._population.scaled(1 / surrogate.calibration.factor(self._population.mean))
            if any(_rests_on_calibration(surrogate, self._population, raw, level) for level in levels):
                surrogate, self._population = surrogate.uncalibrated(), raw
        self._criteria = [kind(surrogate, self._population, level, rng) for level in levels]
        self._boundary = self._pressing_boundary(surrogate) if surrogate.fences else None

    def _pressing_boundary(self, surrogate: Surrogate) -> Boundary | None:
        """The most doubtful one, if the boundaries weigh more on the quantile than the process does."""
        population, rng = self._population, self._rng
        level = self._levels[rng.integers(len(self._levels))]
        boundaries = [Boundary(surrogate, fence, population, level, rng) for fence in surrogate.fences]
        of_process = Contour(surrogate, population, level, 200, rng).variance()
        of_boundaries = shifts(boundaries, population, level, np.array([2.0])).mean() ** 2 / 4
        # A sign says less than a value does, so the boundary must not take every run.
        share = 1.0 if of_process == 0 else min(of_boundaries / (of_boundaries + of_process), 0.8)
        return max(boundaries, key=lambda boundary: boundary.variance) if rng.random() < share else None

    def gains(self, candidates: Array) -> Array:
        if self._boundary:
            return self._boundary.gains(candidates)
        return np.sum([criterion.gains(candidates) for criterion in self._criteria], axis=0)

    def best(self, runs: Runs, repeats: bool) -> Array | None:
        """None if the criterion tells no candidate from another."""
        if self._boundary:
            points = self._boundary.points[allowed(self._space, self._boundary.points, runs, repeats)]
            return points[self.gains(points).argmax()] if len(points) else None
        rows = self._promising(allowed(self._space, self._population.points, runs, repeats))
        if len(rows) == 0:
            return None
        gains = self.gains(self._population.points[rows])
        rows, gains = rows[np.isfinite(gains)], gains[np.isfinite(gains)]
        if len(rows) == 0 or np.ptp(gains) == 0:
            return None
        row = rows[gains.argmax()]
        if self._kind.polished:
            return self._polished(self._scores[row], self._population.points[row], gains.max(), runs, repeats)
        return self._population.points[row]

    def _promising(self, is_allowed: Mask) -> NDArray[np.intp]:
        """Rows drawn without replacement, with the weights phi((m - q) / t) of each level in turn."""
        rows = np.flatnonzero(is_allowed)
        count = max(self._kind.candidates // len(self._levels), 25)
        drawn = []
        for level in self._levels:
            logarithms = np.log(self._population.weights) - self._population.nearness(level)[0] ** 2 / 2
            drawn.append(rows[np.argsort(logarithms[rows] + self._rng.gumbel(size=len(rows)))[-count:]])
        return np.unique(np.concatenate(drawn))

    def _polished(self, scores: Array, point: Array, gain: float, runs: Runs, repeats: bool) -> Array:
        """A random local search on the normal scores, which cannot leave the support."""
        for radius in _POLISH_RADII:
            trials = scores + radius * self._rng.standard_normal((_POLISH_TRIALS, len(scores)))
            points = self._space.law.from_scores(trials)
            gains = np.where(allowed(self._space, points, runs, repeats), self.gains(points), -np.inf)
            if gains.max() > gain:
                scores, point, gain = trials[gains.argmax()], points[gains.argmax()], gains.max()
        return point


def _rests_on_calibration(surrogate: Surrogate, calibrated: Population, raw: Population, level: float) -> bool:
    """Whether the quantile is precise only because kappa dismisses a region where the runs so far were flat.

    Such a region may hide a second peak, so it is then time to explore it.
    """
    variance = Contour(surrogate, calibrated, level, 200, np.random.default_rng(0)).variance()
    return abs(raw.predictive_quantile(level) - calibrated.predictive_quantile(level)) > _DISMISSED * np.sqrt(variance)


def allowed(space: InputSpace, points: Array, runs: Runs, repeats: bool) -> Mask:
    taken = runs.inputs[runs.failed] if repeats else runs.inputs
    return (space.clearance(points, taken) > 1e-9) & seems_safe(space, runs, points)


def blind_choice(
    space: InputSpace, runs: Runs, repeats: bool, farthest: bool, rng: np.random.Generator
) -> Array | None:
    """A draw from the input law, or the draw farthest from the runs. None once every input has been run."""
    points = space.law.from_scores(rng.standard_normal((512, space.law.dimension)))
    if space.table is not None:
        points = np.vstack([points, space.table[0]])
    clearance = space.clearance(points, runs.inputs)
    for rows in (np.flatnonzero(allowed(space, points, runs, repeats)), np.flatnonzero(clearance > 1e-9)):
        if len(rows):
            return points[rows[clearance[rows].argmax() if farthest else 0]]
    return None
