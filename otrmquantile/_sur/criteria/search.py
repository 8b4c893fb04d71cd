"""The search for the next run."""

from dataclasses import replace

import numpy as np

from otrmquantile._core.arrays import Array, Indices, Mask
from otrmquantile._sur.criteria.base import Criterion
from otrmquantile._sur.failing_region import seems_safe
from otrmquantile._sur.inference.borders import Boundary, shifted_quantiles
from otrmquantile._sur.inference.contours import Contours
from otrmquantile._sur.inference.propagation import Propagation, within
from otrmquantile._sur.population.population import Population
from otrmquantile._sur.population.sampler import REPLICATES, SLICE, resolving_size
from otrmquantile._sur.population.space import InputSpace
from otrmquantile._sur.runs import Runs
from otrmquantile._sur.surrogate.member import POOR_SCORE, Member

_CONTOUR_POINTS = 128  # enough to rank the candidates: a mean over them errs by under a tenth of its terms' spread
_FIELD_POPULATION, _FIELD_CONTOUR_POINTS = 2048, 24  # many cells make up for the roughness of each
_POOR_WEIGHT = 1e-3  # of a cell that cannot be predicted, which would draw every run to itself
# Once a member knows the tail's probability to within this share, a branch that no run has seen is the greater risk.
# One run in so many then goes to look for it.
_SETTLED, _EXPLORING_EVERY = 0.03, 4
_BOUNDARY_SHARE = 0.8  # a sign says less than a value does, so the boundary must not take every run
_POLISH_RADII, _POLISH_TRIALS = (0.3, 0.15, 0.07), 16  # in normal scores


class Search:
    """One step: the criterion at each level, under one member of each group, drawn at random (Thompson, 1933).

    ``runs`` has those that are planned too. The cells of a run have ``components`` units in turn.
    """

    def __init__(
        self, propagation: Propagation, kind: type[Criterion], runs: Runs, components: int, rng: np.random.Generator
    ) -> None:
        self._propagation, surrogate = propagation, propagation.surrogate
        self._surrogate, self._space, self._kind, self._rng = surrogate, propagation.slices.space, kind, rng
        regime_index = propagation.of_levels[
            len(runs) % len(propagation.levels)
        ]  # levels in different regimes take turns
        groups, self._levels = surrogate.groups(regime_index), propagation.levels[propagation.of_levels == regime_index]
        # Counting the failed runs as pending keeps the criterion from asking for them again and again.
        pending, drawn = runs.inputs[~runs.done], groups.drawn(rng)
        self._regime, self._replicate = groups.regime.with_pending_runs(pending), len(runs) % REPLICATES
        members = [member.with_pending_runs(pending) for _, member in drawn]
        whole, by_level = self._contours(members)
        if runs.cells == 1 and kind.explores and len(runs) % _EXPLORING_EVERY == 0:
            whole, by_level = self._explored(by_level) or (whole, by_level)

        self._population = by_level[0][0].population
        self._criteria: list[Criterion] = []
        self._merits = np.zeros(len(self._population))  # of the points, as candidates
        for contours in by_level:
            importances = _importances(contours, [cells for cells, _ in drawn], components)
            for own, weights in zip(contours, importances, strict=True):
                self._criteria.append(kind(own, weights, rng))
                variances = np.take_along_axis(own.predictions[1], own.rows, axis=1) ** 2
                np.add.at(self._merits, own.rows, weights[:, None] * variances)
        self._boundary = self._pressing_boundary(whole, by_level[rng.integers(len(by_level))][0])

    def _contours(self, members: list[Member]) -> tuple[Population, list[list[Contours]]]:
        """The population of all the regimes, and the contours by level and member."""
        is_field, levels = self._surrogate.runs.cells > 1, self._levels
        sampler = self._propagation.sampler(self._regime, members[0], levels, self._rng)
        sampler = sampler if self._kind.takes_weights else replace(sampler, guide=None)
        size = resolving_size(levels, _FIELD_POPULATION if is_field else self._kind.population_size)
        size = SLICE if sampler.is_rare else size
        whole = sampler.population(self._replicate, size)
        population, points = within(self._regime, whole), _FIELD_CONTOUR_POINTS if is_field else _CONTOUR_POINTS
        return whole, [[Contours(member, population, level, points) for member in members] for level in levels]

    def _explored(self, by_level: list[list[Contours]]) -> tuple[Population, list[list[Contours]]] | None:
        """If one output's quantiles are settled: the contours were the member's errors as large as its means."""
        if not all(contours.tail_errors()[0] < _SETTLED for (contours,) in by_level):
            return None
        first = by_level[0][0]
        (means,), (deviations,), masses = *first.predictions, first.population.masses
        multiplier = np.sqrt(np.cov(means, aweights=masses, ddof=0) / np.average(deviations**2, weights=masses))
        return self._contours([replace(first.member, amplitudes=max(multiplier, 1) * first.member.amplitudes)])

    def _pressing_boundary(self, whole: Population, contours: Contours) -> Boundary | None:
        """The least certain one, with a probability that is the boundaries' share in the quantile's variance."""
        if not self._regime.borders:
            return None
        boundaries = [
            Boundary(border, whole, contours.member, contours.quantiles[0], self._rng)
            for border in self._regime.borders
        ]
        low, high = shifted_quantiles(boundaries, contours, np.array([-2.0, 2.0]))
        of_process, of_boundaries = contours.variances()[0], (high - low) ** 2 / 16 if high > low else 0.0
        share = min(1 - of_process / (of_boundaries + of_process), _BOUNDARY_SHARE) if of_process else 1.0
        return max(boundaries, key=lambda boundary: boundary.variance) if self._rng.random() < share else None

    def gains(self, candidates: Array) -> Array:
        if self._boundary:
            return self._boundary.gains(candidates)
        return np.sum([criterion.gains(candidates) for criterion in self._criteria], axis=0)

    def best(self, runs: Runs, repeats: bool) -> Array | None:
        """None if the criterion tells no candidate from another."""
        if self._boundary:
            points = self._boundary.points[allowed(self._space, self._boundary.points, runs, repeats)]
            return points[self.gains(points).argmax()] if len(points) else None
        rows = self._candidates(runs, repeats)
        gains = self.gains(self._population.points[rows]) if len(rows) else np.empty(0)
        rows, gains = rows[np.isfinite(gains)], gains[np.isfinite(gains)]
        if len(rows) == 0 or np.ptp(gains) == 0:
            return None
        row = rows[gains.argmax()]
        point = self._population.points[row]
        return self._polished(point, gains.max(), runs, repeats) if self._kind.polished else point

    def _candidates(self, runs: Runs, repeats: bool) -> Indices:
        """Rows drawn without replacement by their merits, and others by chance."""
        rng, rows = self._rng, np.flatnonzero(self._merits > 0)
        rows = rows[np.argsort(np.log(self._merits[rows]) + rng.gumbel(size=len(rows)))[-self._kind.candidates :]]
        rows = np.union1d(rows, rng.integers(len(self._merits), size=self._kind.scattered))
        return rows[allowed(self._space, self._population.points[rows], runs, repeats)]

    def _polished(self, point: Array, gain: float, runs: Runs, repeats: bool) -> Array:
        """A random local search on the normal scores, which cannot leave the support."""
        size = resolving_size(self._levels, self._kind.population_size)
        all_scores, points = self._propagation.slices.first(self._replicate, size)
        scores = all_scores[np.abs(points - point).sum(axis=1).argmin(), :-1]
        for radius in _POLISH_RADII:
            trials = scores + radius * self._rng.standard_normal((_POLISH_TRIALS, len(scores)))
            points = self._space.law.from_scores(trials)
            gains = np.where(allowed(self._space, points, runs, repeats), self.gains(points), -np.inf)
            if gains.max() > gain:
                scores, point, gain = trials[gains.argmax()], points[gains.argmax()], gains.max()
        return point


