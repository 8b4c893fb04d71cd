"""The members from which a study concludes, and what they say of the model itself."""

from collections.abc import Iterator

import numpy as np

from otrmquantile._core.arrays import Array, Indices
from otrmquantile._sur.basics.isolation import isolated
from otrmquantile._sur.surrogate.groups import Block
from otrmquantile._sur.surrogate.member import Member
from otrmquantile._sur.surrogate.process import Process
from otrmquantile._sur.surrogate.surrogate import Surrogate

_CELLS_AT_A_TIME = 256  # enough to share the cost of the kernel, and few enough for their outcomes to stay in the cache
_KEPT_VALUES = 2**24  # of the members' outputs: the metamodel of a large map has fewer members


class Mixture:
    """A sample of ``count`` members from a surrogate's posterior, for some of its cells, in increasing order."""

    def __init__(self, surrogate: Surrogate, cells: Indices, sweeps: int, count: int, seed: list[int]) -> None:
        self.surrogate = surrogate
        self.cells = cells
        self._sweeps = sweeps
        self._count = count
        self._seed = seed
        self._processes: dict[int, list[list[Process]]] = {}
        self._kept: dict[int, list[Block]] = {}

    def members(self, regime: int) -> Iterator[Block]:
        """The members in one regime, for a few cells at a time: those of a large map do not fit in memory."""
        return iter(self.kept_members(regime)) if len(self.cells) == 1 else self._drawn(regime)

    def _drawn(self, regime: int) -> Iterator[Block]:
        groups = self.surrogate.groups(regime)
        if regime not in self._processes:
            rng = np.random.default_rng([*self._seed, regime])
            self._processes[regime] = groups.sampled(self._sweeps, self._count, rng)
        return groups.members(self.cells, _CELLS_AT_A_TIME, self._processes[regime], self._seed)

    @isolated()
    def kept_members(self, regime: int) -> list[Block]:
        """As many of the members as can stay in memory, for what is asked again and again."""
        if regime not in self._kept:
            count = max(_KEPT_VALUES // (len(self.cells) * len(self.surrogate.outputs.runs)), 1)
            self._kept[regime] = [(cells, members[:count]) for cells, members in self._drawn(regime)]
        return self._kept[regime]

    @isolated()
    def predict(self, points: Array) -> Array:
        """The median of the members' means, in the user's units: (points, cells). NaN for a cell with no surrogate."""
        values = np.empty((len(points), len(self.cells)))
        regimes = self.surrogate.regimes.of_points(points)
        for index in np.unique(regimes):
            rows = np.flatnonzero(regimes == index)
            regime = self.surrogate.regimes[index]
            for cells, members in self.kept_members(index):
                means = [member.unrounded(member.predict(points[rows])[0].T) for member in members]
                values[np.ix_(rows, self.cells.searchsorted(cells))] = regime.bounded(np.median(means, axis=0))
        return np.where(self.surrogate.outputs.is_modelled[self.cells], values, np.nan)

    @isolated()
    def plain_member(self) -> Member:
        """The most probable process through all the runs of one output, with no transform."""
        if len(self.surrogate.regimes) == 1 and self.surrogate.method.settings.covariance_model is not None:
            blocks = self.kept_members(0)
        else:
            groups = self.surrogate.plain_groups()
            processes = groups.sampled(self._sweeps, 1, np.random.default_rng(self._seed))
            blocks = list(groups.members(self.cells, 1, processes, self._seed))
        ((_, members),) = blocks
        return members[0]
