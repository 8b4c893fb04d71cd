"""Sums over the runs in a tail, and how the knots move them when the tail's start moves.

Values are multiplied by the tail's sign, so that every tail is an upper one. It holds the runs from an *anchor* up,
and a run's *excess* e is its distance from the anchor. With w a run's weight, row ``position(j, k)`` of the sums has
that of w^j e^k over the finite runs, for k <= j <= 3. Without weights, the powers of w share their rows.

Excesses are in a unit of their own, a power of two above the greatest, so that their cubes stay in range.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from otrmquantile._core.arrays import Array
from otrmquantile._core.compiled import entry_point, inlined, wide
from otrmquantile._streaming.knots.table import Table

INFINITE = 0  # the row of the weight of the infinite runs
PLAIN_POWERS, WEIGHTED_POWERS = (0, 0, 0, 0, 0), (1, 1, 1, 2, 2, 2, 3, 3, 3, 3)  # of w, by row
PLAIN_DEGREES, WEIGHTED_DEGREES = (0, 0, 1, 2, 3), (0, 0, 1, 0, 1, 2, 0, 1, 2, 3)  # of e, by row
NO_UNIT = -1100  # an exponent of two under that of any number
_LARGEST = 2.0**1023  # an excess may overflow, and has no exponent then
_GAUSS = 0.5 / np.sqrt(3.0)  # two points this far from the middle of a unit interval give the mean of a cubic exactly


class Sums(NamedTuple):
    """Those of some cells."""

    rows: Array  # by cell and row
    exponents: NDArray[np.int16]  # by cell: the power of two that is the unit of the excesses


@inlined
def _make_room(sums: Sums, cell: int, excess: float) -> None:
    """Enlarge a cell's unit, if that excess is not under it."""
    exponent, own = math.frexp(min(excess, _LARGEST))[1], sums.rows[cell]
    if excess > 0 and exponent > sums.exponents[cell]:
        for index in range(len(own)):
            degree = PLAIN_DEGREES[index] if len(own) == len(PLAIN_DEGREES) else WEIGHTED_DEGREES[index]
            own[index] = math.ldexp(own[index], degree * (sums.exponents[cell] - exponent))
        sums.exponents[cell] = exponent


@inlined
def _in_unit(sums: Sums, cell: int, excess: float) -> float:
    return math.ldexp(excess, -wide(sums.exponents[cell]))


@inlined
def _add(sums: Array, excess: float, mass: float, squares: float, cubes: float) -> None:
    """Add runs of one excess, given the sums of the first three powers of their weights."""
    sums[1] += mass
    sums[2] += mass * excess
    if len(sums) == len(PLAIN_POWERS):
        sums[3] += mass * excess * excess
        sums[4] += mass * excess * excess * excess
        return
    for power in range(4):
        if power < 3:
            sums[3 + power] += squares
        sums[6 + power] += cubes
        squares, cubes = squares * excess, cubes * excess


def position(j: int, k: int, is_weighted: bool) -> int:
    return j * (j + 1) // 2 + k if is_weighted else 1 + k


@entry_point
def add_runs(runs: Array, weights: Array, sign: float, anchors: Array, sums: Sums, first: int, last: int) -> None:
    """The runs are (runs, cells), and the anchors (cells,). Weights broadcast to the runs."""
    for index in range(len(runs)):
        for cell in range(first, last):
            value = sign * runs[index, cell]
            if value >= anchors[cell]:
                weight = weights[min(index, len(weights) - 1), min(cell, weights.shape[1] - 1)]
                if value == np.inf:
                    sums.rows[cell, INFINITE] += weight
                elif weight > 0:
                    _make_room(sums, cell, value - anchors[cell])
                    excess = _in_unit(sums, cell, value - anchors[cell])
                    _add(sums.rows[cell], excess, weight, weight * weight, weight * weight * weight)


