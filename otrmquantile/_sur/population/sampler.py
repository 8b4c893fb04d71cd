"""Populations: scrambled Sobol' points, concentrated on a rare tail where a level asks for it."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

import numpy as np
from scipy.special import ndtri

from otrmquantile._core.arrays import Array
from otrmquantile._core.sobol import SobolScores
from otrmquantile._sur.population.levels import RAREST_UNWEIGHTED, tail_of
from otrmquantile._sur.population.population import Population
from otrmquantile._sur.population.space import InputSpace
from otrmquantile._sur.population.subset_simulation import RESOLVED_TAIL, Particles, subset_simulation

SLICE = 4096  # points that are drawn at a time: a power of 2, at which Sobol' points are most even
REPLICATES = 8  # independent sequences: enough to estimate their error, and few enough for each to be long
_FEWEST_IN_TAIL = 16  # points
_KEPT_VALUES = 2**22  # of the slices that are remembered: the law's transform can cost more than a prediction
_STEP_SLICES = 2  # that the choice of a run takes, and which are remembered unless the laws are many

Guide = Callable[[Array, Array], Array]  # from points and their scores Z to the outcomes whose tails matter


class SobolSlices:
    """The Sobol' points of one study. Each has a normal score for each input, and a last one, Z.

    They come in ``REPLICATES`` sequences that are scrambled apart. The spread among these is an honest measure of
    their error in any dimension, which that among the parts of one sequence is not.
    A study of several ``laws`` has the same scores for each, and shares its memory among them.
    """

    def __init__(self, space: InputSpace, seed: int, laws: int = 1) -> None:
        self.space = space
        self._sequences = [
            SobolScores(space.law.dimension + 1, rng) for rng in np.random.default_rng(seed).spawn(REPLICATES)
        ]
        self.kept_slices = max(_KEPT_VALUES // (REPLICATES * SLICE * (space.law.dimension + 1)), 1)  # of each sequence
        self._remembered = max(self.kept_slices, _STEP_SLICES) * min(laws, 2) // laws
        self._kept: dict[tuple[int, int], tuple[Array, Array]] = {}

    def one(self, replicate: int, index: int) -> tuple[Array, Array]:
        """The scores of one slice, and the points that they map to."""
        if (replicate, index) in self._kept:
            return self._kept[replicate, index]
        self._sequences[replicate].seek(index * SLICE)
        scores = self._sequences[replicate].draw(SLICE)
        found = scores, self.space.law.from_scores(scores[:, :-1])
        if index < self._remembered:
            self._kept[replicate, index] = found
        return found

    def first(self, replicate: int, size: int) -> tuple[Array, Array]:
        """The same for the first points of a sequence. They are most even if their number is a power of 2."""
        slices = [self.one(replicate, index) for index in range(-(-size // SLICE))]
        scores, points = (np.vstack(parts)[:size] for parts in zip(*slices, strict=True))
        return scores, points


@dataclass(frozen=True, eq=False)
class Sampler:
    """A source of populations for some levels. With no guide, the points have equal weights whatever the levels."""

    slices: SobolSlices
    levels: Array
    guide: Guide | None
    rng: np.random.Generator
    _weighted: dict[tuple[int, int], Population] = field(default_factory=dict)

    @property
    def is_rare(self) -> bool:
        return self.guide is not None and min(map(tail_of, self.levels)) < RESOLVED_TAIL

    def population(self, replicate: int, size: int) -> Population:
        """A population from so many Sobol' points; whole slices of them if a level is rare."""
        if self.guide and (table := self.slices.space.table):
            return _repeated(*table)
        if self.is_rare:
            return Population.pooled([self._subset_simulated(replicate, index) for index in range(size // SLICE)])
        scores, points = self.slices.first(replicate, size)
        return Population(points, scores[:, -1].copy())

    def replicates(self, size: int) -> Iterator[Population]:
        """Independent populations, with so many Sobol' points in all. The more they are, the surer is their spread.

        The error of a rare tail is that of its chains, and each slice has its own.
        """
        for replicate in range(REPLICATES):
            if self.is_rare and not self.slices.space.table:
                yield from (self._subset_simulated(replicate, index) for index in range(size // REPLICATES // SLICE))
            else:
                yield self.population(replicate, size // REPLICATES)

    def _subset_simulated(self, replicate: int, index: int) -> Population:
        if (replicate, index) in self._weighted:
            return self._weighted[replicate, index]

        def particles(scores: Array, points: Array | None = None) -> Particles:
            points = self.slices.space.law.from_scores(scores[:, :-1]) if points is None else points
            return Particles(scores, points, self.guide(points, scores[:, -1]))  # type: ignore[misc]

        found, weights = subset_simulation(
            particles(*self.slices.one(replicate, index)), self.levels, particles, self.rng
        )
        population = Population(found.points, found.scores[:, -1].copy(), weights)
        if index < self.slices.kept_slices:
            self._weighted[replicate, index] = population
        return population


def resolving_size(levels: Array, least: int) -> int:
    """Of an even population that has a few points beyond each level: a power of 2, and ``least`` or more."""
    return max(least, 2 ** int(np.ceil(np.log2(_FEWEST_IN_TAIL / max(min(map(tail_of, levels)), RAREST_UNWEIGHTED)))))


def _repeated(points: Array, probabilities: Array) -> Population:
    """Every possible input, each with evenly spread scores."""
    copies = max(SLICE // len(points), 4)
    scores = np.tile(ndtri((np.arange(copies) + 0.5) / copies), len(points))
    return Population(np.repeat(points, copies, axis=0), scores, np.repeat(probabilities / copies, copies))
