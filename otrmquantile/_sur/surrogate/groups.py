"""The cells of one regime, in a few groups. Those of a group share an ensemble, and so its factorisations."""

import warnings
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy.cluster.vq import kmeans2

from otrmquantile._core.arrays import Array, Indices
from otrmquantile._sur.runs import Runs, are_too_many
from otrmquantile._sur.surrogate.ensemble import Ensemble, States
from otrmquantile._sur.surrogate.input_transforms import InputTransforms, input_candidates
from otrmquantile._sur.surrogate.likelihood import Likelihood
from otrmquantile._sur.surrogate.member import Member
from otrmquantile._sur.surrogate.method import Method
from otrmquantile._sur.surrogate.process import Design, Process
from otrmquantile._sur.surrogate.regimes import Regime
from otrmquantile._sur.surrogate.warps import ALL_WARPS, LOGARITHMS, NO_WARP, SIMPLE_WARPS, WarpGrid

Chains = dict[str, States]  # by the name of the regime and the group

MOST_GROUPS = 6  # each has its own chains, so the time of a step grows with their number
_SAMPLED_CELLS = 192  # on which the chains run and the next run is chosen: about thirty for each group
_CELLS_AT_A_TIME = 1024  # that are sorted into groups together, which bounds the memory
_SAME_POSTERIOR = 1.01  # until the runs have grown by more than this factor, the chains rest


class Groups:
    """One output is a field of one cell, in one group. The chains are brought up to the runs at once.

    Up to ``MOST_GROUPS`` cells each have a group of their own, and every warp. More are clustered at first; then each
    joins the group under which its runs are most likely, and has the warps of one part.
    """

    def __init__(self, runs: Runs, regime: Regime, method: Method, chains: Chains, rng: np.random.Generator) -> None:
        self._runs, self.regime, self._is_field = runs, regime, runs.cells > 1
        # One variance of noise cannot suit every cell.
        self._method = replace(method, noise="estimate") if self._is_field and method.noise else method
        self._is_shared = runs.cells > MOST_GROUPS
        inputs = runs.inputs[runs.done][regime.rows]
        scales = input_candidates(method.domain, inputs) if method.chooses_scales else [InputTransforms()]
        designs = {",".join(each.names): Design(inputs, each, method.trend) for each in scales}
        self._names = [f"{regime.name}group {index}" for index in range(min(runs.cells, MOST_GROUPS))]
        self._ensembles = [Ensemble(designs, self._method, chains.get(name, {})) for name in self._names]
        missing = runs.missing_counts()
        self._is_modelled, self._has_gaps = ~are_too_many(missing, len(inputs)), missing > 0
        varies = np.less(*runs.extremes(regime.rows))
        self.sampled_cells = _evenly(np.flatnonzero(varies & self._is_modelled), rng)
        sampled_on = max(state.runs for ensemble in self._ensembles for state in ensemble.states.values())
        if not sampled_on <= len(inputs) <= _SAME_POSTERIOR * sampled_on:
            for index, cells in self._split(self.sampled_cells, rng):
                self._ensembles[index] = self._ensembles[index].advanced(self._cells(self._alike(cells)[0], index), rng)

    @property
    def chains(self) -> Chains:
        return {name: ensemble.states for name, ensemble in zip(self._names, self._ensembles, strict=True)}

    def drawn(self, rng: np.random.Generator | None) -> list[tuple[Indices, Member]]:
        """The sampled cells of each group, and one member for them: with no generator, the most probable."""
        drawn = []
        for index, cells in self._split(self.sampled_cells if len(self.sampled_cells) else np.zeros(1, int)):
            process = self._ensembles[index].current(rng)
            drawn += [(own, self._cells(own, index).member(process, rng)) for own in self._alike(cells)]
        return drawn

    def sampled(self, sweeps: int, count: int, rng: np.random.Generator) -> list[list[Process]]:
        """For each group, the processes of its members, the most probable first."""
        processes = [[ensemble.current()] for ensemble in self._ensembles]  # for a group whose cells are constant
        for index, cells in self._split(self.sampled_cells):
            processes[index] = self._ensembles[index].sample(
                self._cells(self._alike(cells)[0], index), sweeps, count, rng
            )
        return processes

    def members(
        self, cells: Indices, size: int, processes: list[list[Process]], seed: list[int]
    ) -> Iterator[tuple[Indices, list[Member]]]:
        """At most ``size`` cells of one group at a time, with a member for each process that :meth:`sampled` gave."""
        for index, grouped in self._split(cells):
            for own in (batch for alike in self._alike(grouped) for batch in _batches(alike, size)):
                warped, rng, (lead, *others) = self._cells(own, index), np.random.default_rng(seed), processes[index]
                yield own, [warped.member(lead, None), *(warped.member(process, rng) for process in others)]

    def _cells(self, cells: Indices, index: int, grid: WarpGrid | None = None) -> Likelihood:
        """A cell that lacks too many runs counts as constant. One output needs no censoring: its ties are regimes."""
        outputs = self._runs.values(cells)[self.regime.rows]
        outputs[:, ~self._is_modelled[cells]] = 0
        grid = (grid or (SIMPLE_WARPS if self._is_shared else ALL_WARPS)) if self._method.warps else NO_WARP
        censors = self._is_field and self._method.warps
        return Likelihood(outputs, grid, self._method, self._ensembles[index].current() if censors else None)

    def _split(self, cells: Indices, rng: np.random.Generator | None = None) -> list[tuple[int, Indices]]:
        """The groups that some cells fall in, each with its own. A generator lets it start the groups."""
        started = [index for index, ensemble in enumerate(self._ensembles) if ensemble.has_started] or [0]
        if not self._is_shared or len(cells) == 0:
            groups = cells
        else:
            groups, processes = np.empty(len(cells), int), [self._ensembles[index].current() for index in started]
            for own in (batch for alike in self._alike(cells) for batch in _batches(alike, _CELLS_AT_A_TIME)):
                warped = self._cells(own, started[0], LOGARITHMS)
                if rng and len(started) == 1:
                    found = _clusters(warped.with_warps(0 * own)[0], rng)
                else:
                    found = np.take(
                        started, np.argmax([warped.log_evidences(warped.given(each)) for each in processes], 0)
                    )
                groups[cells.searchsorted(own)] = found
        return [(int(index), cells[groups == index]) for index in np.unique(groups)]

    def _alike(self, cells: Indices) -> list[Indices]:
        """Sets of cells that lack the same runs, the largest first."""
        has_gaps = (self._has_gaps & self._is_modelled)[cells]
        if not has_gaps.any():
            return [cells]
        partial = cells[has_gaps]
        patterns = np.unique(np.isnan(self._runs.values(partial)), axis=1, return_inverse=True)[1].ravel()
        sets = [cells[~has_gaps], *(partial[patterns == pattern] for pattern in range(patterns.max() + 1))]
        return sorted(filter(len, sets), key=len, reverse=True)


def _batches(cells: Indices, size: int) -> list[Indices]:
    return np.array_split(cells, -(-len(cells) // size))


def _evenly(cells: Indices, rng: np.random.Generator) -> Indices:
    size = min(len(cells), _SAMPLED_CELLS)
    return cells[((np.arange(size) + rng.random()) * len(cells) / max(size, 1)).astype(int)]


def _clusters(columns: Array, rng: np.random.Generator) -> Indices:
    if columns.shape[1] <= MOST_GROUPS:
        return np.arange(columns.shape[1])
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of an empty cluster
        return kmeans2(columns.T, MOST_GROUPS, minit="points", rng=rng)[1]
