"""The search for the next run."""

from functools import cache
from typing import NamedTuple

import numpy as np

from otrmquantile._core.arrays import Array
from otrmquantile._sur.criteria.base import Criterion
from otrmquantile._sur.criteria.cell_weights import variance_weights, verdict_weights
from otrmquantile._sur.criteria.feasible_set import FeasibleSet
from otrmquantile._sur.criteria.follow_up import bisection, candidates_in, failures_worth_shrinking, worth_shrinking
from otrmquantile._sur.criteria.thompson import ThompsonSample
from otrmquantile._sur.inference.borders import Boundary
from otrmquantile._sur.inference.contours import Contours
from otrmquantile._sur.inference.design_coverage import DesignCoverage
from otrmquantile._sur.inference.propagation import Propagation

_EXPLORING_EVERY = 4  # once the quantiles seem settled, one run in so many looks for another branch
_FOLLOWING_UP_EVERY = 2  # runs: the others go on learning the quantile, however long a surprise takes to settle
_BOUNDARY_SHARE = 0.8  # a sign says less than a value does, so the boundaries must not take every run
_POLISH_RADII, _POLISH_TRIALS = (0.3, 0.15, 0.07), 16  # in normal scores


class Term(NamedTuple):
    """One posterior draw at one level: a term of the criterion."""

    sample: ThompsonSample
    level: float
    contours: Contours
    weights: Array  # by cell
    criterion: Criterion


