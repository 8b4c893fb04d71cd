"""The cells of one regime, in a few groups. Those of a group share an ensemble, and so its factorisations."""

import warnings
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy.cluster.vq import kmeans2

from otrmquantile._core.arrays import Array, Indices
from otrmquantile._sur.method import Method
from otrmquantile._sur.runs import Runs
from otrmquantile._sur.surrogate.cells import Cells
from otrmquantile._sur.surrogate.chain import log_evidences
from otrmquantile._sur.surrogate.ensemble import Ensemble, States
from otrmquantile._sur.surrogate.input_scales import InputScales, input_candidates
from otrmquantile._sur.surrogate.member import Member
from otrmquantile._sur.surrogate.process import Design, Process
from otrmquantile._sur.surrogate.regimes import Regime
from otrmquantile._sur.surrogate.warps import ALL_WARPS, LOGARITHMS, NO_WARP, SIMPLE_WARPS, WarpGrid

Chains = dict[str, States]  # by the name of the regime and the group

MOST_GROUPS = 6
_SAMPLED_CELLS = 192  # on which the chains run and the next run is chosen: about thirty for each group
_CELLS_AT_A_TIME = 1024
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
        scales = input_candidates(method.space, inputs) if method.chooses_scales else [InputScales()]
        designs = {",".join(each.names): Design(inputs, each, method.trend) for each in scales}
        self._names = [f"{regime.name}group {index}" for index in range(min(runs.cells, MOST_GROUPS))]
        self._ensembles = [Ensemble(designs, self._method, chains.get(name, {})) for name in self._names]
        self.sampled_cells = _evenly(_varying_cells(runs, regime), rng)
        sampled_on = max(state.runs for ensemble in self._ensembles for state in ensemble.states.values())
        if not sampled_on <= len(inputs) <= _SAME_POSTERIOR * sampled_on:
            for index, cells in self._split(self.sampled_cells, rng):
                self._ensembles[index] = self._ensembles[index].advanced(self._cells(cells, index), rng)

    @property
    def chains(self) -> Chains:
        return {name: ensemble.states for name, ensemble in zip(self._names, self._ensembles, strict=True)}

    def drawn(self, rng: np.random.Generator | None) -> list[tuple[Indices, Member]]:
        """The sampled cells of each group, and one member for them: with no generator, the most probable."""
        return [
            (cells, self._cells(cells, index).member(self._ensembles[index].current(rng), rng))
            for index, cells in self._split(self.sampled_cells if len(self.sampled_cells) else np.zeros(1, int))
        ]

    def sampled(self, sweeps: int, count: int, rng: np.random.Generator) -> list[list[Process]]:
        """For each group, the processes of its members, the most probable first."""
        processes = [[ensemble.current()] for ensemble in self._ensembles]  # for a group whose cells are constant
        for index, cells in self._split(self.sampled_cells):
            processes[index] = self._ensembles[index].sample(self._cells(cells, index), sweeps, count, rng)
        return processes

    def members(
        self, cells: Indices, size: int, processes: list[list[Process]], seed: list[int]
    ) -> Iterator[tuple[Indices, list[Member]]]:
        """At most ``size`` cells of one group at a time, with a member for each process that :meth:`sampled` gave."""
        for index, grouped in self._split(cells):
            for own in _batches(grouped, size):
                warped, rng, (lead, *others) = self._cells(own, index), np.random.default_rng(seed), processes[index]
                yield own, [warped.member(lead, None), *(warped.member(process, rng) for process in others)]

    def _cells(self, cells: Indices, index: int, grid: WarpGrid | None = None) -> Cells:
        """A cell with a missing value counts as constant. One output needs no censoring: its ties are regimes."""
        outputs = self._runs.values(cells)[self.regime.rows]
        outputs[:, np.isnan(outputs).any(axis=0)] = 0
        grid = (grid or (SIMPLE_WARPS if self._is_shared else ALL_WARPS)) if self._method.warps else NO_WARP
        censors = self._is_field and self._method.warps
        return Cells(outputs, grid, self._method, self._ensembles[index].current() if censors else None)

    def _split(self, cells: Indices, rng: np.random.Generator | None = None) -> list[tuple[int, Indices]]:
        """The groups that some cells fall in, each with its own. A generator lets it start the groups."""
        started = [index for index, ensemble in enumerate(self._ensembles) if ensemble.has_started] or [0]
        if not self._is_shared or len(cells) == 0:
            groups = cells
        elif rng and len(started) == 1:
            groups = _clusters(self._cells(cells, started[0], NO_WARP).with_warps(0 * cells)[0], rng)
        else:
            processes = [self._ensembles[index].current() for index in started]
            batches = (self._cells(batch, started[0], LOGARITHMS) for batch in _batches(cells, _CELLS_AT_A_TIME))
            evidences = np.hstack([[log_evidences(batch, process) for process in processes] for batch in batches])
            groups = np.array(started)[evidences.argmax(axis=0)]
        return [(int(index), cells[groups == index]) for index in np.unique(groups)]


def _batches(cells: Indices, size: int) -> list[Indices]:
    return np.array_split(cells, -(-len(cells) // size))


def _varying_cells(runs: Runs, regime: Regime) -> Indices:
    """Those that have a value in every run of the regime, and not always the same."""
    first, *others = (
        result.values for result, is_own in zip(filter(None, runs.results), regime.rows, strict=True) if is_own
    )
    differs, is_complete = np.full(len(first), False), ~np.isnan(first)
    for values in others:
        differs |= values != first
        is_complete &= ~np.isnan(values)
    return np.flatnonzero(differs & is_complete)


def _evenly(cells: Indices, rng: np.random.Generator) -> Indices:
    size = min(len(cells), _SAMPLED_CELLS)
    return cells[((np.arange(size) + rng.random()) * len(cells) / max(size, 1)).astype(int)]


def _clusters(columns: Array, rng: np.random.Generator) -> Indices:
    if columns.shape[1] <= MOST_GROUPS:
        return np.arange(columns.shape[1])
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of an empty cluster
        return kmeans2(columns.T, MOST_GROUPS, minit="points", rng=rng)[1]
