"""Where the surrogate meets the input law."""

from functools import partial

import numpy as np

from otrmquantile._core.arrays import Array
from otrmquantile._sur.population.population import Population, weighted_ranks
from otrmquantile._sur.population.sampler import SLICE, Sampler, SobolSlices
from otrmquantile._sur.surrogate.classifier import Classifier
from otrmquantile._sur.surrogate.draw import PosteriorDraw
from otrmquantile._sur.surrogate.regimes import Regime
from otrmquantile._sur.surrogate.surrogate import Surrogate

_FAR = 1e4  # standard deviations of the runs: where another regime seems to lie


class Propagation:
    """A surrogate under the input law of one scenario. ``of_levels`` has the regime of each level."""

    def __init__(self, surrogate: Surrogate, slices: SobolSlices, levels: Array, scenario: int) -> None:
        self.surrogate = surrogate
        self.scenario = scenario
        self.slices = slices
        self.levels = levels
        self.of_levels = np.array([self.holding(level) for level in levels])
        # Now, so that they do not depend on which other regimes a question has had fitted.
        self.chains = surrogate.moved_chains(np.unique(self.of_levels))

    def holding(self, level: float) -> int:
        """The regime in which the quantile of a level lies."""
        regimes = self.surrogate.regimes
        if len(regimes) == 1:
            return 0
        index = int(regimes.of_runs[weighted_ranks(regimes.outputs, regimes.masses, np.array(level))])
        while index > 0 and not self._lies_above(level, regimes.classifier(index - 1)):
            index -= 1
        while index < len(regimes) - 1 and self._lies_above(level, regimes.classifier(index)):
            index += 1
        return index

    def sampler(self, regime: Regime, draw: PosteriorDraw, levels: Array, rng: np.random.Generator) -> Sampler:
        """A source of populations that resolve some levels. Cells that share one cannot each lead it to their tail."""
        guide = partial(_guide, regime, draw) if self.surrogate.outputs.is_followed else None
        return Sampler(self.slices, levels, guide, rng)

    def _lies_above(self, level: float, classifier: Classifier) -> bool:
        def latent(points: Array, _: Array | None = None) -> Array:
            return classifier.predict(points)[0]

        population = Sampler(self.slices, np.array([level]), latent, np.random.default_rng(0)).population(0, SLICE)
        return bool(population.quantiles(latent(population.points)[None], level) > 0)


def within(regime: Regime, population: Population) -> Population:
    """The part of a population that lies in a regime."""
    return population.within(regime.depths(population.points)) if regime.borders else population


def outcomes_in_all_regimes(regime: Regime, draw: PosteriorDraw, points: Array, scores: Array) -> Array:
    """A posterior draw's warped outcomes (cells, points). Those of other regimes lie far out on their side."""
    depths = regime.depths(points)
    return np.where(depths == 0, draw.outcomes(points, scores), _FAR * np.sign(depths) + depths)


def _guide(regime: Regime, draw: PosteriorDraw, points: Array, scores: Array) -> Array:
    return outcomes_in_all_regimes(regime, draw, points, scores)[0]
