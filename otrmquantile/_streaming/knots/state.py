"""What the default scheme remembers of each cell.

A *knot* is a run that was kept. A *bin* lies between two knots, and its *gap* is the difference of their ranks: one
more than the runs hidden there. A tied value has two knots, its first and its last run.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from otrmquantile._core.arrays import Array
from otrmquantile._core.compiled import inlined
from otrmquantile._core.lanes import LANES
from otrmquantile._streaming.memory import Counts, aligned_zeros, padded

BATCH = 2 * LANES  # a cell's runs wait until they are this many, so that its knots are seldom fetched from memory


class State(NamedTuple):
    """The knots and the queues of all the cells."""

    values: Array  # by cell and knot, in order; NaN where there is none yet
    gaps: Counts  # by cell and bin, in fixed point: see ``ticks_per_run``
    open_bins: NDArray[np.uint8]  # by cell: a bit for each bin, and for what lies above the last knot
    settled: Counts  # by cell: the runs that the knots account for
    waiting: NDArray[np.uint8]  # by cell: the runs in the queue
    queue: Array  # by place and cell. The last run of a batch never waits.


def capacity(levels: int) -> int:
    """The knots of a cell: twenty for the tails and four for each level, fewer once the levels share theirs."""
    return LANES * math.ceil(max(32, min(20 + 4 * levels, 120), 24 + levels) / LANES)


def empty_state(cells: int, knots: int) -> State:
    values = aligned_zeros((cells, knots))
    values.fill(np.nan)
    return State(
        values=values,
        gaps=np.zeros((cells, knots - 1), np.uint32),
        open_bins=np.full((cells, knots // LANES), 255, np.uint8),
        settled=np.zeros(cells, np.uint32),
        waiting=np.zeros(cells, np.uint8),
        queue=aligned_zeros((BATCH - 1, padded(cells))),
    )


def bytes_per_cell(levels: int) -> int:
    return sum(array.nbytes for array in empty_state(1, capacity(levels)))


@inlined
def ticks_per_run(count: int) -> int:
    """Interpolated ranks keep a fraction, or rounding would build up over many merges. It gives way to large counts."""
    ticks = 256
    while ticks > 1 and count * ticks >= 2**31:
        ticks >>= 1
    return ticks
