"""The posterior draws from which a study concludes, and what they say of the model itself."""

from collections.abc import Iterator

import numpy as np

from otrmquantile._core.arrays import Array, Indices
from otrmquantile._sur.basics.isolation import isolated
from otrmquantile._sur.surrogate.draw import PosteriorDraw
from otrmquantile._sur.surrogate.groups import Block
from otrmquantile._sur.surrogate.process import Process
from otrmquantile._sur.surrogate.surrogate import Surrogate

_CELLS_AT_A_TIME = 256  # enough to share the cost of the kernel, and few enough for their outcomes to stay in the cache
_KEPT_VALUES = 2**24  # of the posterior draws' outputs: the metamodel of a large map has fewer draws


class PosteriorSample:
    """A sample of ``count`` draws from a surrogate's posterior, for some of its cells, in increasing order."""

    def __init__(self, surrogate: Surrogate, cells: Indices, sweeps: int, count: int, seed: list[int]) -> None:
        self.surrogate = surrogate
        self.cells = cells
        self._sweeps = sweeps
        self._count = count
        self._seed = seed
        self._processes: dict[int, list[list[Process]]] = {}
        self._kept: dict[int, list[Block]] = {}

    def draws(self, regime: int) -> Iterator[Block]:
        """The posterior draws in one regime, for a few cells at a time: those of a large map do not fit in memory."""
        return iter(self.kept_draws(regime)) if len(self.cells) == 1 else self._drawn(regime)

    def _drawn(self, regime: int) -> Iterator[Block]:
        groups = self.surrogate.groups(regime)
        if regime not in self._processes:
            rng = np.random.default_rng([*self._seed, regime])
            self._processes[regime] = groups.sampled(self._sweeps, self._count, rng)
        return groups.draws(self.cells, _CELLS_AT_A_TIME, self._processes[regime], self._seed)

    @isolated()
    def kept_draws(self, regime: int) -> list[Block]:
        """As many of the posterior draws as can stay in memory, for what is asked again and again."""
        if regime not in self._kept:
            count = max(_KEPT_VALUES // (len(self.cells) * len(self.surrogate.outputs.runs)), 1)
            self._kept[regime] = [(cells, draws[:count]) for cells, draws in self._drawn(regime)]
        return self._kept[regime]

    @isolated()
    def predict(self, points: Array) -> Array:
        """The median of the draws' means, in the user's units: (points, cells). NaN for a cell with no surrogate."""
        values = np.empty((len(points), len(self.cells)))
        regimes = self.surrogate.regimes.of_points(points)
        for index in np.unique(regimes):
            rows = np.flatnonzero(regimes == index)
            regime = self.surrogate.regimes[index]
            for cells, draws in self.kept_draws(index):
                means = [draw.unrounded(draw.predict(points[rows])[0].T) for draw in draws]
                values[np.ix_(rows, self.cells.searchsorted(cells))] = regime.bounded(np.median(means, axis=0))
        return np.where(self.surrogate.outputs.is_modelled[self.cells], values, np.nan)

    @isolated()
    def plain_mode(self) -> PosteriorDraw:
        """The most probable process through all the runs of one output, with no transform."""
        if len(self.surrogate.regimes) == 1 and self.surrogate.method.settings.covariance_model is not None:
            blocks = self.kept_draws(0)
        else:
            groups = self.surrogate.plain_groups()
            processes = groups.sampled(self._sweeps, 1, np.random.default_rng(self._seed))
            blocks = list(groups.draws(self.cells, 1, processes, self._seed))
        ((_, draws),) = blocks
        return draws[0]