def _importances(contours: list[Contours], cells: list[Indices], components: int) -> list[Array]:
    """For each member, the weights that count its cells' variances in the user's units, and each component alike.

    A cell that is surely dry has no error.
    """
    slopes = np.concatenate([own.member.slopes(own.quantiles) for own in contours])
    _, which = np.unique(np.concatenate(cells) % components, return_inverse=True)
    largest = np.full(which.max() + 1, np.finfo(float).tiny)
    np.maximum.at(largest, which, slopes)
    squares = (slopes / largest[which]) ** 2 + np.finfo(float).eps
    scores = np.concatenate([own.member.leave_one_out_scores(is_trimmed=True) for own in contours])
    weights = squares / np.bincount(which, squares)[which] * np.where(scores > POOR_SCORE, 1, _POOR_WEIGHT)
    return np.split(weights, np.cumsum([len(own) for own in cells[:-1]]).astype(int))


def allowed(space: InputSpace, points: Array, runs: Runs, repeats: bool) -> Mask:
    taken = runs.inputs[runs.failed] if repeats else runs.inputs
    return (space.domain.clearance(points, taken) > 1e-9) & seems_safe(space, runs, points)


def blind_choice(
    space: InputSpace, runs: Runs, repeats: bool, farthest: bool, rng: np.random.Generator
) -> Array | None:
    """A draw from the input law, or the draw farthest from the runs. None once every input has been run."""
    points = space.law.from_scores(rng.standard_normal((512, space.law.dimension)))
    if space.table is not None:
        points = np.vstack([points, space.table[0]])
    clearance = space.domain.clearance(points, runs.inputs)
    for rows in (np.flatnonzero(allowed(space, points, runs, repeats)), np.flatnonzero(clearance > 1e-9)):
        if len(rows):
            return points[rows[clearance[rows].argmax() if farthest else 0]]
    return None