class Search:
    """One step: a criterion, summed over the scenarios, the surrogates, their levels and their groups of cells.

    ``propagations`` is by scenario and surrogate, and ``coverages`` by scenario.
    The cells of a run have ``components`` units in turn. With ``thresholds``, each counts while it is undecided.
    """

    def __init__(
        self,
        propagations: list[list[Propagation]],
        coverages: list[DesignCoverage],
        kind: type[Criterion],
        feasible: FeasibleSet,
        components: int,
        thresholds: Array | None,
        rng: np.random.Generator,
    ) -> None:
        self._coverages = coverages
        self._levels = propagations[0][0].levels
        self._kind = kind
        self._feasible = feasible
        self._rng = rng
        self._components = components
        self._thresholds = thresholds
        draws_of = cache(lambda surrogate, regime: surrogate.groups(regime).drawn(rng))  # the same in every scenario
        self._samples = [
            ThompsonSample(propagation, kind, feasible, draws_of, rng) for own in propagations for propagation in own
        ]
        if kind.explores and len(feasible.runs) % _EXPLORING_EVERY == 0:
            self._explore_if_settled()
        self.terms: list[Term] = []
        for scenario in range(len(feasible.scenarios)):
            for level in self._levels:
                self.terms += self._terms_at(scenario, level)
        self._boundary = self._pressing_boundary()

    def _explore_if_settled(self) -> None:
        samples = [sample for sample in self._samples if sample.can_explore]
        if all(sample.is_settled for sample in samples):
            for sample in samples:
                sample.explore()

    def _terms_at(self, scenario: int, level: float) -> list[Term]:
        samples, contours, cells = [], [], []
        for sample in self._samples:
            if sample.scenario == scenario and level in sample.contours:
                samples += [sample] * len(sample.cells)
                contours += sample.contours[level]
                cells += sample.cells
        if not samples:
            return []
        if self._thresholds is None:
            weights = variance_weights(contours, cells, self._components)
        else:
            weights = [
                verdict_weights(own, self._thresholds[numbers], needs_reaching=sample.outputs.is_followed)
                for sample, own, numbers in zip(samples, contours, cells, strict=True)
            ]
        return [
            Term(sample, level, own, weight, self._kind(own, weight, self._rng))
            for sample, own, weight in zip(samples, contours, weights, strict=True)
        ]

    def _pressing_boundary(self) -> Boundary | None:
        """The least certain boundary at a random level, with a probability that is their share in the variance."""
        bordered = [term for term in self.terms if term.sample.regime.borders]
        if not bordered:
            return None
        level = bordered[self._rng.integers(len(bordered))].level
        boundaries, variances = [], []
        # In a random order, since several variances may be infinite, or zero.
        for term in map(bordered.__getitem__, self._rng.permutation(len(bordered))):
            if term.level == level:
                boundary, variance = term.sample.least_certain_boundary(level)
                boundaries.append(boundary)
                variances.append(term.weights[0] * variance)
        terms = [term for term in self.terms if term.level == level]
        of_processes = float(sum(term.weights @ term.contours.variances() for term in terms))
        share = min(1 - of_processes / (sum(variances) + of_processes), _BOUNDARY_SHARE) if of_processes else 1.0
        return boundaries[int(np.argmax(variances))] if self._rng.random() < share else None

    def gains(self, candidates: Array) -> Array:
        """What a run at each candidate is worth."""
        if self._boundary:
            return self._boundary.gains(candidates)
        total = np.zeros(len(candidates))
        for sample in self._samples:
            gains = np.sum([term.criterion.gains(candidates) for term in self.terms if term.sample is sample], axis=0)
            # A run in another regime teaches this one's process nothing.
            total += np.where(sample.regime.depths(candidates) == 0, gains, np.fmin.reduce(gains, initial=np.inf))
        return total

    def best(self) -> Array | None:
        """The inputs of the best run. None if the criterion tells no candidate from another."""
        for sample in self._samples:
            if (point := self._into_the_unknown(sample)) is not None:
                return point
        if self._boundary:
            points = self._boundary.points[self._feasible.holds(self._boundary.points)]
            return points[self.gains(points).argmax()] if len(points) else None
        points = self.candidates()
        gains = self.gains(points) if len(points) else np.empty(0)
        points, gains = points[np.isfinite(gains)], gains[np.isfinite(gains)]
        if len(points) == 0 or np.ptp(gains) == 0:
            return None
        best = points[gains.argmax()]
        return self._polished(best, gains.max()) if self._kind.polished else best

    def served_by(self, point: Array) -> int:
        """The scenario that a run teaches most."""
        gains = np.zeros(len(self._feasible.scenarios))
        for term in self.terms if len(gains) > 1 else ():
            gains[term.sample.scenario] += term.criterion.gains(point[None])[0]
        return int(np.nan_to_num(gains).argmax())

    def _into_the_unknown(self, sample: ThompsonSample) -> Array | None:
        """A run where the others say nothing, if that matters: one that follows up a surprise, or that fills a gap."""
        coverage, feasible = self._coverages[sample.scenario], self._feasible
        unknowns = []
        if len(feasible.runs) % _FOLLOWING_UP_EVERY:
            unknowns += worth_shrinking(sample.surprises(coverage), self._levels)
            unknowns += failures_worth_shrinking(feasible, coverage, self._levels)
        # Any category may take the superquantile anywhere, however improbable it is.
        unknowns += [*worth_shrinking(coverage.gaps, self._levels), *coverage.never_run.values()]
        for unknown in unknowns:
            points = candidates_in(unknown, feasible, np.vstack([coverage.space.pilot, sample.population.points]))
            if len(points) and unknown.runs is not None:
                return bisection(unknown.runs, feasible, points)
            if len(points := points[feasible.holds(points)]):
                return points[np.nan_to_num(self.gains(points)).argmax()]
        return None

    def candidates(self) -> Array:
        """Points at which a run may be worth most."""
        points = np.vstack([self._candidates(sample) for sample in self._samples])
        return points[self._feasible.holds(points)]

    def _candidates(self, sample: ThompsonSample) -> Array:
        """A Thompson sample's share of them: points of its contours, drawn by their variances, and others by chance."""
        merits = np.zeros(len(sample.population))
        for term in self.terms:
            if term.sample is sample:
                rows = term.contours.rows
                variances = np.take_along_axis(term.contours.prediction.deviations, rows, axis=1) ** 2
                np.add.at(merits, rows, term.weights[:, None] * variances)
        rows = np.flatnonzero(merits > 0)
        order = np.argsort(np.log(merits[rows]) + self._rng.gumbel(size=len(rows)))  # a draw without replacement
        on_contours = rows[order[-self._kind.candidates // len(self._samples) :]]
        scattered = self._rng.integers(len(merits), size=self._kind.scattered // len(self._samples))
        return sample.population.points[np.union1d(on_contours, scattered)]

    def _polished(self, point: Array, gain: float) -> Array:
        """The end of a random local search on the normal scores, which cannot leave the support."""
        scenario = self.served_by(point)
        scores = next(sample for sample in self._samples if sample.scenario == scenario).scores_near(point)
        for radius in _POLISH_RADII:
            trials = scores + radius * self._rng.standard_normal((_POLISH_TRIALS, len(scores)))
            points = self._feasible.scenarios.spaces[scenario].law.from_scores(trials)
            gains = np.where(self._feasible.holds(points), self.gains(points), -np.inf)
            if gains.max() > gain:
                scores, point, gain = trials[gains.argmax()], points[gains.argmax()], gains.max()
        return point
