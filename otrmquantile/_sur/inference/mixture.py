"""The members from which a study concludes, and what they say of the model itself."""

from collections.abc import Iterator

import numpy as np

from otrmquantile._core.arrays import Array, Indices
from otrmquantile._sur.inference.checks import cell_scores
from otrmquantile._sur.inference.estimators import Effort
from otrmquantile._sur.inference.propagation import Propagation
from otrmquantile._sur.isolation import isolated
from otrmquantile._sur.runs import are_too_many
from otrmquantile._sur.surrogate.input_transforms import PLAIN
from otrmquantile._sur.surrogate.member import Member
from otrmquantile._sur.surrogate.process import Process

_CELLS_AT_A_TIME = 256  # enough to share the cost of the kernel, and few enough for their outcomes to stay in the cache
_KEPT_VALUES = 2**24  # of the members' outputs: the metamodel of a large map has fewer members

Block = tuple[Indices, list[Member]]  # some cells of one group, and their members with the most probable first


class Mixture:
    """Of some cells, in order. Where there are several regimes, it describes that of the lowest level."""

    def __init__(self, propagation: Propagation, cells: Indices, effort: Effort, seed: list[int]) -> None:
        self.propagation = propagation
        self.surrogate, self._cells, self.effort, self.seed = propagation.surrogate, cells, effort, seed
        self._processes: dict[int, list[list[Process]]] = {}
        self._kept: dict[int, list[Block]] = {}

    def members(self, regime: int) -> Iterator[Block]:
        """A few cells at a time, since a large map's members do not fit in memory."""
        groups, effort = self.surrogate.groups(regime), self.effort
        if regime not in self._processes:
            rng = np.random.default_rng([*self.seed, regime])
            self._processes[regime] = groups.sampled(effort.sweeps, effort.members, rng)
        return groups.members(self._cells, _CELLS_AT_A_TIME, self._processes[regime], self.seed)

    @isolated()
    def predict(self, points: Array) -> Array:
        """The median of the members' means, in the user's units: (points, cells). NaN for a cell with no surrogate."""
        values, regimes = np.empty((len(points), len(self._cells))), self.surrogate.regimes.of_points(points)
        for index in np.unique(regimes):
            rows, regime = np.flatnonzero(regimes == index), self.surrogate.groups(index).regime
            for cells, members in self._blocks(index):
                means = [member.in_user_units(member.predict(points[rows])[0].T) for member in members]
                outputs = self.surrogate.runs.values(cells)
                is_modelled = ~are_too_many(np.isnan(outputs).sum(axis=0), len(outputs))
                found = np.where(is_modelled, regime.bounded(np.median(means, axis=0)), np.nan)
                values[np.ix_(rows, self._cells.searchsorted(cells))] = found
        return values

    def scores(self) -> Array:
        """The leave-one-out Q2 of each cell."""
        runs = self.surrogate.runs
        return self._joined([cell_scores(own, runs.values(cells), runs.cells > 1) for cells, own in self._blocks()])

    def residuals(self) -> Array:
        """The standardised leave-one-out errors of the most probable member, by run and cell."""
        parts = []
        for cells, (lead, *_) in self._blocks():
            residuals, outputs = lead.leave_one_out()[1], self.surrogate.runs.values(cells)
            if len(self.surrogate.regimes) == 1 and len(residuals) < len(outputs):
                outputs[~np.isnan(outputs[:, 0])], residuals = residuals, outputs  # NaN stays where a value is missing
            parts.append(residuals)
        return self._joined(parts)

    def output_scales(self) -> list[str]:
        """For each cell, the kind of the most probable member's warp."""
        return self._joined([np.array(members[0].warp.names(), object) for _, members in self._blocks()]).tolist()

    def input_scales(self) -> list[str]:
        """Those of the most probable member of the largest block."""
        design = max(self._blocks(), key=lambda block: len(block[0]))[1][0].process.design
        return design.scales.names or [PLAIN] * design.inputs.shape[1]

    def noise_variance(self) -> float:
        """Of one output, in its units."""
        ((_, members),) = self._blocks()
        return float(np.median([member.noise_variances for member in members]))

    @isolated()
    def plain_member(self) -> Member:
        """The most probable process through all the runs of one output, on the plain scales."""
        if len(self.surrogate.regimes) == 1 and not self.surrogate.method.chooses_scales:
            return self._blocks()[0][1][0]
        groups, rng = self.surrogate.plain_groups(), np.random.default_rng(self.seed)
        return next(groups.members(self._cells, 1, groups.sampled(self.effort.sweeps, 1, rng), self.seed))[1][0]

    @isolated()
    def _blocks(self, regime: int | None = None) -> list[Block]:
        regime = self.propagation.of_levels[0] if regime is None else regime
        if regime not in self._kept:
            count = max(_KEPT_VALUES // (len(self._cells) * len(self.surrogate.runs)), 1)
            self._kept[regime] = [(cells, members[:count]) for cells, members in self.members(regime)]
        return self._kept[regime]

    def _joined(self, parts: list[Array]) -> Array:
        """One part for each block, with the cell as the last axis."""
        return np.concatenate(parts, axis=-1)[..., np.argsort(np.concatenate([cells for cells, _ in self._blocks()]))]
