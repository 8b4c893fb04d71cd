"""Populations: scrambled Sobol' points, concentrated on a rare tail where a level asks for it."""

from collections.abc import Callable, Iterator

import numpy as np

from otrmquantile._core.arrays import Array
from otrmquantile._core.sobol import SobolScores
from otrmquantile._sur.population.population import Population
from otrmquantile._sur.population.tails import Particles, reaching
from otrmquantile._sur.space import InputSpace

Predictor = Callable[[Array], tuple[Array, Array]]


def populations(
    space: InputSpace, predict: Predictor, levels: Array, size: int, rng: np.random.Generator
) -> Iterator[Population]:
    """An endless series of populations, each fit for the levels. Together they are more even than each alone."""
    while space.table is not None:
        points, probabilities = space.table
        yield Population(points, probabilities, *predict(points))

    def particles(scores: Array) -> Particles:
        points = space.law.from_scores(scores[:, :-1])
        return Particles(scores, points, *predict(points))

    sobol = SobolScores(space.law.dimension, rng)
    while True:
        base = particles(np.column_stack([sobol.draw(size), rng.standard_normal(size)]))
        found, weights = reaching(base, levels, particles, rng)
        yield Population(found.points, weights, found.mean, found.deviation)


def even_population(
    space: InputSpace, predict: Predictor, size: int, rng: np.random.Generator
) -> tuple[Population, Array]:
    """A population of equal weights, and the normal scores of its points."""
    scores = SobolScores(space.law.dimension, rng).draw(size)
    points = space.law.from_scores(scores)
    return Population(points, np.full(size, 1 / size), *predict(points)), scores