@entry_point
def find_starts(table: Table, sign: float, tail: float, quantiles: Array, anchors: Array) -> None:
    """By cell: where the tail has that probability, and the first finite knot beyond, or else the last one before.

    So an anchor is a value of the tail itself, and a sentinel far below it costs the excesses no digits.
    """
    for cell in range(len(quantiles)):
        size, left = _size(table, cell), tail * table.totals[cell]
        quantile, anchor = np.nan, np.inf
        for step in range(size):
            knot = size - 1 - step if sign > 0 else step
            low, high, hidden = _bin(table, cell, knot, sign)
            mass = table.masses[cell, knot]
            # A knot's own run comes before its bin from above, and after it from below.
            before, after = (mass - hidden * mass, 0.0) if sign > 0 else (0.0, mass - hidden * mass)
            if mass > 0:
                if left <= before or (after > 0 and left > hidden * mass):
                    quantile = sign * table.values[cell, knot]
                else:
                    share = min((left - before) / (hidden * mass), 1.0)
                    quantile = high if low == high else high - share * (high - low)
                if left <= mass:
                    break
            left -= mass
        for step in range(size):
            value = sign * table.values[cell, size - 1 - step if sign > 0 else step]
            if np.isfinite(value) and (value > quantile or anchor == np.inf):
                anchor = value
        quantiles[cell], anchors[cell] = quantile, anchor


@entry_point
def move(table: Table, sign: float, anchors: Array, targets: Array, sums: Sums) -> None:
    """Make the sums those of other anchors. The runs between the two are read from the knots.

    Where no run of the new tail is hidden, the knots give all of it, exactly. An infinite anchor has an empty tail.
    """
    for cell in range(len(anchors)):
        old, new, own, size = anchors[cell], targets[cell], sums.rows[cell], _size(table, cell)
        is_known, greatest = True, 0.0
        for knot in range(size):
            low, high, hidden = _bin(table, cell, knot, sign)
            is_known &= hidden == 0 or low == high or high <= new
            if np.isfinite(high):
                greatest = max(greatest, high - new)
        if is_known or old == np.inf or not np.isfinite(new):
            own[1:], sums.exponents[cell], old = 0.0, NO_UNIT, np.inf
        if not np.isfinite(new):
            continue
        _make_room(sums, cell, greatest)
        if old < np.inf:
            _make_room(sums, cell, abs(old - new))
            _shift_all(own, _in_unit(sums, cell, old - new))
        start, end, direction = min(old, new), max(old, new), 1.0 if new < old else -1.0
        for knot in range(size):
            mass, squares = table.masses[cell, knot], table.squares[cell, knot]
            if mass == 0:
                continue
            cubes = squares * (squares / mass)  # the knots keep none; this is exact for equal weights
            value, (low, high, hidden) = sign * table.values[cell, knot], _bin(table, cell, knot, sign)
            if start <= value < end:
                share = direction * (1 - hidden)
                _add(own, _in_unit(sums, cell, value - new), share * mass, share * squares, share * cubes)
            bottom, top = max(low, start), min(high, end)
            if hidden > 0 and (bottom < top or (low == high and start <= low < end)):
                share = direction * hidden / 2 * (1.0 if low == high else (top - bottom) / (high - low))
                for point in (0.5 - _GAUSS, 0.5 + _GAUSS):
                    excess = _in_unit(sums, cell, bottom - new + point * (top - bottom))
                    _add(own, excess, share * mass, share * squares, share * cubes)


@inlined
def _size(table: Table, cell: int) -> int:
    size = 0
    while size < table.values.shape[1] and not np.isnan(table.values[cell, size]):
        size += 1
    return size


@inlined
def _bin(table: Table, cell: int, knot: int, sign: float) -> tuple[float, float, float]:
    """The signed ends of the bin below a knot, and the share of the knot's runs that are hidden in it.

    They are taken to be evenly spread. If just one end is infinite, they lie at the other.
    """
    one, other = sign * table.values[cell, max(knot - 1, 0)], sign * table.values[cell, knot]
    if np.isinf(one) or np.isinf(other):
        one = other = other if np.isinf(one) else one
    return min(one, other), max(one, other), max(1 - 1 / table.runs[cell, knot], 0.0)


@inlined
def _shift_all(sums: Array, step: float) -> None:
    if len(sums) == len(PLAIN_POWERS):
        _shift(sums, 1, 3, step)
    else:
        for degree in range(1, 4):
            _shift(sums, degree * (degree + 1) // 2, degree, step)


@inlined
def _shift(sums: Array, first: int, degree: int, step: float) -> None:
    """From the sums of e^k to those of (e + step)^k, for k up to the degree: the binomial theorem, by Pascal's rule."""
    for lowest in range(degree):
        for power in range(degree, lowest, -1):
            sums[first + power] += step * sums[first + power - 1]
