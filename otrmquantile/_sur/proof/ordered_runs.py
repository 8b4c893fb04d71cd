"""The runs that a proof stands on, and how they fall into rounds."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from otrmquantile._core.arrays import Array, Indices
from otrmquantile._sur.surrogate.outputs import is_large

FEWEST_TO_LEARN = 10  # runs: before that, nothing is excused
_SHORTEST_ROUND, _FEWEST_POINTS = 4, 2048

ValuesOf = Callable[[slice], Array]  # from some cells to their values by run, since a field's runs may fill the memory


class BetEffort(NamedTuple):
    """How finely the bets are made. Any effort gives a proof."""

    cells: int  # that share a predictor
    shares: int
    pilot: int  # points of the law, for the forecasts
    growth: float  # of the runs in a round
    points_per_run: int  # in the sample of the law that a round's runs are ranked in
    most_points: int

    def points(self, size: int) -> int:
        """For a round of that size."""
        return min(max(2 ** math.ceil(math.log2(self.points_per_run * size)), _FEWEST_POINTS), self.most_points)


APART, SHARED = BetEffort(1, 48, 4096, 0.3, 512, 16384), BetEffort(256, 32, 2048, 0.4, 256, 8192)


class OrderedRuns(NamedTuple):
    """Runs in an order in which each draw is independent of all that comes before it. NaN is an unknown value."""

    inputs: Array
    outputs: ValuesOf
    cells: int
    draws: Indices  # the runs that are draws from the law, in increasing order: the others are only learnt from
    seed: int  # of the samples of the law, which must be independent of the runs
    is_open: bool = False  # whether the number of draws may depend on what they gave
    limits: tuple[tuple[int, Array], ...] = ()  # from so many draws on, the threshold of each cell that was aimed at
    cheap: tuple[Array, ValuesOf] | None = None  # runs of a cheap model, independent of every draw

    @property
    def effort(self) -> BetEffort:
        return SHARED if is_large(self.cells) else APART

    @property
    def tiles(self) -> list[slice]:
        """The cells that share a predictor."""
        return [slice(first, first + self.effort.cells) for first in range(0, self.cells, self.effort.cells)]

    @property
    def round_sizes(self) -> list[int]:
        """The last round may not be full: no size depends on how many draws there are."""
        sizes: list[int] = []
        while sum(sizes) < len(self.draws):
            earlier = int(self.draws[0]) + sum(sizes)
            sizes.append(max(math.ceil(self.effort.growth * earlier), FEWEST_TO_LEARN - earlier, _SHORTEST_ROUND))
        return sizes

    @property
    def starts(self) -> Indices:
        """Of each round among the draws, and then their number."""
        return np.minimum(np.cumsum([0, *self.round_sizes]), len(self.draws))

    def limits_at(self, starts: Indices, cells: slice) -> Array:
        """By cell and round. NaN where there is none."""
        limits = np.full((len(range(self.cells)[cells]), len(starts)), np.nan)
        for first, thresholds in self.limits:
            limits[:, starts >= first] = thresholds[cells, None]
        return limits
