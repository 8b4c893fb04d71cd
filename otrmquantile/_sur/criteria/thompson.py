"""A Thompson sample: the contours under one posterior draw, on which the next run is judged."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from otrmquantile._core.arrays import Array, Indices
from otrmquantile._sur.criteria.base import Criterion
from otrmquantile._sur.criteria.feasible_set import FeasibleSet
from otrmquantile._sur.inference.borders import Boundary
from otrmquantile._sur.inference.checks import sparse_regimes, surprising_regions
from otrmquantile._sur.inference.contours import Contours
from otrmquantile._sur.inference.design_coverage import DesignCoverage
from otrmquantile._sur.inference.effort import search_sizes
from otrmquantile._sur.inference.prediction import Prediction
from otrmquantile._sur.inference.propagation import Propagation, within
from otrmquantile._sur.inference.unknown import Unknown
from otrmquantile._sur.population.sampler import REPLICATES, SLICE, resolving_size
from otrmquantile._sur.surrogate.draw import PosteriorDraw
from otrmquantile._sur.surrogate.surrogate import Surrogate

_SETTLED = 0.03  # once the tail's probability is known to within this share, an unseen branch is the greater risk

# From a surrogate and a regime to the cells and a posterior draw of each of its groups.
DrawsOf = Callable[[Surrogate, int], list[tuple[Indices, PosteriorDraw]]]


class ThompsonSample:
    """The contours of one surrogate's levels in one scenario, under a random draw of each group (Thompson, 1933).

    ``contours`` has a list for each level, with an entry for each draw. ``cells`` has each draw's cells,
    by their numbers in the study.
    """

    def __init__(
        self,
        propagation: Propagation,
        kind: type[Criterion],
        feasible: FeasibleSet,
        draws_of: DrawsOf,
        rng: np.random.Generator,
    ) -> None:
        runs = feasible.runs
        self.scenario = propagation.scenario
        self._propagation = propagation
        self._kind = kind
        self._rng = rng
        self._replicate = len(runs) % REPLICATES
        surrogate = propagation.surrogate
        self.outputs = surrogate.outputs
        self._size, self._contour_size = search_sizes(self.outputs, kind.population_size, len(feasible.scenarios))
        index = propagation.of_levels[len(runs) % len(propagation.levels)]  # levels in different regimes take turns
        self._levels = propagation.levels[propagation.of_levels == index]
        # Counting the failed runs as pending keeps the criterion from asking for them again and again.
        pending = np.delete(runs.inputs, np.flatnonzero(surrogate.outputs.runs.done), axis=0)
        self.regime = surrogate.regimes[index].with_pending_runs(pending)
        self._drawn = draws_of(surrogate, index)
        self.cells = [surrogate.outputs.cells[cells] for cells, _ in self._drawn]
        self._find_contours([draw.with_pending_runs(pending) for _, draw in self._drawn])

    def _find_contours(self, draws: list[PosteriorDraw]) -> None:
        sampler = self._propagation.sampler(self.regime, draws[0], self._levels, self._rng)
        if not self._kind.takes_weights:
            sampler = replace(sampler, guide=None)
        size = resolving_size(self._levels, self._size)
        self._whole = sampler.population(self._replicate, SLICE if sampler.is_rare else size)
        self.population = within(self.regime, self._whole)
        self._predictions = [Prediction(draw, self.population) for draw in draws]
        self.contours = {
            level: [
                Contours(prediction, self._telling(prediction, level), self._contour_size)
                for prediction in self._predictions
            ]
            for level in self._levels
        }

    def _telling(self, prediction: Prediction, level: float) -> float:
        """The level at which runs tell most. A quantile on a floor or a ceiling depends only on where that begins."""
        draw, population = prediction.draw, prediction.population
        if not self.outputs.is_followed or np.isinf([draw.likelihood.floor, draw.likelihood.ceiling]).all():
            return level
        latent = draw.warp.inverse(prediction.outcomes[0])
        on_floor = population.below + population.masses @ (latent <= draw.likelihood.floor)
        on_ceiling = population.above + population.masses @ (latent >= draw.likelihood.ceiling)
        if level < on_floor < 1:
            return float(on_floor)
        return float(1 - on_ceiling) if 0 < 1 - on_ceiling < level else level

    def surprises(self, coverage: DesignCoverage) -> list[Unknown]:
        """The regions of the regimes that few runs have reached, and of the runs that met a tail unforeseen."""
        surrogate = self._propagation.surrogate
        found = sparse_regimes(surrogate, coverage)
        for index, (cells, draw) in enumerate(self._drawn):
            numbers = surrogate.outputs.numbers(cells[0], self.regime.rows)
            for level, own in self.contours.items():
                found += surprising_regions(draw, numbers, own[index].quantiles, level, coverage)
        return found

    @property
    def can_explore(self) -> bool:
        """Whether some cell varies within its regime."""
        return any(prediction.draw.amplitudes.any() for prediction in self._predictions)

    @property
    def is_settled(self) -> bool:
        """Whether the quantiles of most of its cells seem well known, at every level."""
        errors = [np.concatenate([each.tail_errors() for each in own]) for own in self.contours.values()]
        return all(np.median(own) < _SETTLED for own in errors)

    def explore(self) -> None:
        """Look for another branch, on the contours of posterior draws whose errors are as large as their means."""
        masses = self.population.masses / self.population.masses.sum()
        draws = []
        for prediction in self._predictions:
            of_means = (prediction.means - (prediction.means @ masses)[:, None]) ** 2 @ masses
            of_errors = prediction.deviations**2 @ masses
            ratios = np.divide(of_means, of_errors, out=np.ones_like(of_means), where=of_errors > 0)
            amplitudes = np.sqrt(np.maximum(ratios, 1)) * prediction.draw.amplitudes
            draws.append(replace(prediction.draw, amplitudes=amplitudes))
        self._find_contours(draws)

    def least_certain_boundary(self, level: float) -> tuple[Boundary, float]:
        """That of its one output, and the variance that all the borders give the warped quantile of a level."""
        (contours,) = self.contours[level]
        boundaries = [
            Boundary(border, self._whole, contours.draw, contours.quantiles[0], self._rng)
            for border in self.regime.borders
        ]
        error = np.sqrt(sum(boundary.variance for boundary in boundaries))
        low, high = contours.shifted_quantiles(error * np.array([-2.0, 2.0]))
        variance = ((high - low) / 4) ** 2 if high > low else 0.0
        return max(boundaries, key=lambda boundary: boundary.variance), variance

    def scores_near(self, point: Array) -> Array:
        """The normal scores of the Sobol' point that is nearest to some inputs."""
        size = resolving_size(self._levels, self._kind.population_size)
        scores, points = self._propagation.slices.first(self._replicate, size)
        return scores[np.abs(points - point).sum(axis=1).argmin(), :-1]
