"""The recursions of Iooss (2020): RM, ARM, KRM and KARM."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from otrmquantile._core.arrays import Array, Indices
from otrmquantile._core.compiled import entry_point, inlined, over_cells, wide
from otrmquantile._core.machine import require_memory
from otrmquantile._storage.contents import Arrays
from otrmquantile._streaming.memory import TILE, Counts
from otrmquantile._streaming.robbins_monro.scheme import RobbinsMonroScheme
from otrmquantile._streaming.tracker import ALL_CELLS, Tracker

NO_INTERVAL = "The paper's schemes have no valid standard error. Use the default scheme, scheme=None, to get one."

_SPREAD_LEVELS = [0.05, 0.95]  # the adaptive constant is the distance between these two


class _Tuning(NamedTuple):
    targets: Array  # the levels, then those that the adaptive constant needs
    exponent: float  # 0 for the linear profile
    planned_size: int
    constant: float  # 0 for the adaptive one
    kesten: bool


class _State(NamedTuple):
    counts: Counts
    extremes: Array  # the least and the greatest run
    iterates: Array  # by target
    means: Array  # by level; empty without averaging
    reversals: Counts  # by target: Kesten's k; empty without his rule
    directions: NDArray[np.int8]  # by target: the sign of the last step; likewise


class PaperTracker(Tracker):
    has_intervals = False
    largest_value = 1e290  # beyond, a step could overflow

    def __init__(self, levels: Array, cells: int, scheme: RobbinsMonroScheme) -> None:
        super().__init__(levels, cells)
        exponent, constant = scheme.getExponent(), scheme.getConstant()
        self.tuning = _Tuning(
            targets=np.concatenate([levels, [] if constant else _SPREAD_LEVELS]),
            exponent=0.0 if isinstance(exponent, str) else exponent,
            planned_size=scheme.getPlannedSize() or 0,
            constant=constant or 0.0,
            kesten=scheme.getKesten(),
        )
        targets = len(self.tuning.targets)

        def empty_state(width: int) -> _State:
            return _State(
                counts=np.zeros(width, np.uint32),
                extremes=np.full((2, width), np.nan),
                iterates=np.full((targets, width), np.nan),
                means=np.full((len(levels) * scheme.getAveraging(), width), np.nan),
                reversals=np.ones((targets * scheme.getKesten(), width), np.uint32),
                directions=np.zeros((targets * scheme.getKesten(), width), np.int8),
            )

        require_memory(cells, sum(array.nbytes for array in empty_state(1)))
        self.state = empty_state(cells)

    def counts(self, cells: Indices | slice = ALL_CELLS) -> Counts:
        return self.state.counts[cells]

    def update(self, runs: Array, weights: Array | None = None) -> None:
        over_cells(lambda first, last: _update(self.tuning, self.state, runs, first, last), len(runs), self.cells)

    def estimates(self, cells: Indices) -> Array:
        raw = self.state.means if len(self.state.means) else self.state.iterates[: len(self.levels)]
        # The recursion is left as the paper has it; only what is reported is put in order and in range.
        return np.clip(np.sort(raw[:, cells], axis=0), *self.state.extremes[:, cells])

    def bounds(self, levels: Array, confidence: float, cells: Indices) -> Array:
        raise NotImplementedError(NO_INTERVAL)

    def merge(self, other: "PaperTracker") -> None:
        ours, theirs = self.state, other.state
        share, blank = theirs.counts / np.maximum(ours.counts + theirs.counts, 1), ours.counts == 0
        for own, others in ((ours.iterates, theirs.iterates), (ours.means, theirs.means)):
            own[:] = np.where(blank, others, own + share * np.nan_to_num(others - own))
        ours.extremes[:] = np.fmin(ours.extremes[0], theirs.extremes[0]), np.fmax(ours.extremes[1], theirs.extremes[1])
        ours.reversals[:] += theirs.reversals - 1  # each began at 1
        ours.directions[:, blank] = theirs.directions[:, blank]
        ours.counts[:] += theirs.counts

    def export(self) -> Arrays:
        return self.state._asdict()


@entry_point
def _update(tuning: _Tuning, state: _State, runs: Array, first: int, last: int) -> None:
    known_count, exponent, decay = 0, 1.0, 1.0
    for left in range(first, last, TILE):
        for index in range(len(runs)):
            for cell in range(left, min(left + TILE, last)):
                y, n = runs[index, cell], wide(state.counts[cell])
                if np.isnan(y):
                    continue
                state.counts[cell] = n + 1
                if n == 0:
                    state.extremes[:, cell] = y
                    state.iterates[:, cell] = y
                    state.means[:, cell] = y
                    continue
                if n != known_count:  # a power costs more than the rest, and neighbours share it
                    known_count, exponent = n, _exponent(tuning, n)
                    decay = float(n) ** exponent
                _step(tuning, state, cell, y, n, exponent, decay)


@inlined
def _exponent(tuning: _Tuning, n: int) -> float:
    if tuning.exponent > 0:
        return tuning.exponent
    return min(0.5 + 0.5 * (n - 1) / (tuning.planned_size - 1), 1.0)


@inlined
def _step(tuning: _Tuning, state: _State, cell: int, y: float, n: int, exponent: float, decay: float) -> None:
    """From q(n) to q(n + 1)."""
    constant = tuning.constant
    if constant == 0:
        low, high = state.iterates[-2, cell], state.iterates[-1, cell]
        # At n = 1 this is the paper's |Y2 - Y1|; later it frees a cell whose first runs were equal.
        constant = abs(high - low) if high != low else abs(y - low)

    for target in range(len(tuning.targets)):
        if tuning.kesten:
            k = float(state.reversals[target, cell])
            decay = k if exponent == 1 else k**exponent
        q = state.iterates[target, cell]
        step = constant / decay * (tuning.targets[target] - (y <= q))
        state.iterates[target, cell] = q + step
        if tuning.kesten:
            direction = (step > 0) - (step < 0)
            state.reversals[target, cell] += (n == 1) | (direction * state.directions[target, cell] < 0)
            state.directions[target, cell] = direction

    for level in range(len(state.means)):
        state.means[level, cell] += (state.iterates[level, cell] - state.means[level, cell]) / (n + 1)
    state.extremes[0, cell] = min(state.extremes[0, cell], y)
    state.extremes[1, cell] = max(state.extremes[1, cell], y)
