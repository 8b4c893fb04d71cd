"""The recursions of Iooss (2020), equations 4 to 9, as loops that LLVM vectorises.

Each step of the recursion is one plain loop over a tile of cells. Options are tested outside the loops, and a cell
whose run is missing keeps its state by a select rather than by a branch. A loop has few arrays, since LLVM gives up
when it must check too many for overlap. Every cell rounds as it would alone.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from otrmquantile._core.arrays import Array
from otrmquantile._core.compiled import entry_point, inlined, wide
from otrmquantile._core.lanes import Row, row
from otrmquantile._streaming.memory import Counts

TILE = 512  # cells: their scratch rows stay in the first-level cache, and the loops are long enough to pay
SCRATCH = (4, TILE + 24)  # rows that lay a whole page apart would make loads wait for unrelated stores


class Tuning(NamedTuple):
    """A scheme, in the types that compiled code takes."""

    targets: Array  # the levels, then those that the adaptive constant needs
    exponent: float  # 0 for the linear profile
    planned_size: int
    constant: float  # 0 for the adaptive one
    kesten: bool


class State(NamedTuple):
    """The cell is the last axis."""

    counts: Counts  # n
    extremes: Array  # the least and the greatest run
    iterates: Array  # q, by target
    means: Array  # by level; empty without averaging
    reversals: Counts  # by target: Kesten's k; empty without his rule
    directions: NDArray[np.int8]  # by target: the sign of the last step; likewise


@entry_point
def update(tuning: Tuning, state: State, runs: Array, first: int, last: int, scratch: Array) -> None:
    """Take the runs (runs, cells) into some cells. ``scratch`` has the shape ``SCRATCH``."""
    values, constants, gains, steps = row(scratch, 0), row(scratch, 1), row(scratch, 2), row(scratch, 3)
    for left in range(first, last, TILE):
        size, counts = min(TILE, last - left), row(state.counts, left)
        for index in range(len(runs)):
            run = _from(runs, index, left)
            _set_aside_first_runs(state, left, size, run, values)
            _constants(tuning, state, left, size, values, constants)
            for target, level in enumerate(tuning.targets):
                clocks = _from(state.reversals, target, left) if tuning.kesten else counts
                if tuning.kesten or target == 0:
                    _gains(tuning, size, constants, clocks, counts, gains, steps)
                _step(size, values, gains, level, _from(state.iterates, target, left), steps)
                if tuning.kesten:
                    _count_reversals(size, steps, counts, clocks, _from(state.directions, target, left))
            for index_of_level in range(len(state.means)):
                means, iterates = _from(state.means, index_of_level, left), _from(state.iterates, index_of_level, left)
                _average(size, values, counts, iterates, means)
            _count(size, run, counts, _from(state.extremes, 0, left), _from(state.extremes, 1, left))


@inlined
def _from(array: NDArray[Any], index: int, left: int) -> Row:
    """``array[index, left:]``"""
    return row(array[index], left)


@inlined
def _set_aside_first_runs(state: State, left: int, size: int, run: Row, values: Row) -> None:
    """q(1) = Y(1). ``values`` gets the runs that make a step, and NaN for the other cells."""
    counts, starts = row(state.counts, left), 0
    for cell in range(size):
        y, is_first = run[cell], counts[cell] == 0
        values[cell] = np.nan if is_first else y
        starts += is_first & (y == y)
    for cell in range(size if starts else 0):
        if counts[cell] == 0:
            state.extremes[:, left + cell] = state.iterates[:, left + cell] = state.means[:, left + cell] = run[cell]


@inlined
def _constants(tuning: Tuning, state: State, left: int, size: int, values: Row, constants: Row) -> None:
    """C: as given, or the distance between the estimates of the last two targets."""
    if tuning.constant:
        for cell in range(size):
            constants[cell] = tuning.constant
        return
    lows, highs = (
        _from(state.iterates, len(tuning.targets) - 2, left),
        _from(state.iterates, len(tuning.targets) - 1, left),
    )
    for cell in range(size):
        low, high, y = lows[cell], highs[cell], values[cell]
        # At n = 1 this is the paper's |Y2 - Y1|; later it frees a cell whose first runs were equal.
        constants[cell] = abs((high if high != low else y) - low)


@inlined
def _gains(tuning: Tuning, size: int, constants: Row, clocks: Row, counts: Row, gains: Row, table: Row) -> None:
    """C / n ** gamma, where the clock is n or Kesten's k. A power costs more than all the rest, so cells share it."""
    if tuning.exponent == 1:
        for cell in range(size):
            gains[cell] = constants[cell] / clocks[cell]
        return
    (earliest, latest), (fewest, most) = _range_of(size, clocks), _range_of(size, counts)
    if latest - earliest >= size or (tuning.kesten and _exponent(tuning, fewest) != _exponent(tuning, most)):
        for cell in range(size):
            gains[cell] = float(clocks[cell]) ** _exponent(tuning, wide(counts[cell]))
    else:
        for clock in range(earliest, latest + 1):
            table[clock - earliest] = float(clock) ** _exponent(tuning, most if tuning.kesten else clock)
        for cell in range(size):
            gains[cell] = table[wide(clocks[cell]) - earliest]
    for cell in range(size):
        gains[cell] = constants[cell] / gains[cell]


@inlined
def _range_of(size: int, counts: Row) -> tuple[int, int]:
    least = greatest = counts[0]
    for cell in range(size):
        least, greatest = min(least, counts[cell]), max(greatest, counts[cell])
    return wide(least), wide(greatest)


@inlined
def _exponent(tuning: Tuning, n: int) -> float:
    """gamma"""
    if tuning.exponent > 0:
        return tuning.exponent
    return min(0.5 + 0.5 * (n - 1) / (tuning.planned_size - 1), 1.0)


@inlined
def _step(size: int, values: Row, gains: Row, level: float, iterates: Row, steps: Row) -> None:
    """q(n + 1) = q(n) - C / n ** gamma * (1{Y(n + 1) <= q(n)} - level). ``steps`` gets NaN where there is none."""
    for cell in range(size):
        y, q = values[cell], iterates[cell]
        step = gains[cell] * (level - (y <= q))
        iterates[cell] = q + step if y == y else q
        steps[cell] = step if y == y else y


@inlined
def _count_reversals(size: int, steps: Row, counts: Row, reversals: Row, directions: Row) -> None:
    """Kesten's k grows at the first step, and when two successive steps have opposite signs."""
    for cell in range(size):
        step, last = steps[cell], directions[cell]
        direction = np.int8((step > 0) - (step < 0))
        reversals[cell] += (
            ((step > 0) & (last < 0)) | ((step < 0) & (last > 0)) | ((counts[cell] == 1) & (step == step))
        )
        directions[cell] = direction if step == step else last


@inlined
def _average(size: int, values: Row, counts: Row, iterates: Row, means: Row) -> None:
    """The running mean of q(1) to q(n + 1)."""
    for cell in range(size):
        mean = means[cell]
        moved = mean + (iterates[cell] - mean) / (counts[cell] + 1.0)
        means[cell] = moved if values[cell] == values[cell] else mean


@inlined
def _count(size: int, run: Row, counts: Row, least: Row, greatest: Row) -> None:
    for cell in range(size):
        y, low, high = run[cell], least[cell], greatest[cell]
        counts[cell] += y == y
        least[cell] = y if y < low else low
        greatest[cell] = y if y > high else high
