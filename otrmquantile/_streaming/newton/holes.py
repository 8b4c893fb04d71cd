"""Noticing a hole in the support, or a deep valley between two modes, between a level's guards.

The quantile jumps there, so a slope says nothing of its error: the interval must reach the
guards. Of the runs between the guards, about a third should fall in the middle third.
A cumulative sum grows when fewer than one in seven do.
"""

from otrmquantile._core.arrays import Array
from otrmquantile._core.compiled import inlined, wide
from otrmquantile._streaming.memory import Counts

HOLE_SUSPECTED = 24  # the evidence from which there is taken to be a hole
HOLE_CERTAIN = 60
_MIDDLE_WEIGHT = 6


@inlined
def weigh_holes(values: Array, lower: Array, upper: Array, equal: Counts, evidence: Counts) -> None:
    """Update the evidence of the cells that are not on an atom."""
    for cell in range(len(values)):
        span, old = upper[cell] - lower[cell], wide(evidence[cell])
        offset = abs((values[cell] - lower[cell]) - (upper[cell] - values[cell]))
        new = max(old - _MIDDLE_WEIGHT, 0) if 3 * offset < span else min(old + 1, HOLE_CERTAIN)
        evidence[cell] = new if (offset < span) & (equal[cell] == 0) else old
