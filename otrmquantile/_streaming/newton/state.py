"""What the default scheme remembers of each cell."""

from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from otrmquantile._core.arrays import Array
from otrmquantile._streaming.memory import Counts, aligned_zeros
from otrmquantile._streaming.newton.distance_code import Codes
from otrmquantile._streaming.newton.markers import Layout

Tallies = NDArray[np.float32]


class State(NamedTuple):
    """Arrays whose last axis is the cell. A *watch* follows one level's balance and its ties."""

    counts: Counts
    spread: Codes  # running median of the non-zero distances from a run to the central marker
    markers: Array  # by marker
    imbalance: Tallies  # by watch: recent runs below the marker, less the number expected
    reopening: Codes  # by watch: what is added to the slope that the guards measure
    anchor: Array  # by watch: the last run that the marker landed on
    equal: Counts  # by watch: runs equal to the anchor; zero until it is known to be an atom
    below: Counts  # by watch: runs below that atom; while there is none, the evidence of a hole
    gap_below: Codes  # by watch: distance from that atom to the nearest run below
    gap_above: Codes  # by watch: the same above


class Part(NamedTuple):
    """A stream's state and tails, as merging takes them."""

    state: State
    tails: Array  # by (side, place, cell); infinite where they are not known

    def where(self, chosen: NDArray[np.bool_], other: "Part") -> "Part":
        state = State._make(map(partial(np.where, chosen), self.state, other.state))
        return Part(state, np.where(chosen, self.tails, other.tails))


def empty_state(layout: Layout, width: int) -> State:
    by_watch = (len(layout.watched), width)
    return State(
        counts=aligned_zeros((width,), np.uint32),
        spread=aligned_zeros((width,), np.uint16),
        markers=aligned_zeros((len(layout.target), width)),
        imbalance=aligned_zeros(by_watch, np.float32),
        reopening=aligned_zeros(by_watch, np.uint16),
        anchor=aligned_zeros(by_watch),
        equal=aligned_zeros(by_watch, np.uint32),
        below=aligned_zeros(by_watch, np.uint32),
        gap_below=aligned_zeros(by_watch, np.uint16),
        gap_above=aligned_zeros(by_watch, np.uint16),
    )
