"""The k-th lowest of many lines: the updated quantile, as a function of the next run's standardised output Z."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtr

from otrmquantile._core.arrays import Array
from otrmquantile._core.compiled import entry_point

REACH = 5.0  # the level is exact for |Z| up to this; beyond, its end pieces go on


class KthLevel(NamedTuple):
    """``intercepts[j] + slopes[j] * Z`` from ``breaks[j]`` to ``breaks[j + 1]``."""

    breaks: Array
    intercepts: Array
    slopes: Array

    def at(self, z: float) -> float:
        piece = np.searchsorted(self.breaks[1:-1], z)
        return float(self.intercepts[piece] + self.slopes[piece] * z)

    def moments(self) -> tuple[Array, Array, Array]:
        """The integrals of 1, Z and Z squared over each piece, for a standard normal Z."""
        breaks = np.clip(self.breaks, -40, 40)
        density = np.exp(-(breaks**2) / 2) / np.sqrt(2 * np.pi)
        mass = np.diff(ndtr(breaks))
        return mass, -np.diff(density), mass - np.diff(breaks * density)


def kth_level(intercepts: Array, slopes: Array, below: int) -> KthLevel:
    """The line that has ``below`` others under it, so k - 1."""
    swing = REACH * np.abs(slopes)
    lowest, highest = intercepts - swing, intercepts + swing
    floor, ceiling = np.partition(lowest, below)[below], np.partition(highest, below)[below]
    reaches = (highest >= floor) & (lowest <= ceiling)
    below -= int(np.count_nonzero(highest < floor))
    intercepts, slopes = intercepts[reaches], slopes[reaches]

    order = np.argpartition(intercepts - REACH * slopes, below)
    capacity, pieces = 2 * len(slopes), 0
    while not pieces:
        sides = np.ones(len(slopes))
        sides[order[:below]] = -1
        capacity *= 2
        lines, starts = np.empty(capacity, np.int64), np.empty(capacity)
        pieces = _walk(intercepts, slopes, sides, order[below], lines, starts)
    return KthLevel(np.r_[-np.inf, starts[1:pieces], np.inf], intercepts[lines[:pieces]], slopes[lines[:pieces]])


@entry_point
def _walk(intercepts: Array, slopes: Array, sides: Array, line: int, lines: NDArray[np.int64], starts: Array) -> int:
    """Follow the level from crossing to crossing. Return the number of pieces, or 0 if they do not fit.

    Each line's side is remembered, never computed again, so rounding cannot derail the walk. Concurrent
    lines are swapped one by one at the same Z; each swap moves a steeper line upwards, so it ends.
    """
    z, pieces = -REACH, 0
    while pieces < len(lines):
        crossing, successor = REACH, -1
        for other in range(len(slopes)):
            closing = sides[other] * (slopes[line] - slopes[other])
            gap = sides[other] * (intercepts[other] - intercepts[line])
            if closing > 0 and gap < crossing * closing:
                crossing, successor = gap / closing, other
        if crossing > z:
            lines[pieces], starts[pieces] = line, z
            z, pieces = crossing, pieces + 1
        if successor < 0 or z >= REACH:
            return pieces
        sides[line], line = sides[successor], successor
    return 0
