"""The posterior draws from which a study answers."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from otrmquantile._core.arrays import Array, Indices, Mask
from otrmquantile._sur.basics.isolation import isolated
from otrmquantile._sur.inference.effort import Effort
from otrmquantile._sur.surrogate.draw import PosteriorDraw
from otrmquantile._sur.surrogate.groups import CellDraws
from otrmquantile._sur.surrogate.process import Process
from otrmquantile._sur.surrogate.surrogate import Surrogate

_CELLS_AT_A_TIME = 256  # enough to share the cost of the kernel, and few enough for their outcomes to stay in the cache
_KEPT_VALUES = 2**24  # of the posterior draws' outputs: the metamodel of a large map has fewer draws


class Block:
    """Some cells of a surrogate, and their posterior draws in one regime. The first, the ``mode``, is most probable.

    ``own_cells`` numbers them within the surrogate, and ``cells`` within the study. Its masks have a value for each.
    """

    def __init__(self, sample: "PosteriorSample", index: int, own_cells: Indices, draws: list[PosteriorDraw]) -> None:
        self.surrogate, self.effort, self.seed = sample.surrogate, sample.effort, sample.seed
        self.outputs = self.surrogate.outputs
        self.regime = self.surrogate.regimes[index]
        self.is_sparse = self.surrogate.regimes.is_sparse(index)
        self.own_cells = own_cells
        self.cells = self.outputs.cells[own_cells]
        self.draws = draws
        self.mode = draws[0]

    @cached_property
    def values(self) -> Array:
        """By successful run and cell."""
        return self.outputs.runs.values(self.own_cells)

    @cached_property
    def extremes(self) -> Array:
        """Of those values, by side and cell."""
        return np.array([np.fmin.reduce(self.values), np.fmax.reduce(self.values)])

    @cached_property
    def run_numbers(self) -> Indices:
        """Of the runs that its draws go through."""
        return self.outputs.numbers(self.own_cells[0], self.regime.rows)

    @cached_property
    def are_modelled(self) -> Mask:
        return self.outputs.is_modelled[self.own_cells] & ~self.outputs.have_sentinels(self.values)

    @cached_property
    def scores(self) -> Array:
        """The mode's Q2. A cell that has a sentinel scores 0."""
        scores = self.outputs.scores(self.mode)
        return np.where(self.are_modelled | np.isnan(scores), scores, 0.0)


class PosteriorSample:
    """Draws from the posterior of a surrogate, for those of a study's ``wanted`` cells that it models: its ``cells``.

    They are the same under every input law.
    """

    def __init__(self, surrogate: Surrogate, wanted: Indices, effort: Effort, seed: list[int]) -> None:
        self.surrogate = surrogate
        self.effort = effort
        self.seed = seed
        self._own_cells = np.flatnonzero(np.isin(surrogate.outputs.cells, wanted))
        self.cells = surrogate.outputs.cells[self._own_cells]
        self._processes: dict[int, list[list[Process]]] = {}
        self._kept: dict[int, list[CellDraws]] = {}

    def blocks(self, regime: int) -> Iterator[Block]:
        """The draws in one regime, for a few cells at a time: those of a large map do not fit in memory."""
        if len(self.cells) == 1:
            return iter(self.kept_blocks(regime))
        return (Block(self, regime, cells, draws) for cells, draws in self._drawn(regime))

    @isolated()
    def kept_blocks(self, regime: int) -> list[Block]:
        """With as many of the draws as can stay in memory, for what is asked again and again."""
        if regime not in self._kept:
            count = max(_KEPT_VALUES // (len(self.cells) * len(self.surrogate.outputs.runs)), 1)
            self._kept[regime] = [(cells, draws[:count]) for cells, draws in self._drawn(regime)]
        return [Block(self, regime, cells, draws) for cells, draws in self._kept[regime]]

    def _drawn(self, regime: int) -> Iterator[CellDraws]:
        groups = self.surrogate.groups(regime)
        if regime not in self._processes:
            rng = np.random.default_rng([*self.seed, regime])
            self._processes[regime] = groups.sampled(self.effort.sweeps, self.effort.draws, rng)
        return groups.draws(self._own_cells, _CELLS_AT_A_TIME, self._processes[regime], self.seed)

    @isolated()
    def predict(self, points: Array) -> Array:
        """The median of the draws' means, in the user's units: (points, cells). NaN for a cell with no surrogate."""
        values = np.empty((len(points), len(self.cells)))
        regimes = self.surrogate.regimes.of_points(points)
        for index in np.unique(regimes):
            rows = np.flatnonzero(regimes == index)
            for block in self.kept_blocks(index):
                means = [draw.unrounded(draw.predict(points[rows])[0].T) for draw in block.draws]
                columns = self.cells.searchsorted(block.cells)
                values[np.ix_(rows, columns)] = block.regime.bounded(np.median(means, axis=0))
        return np.where(self.surrogate.outputs.is_modelled[self._own_cells], values, np.nan)

    @isolated()
    def plain_mode(self) -> PosteriorDraw:
        """The most probable process through all the runs of one output, with no transform."""
        if len(self.surrogate.regimes) == 1 and self.surrogate.method.settings.covariance_model is not None:
            return self.kept_blocks(0)[0].mode
        groups = self.surrogate.plain_groups()
        processes = groups.sampled(self.effort.sweeps, 1, np.random.default_rng(self.seed))
        ((_, draws),) = groups.draws(self._own_cells, 1, processes, self.seed)
        return draws[0]
