"""Reopening markers that have collapsed.

Guards that sit together measure no slope, so nothing would ever move them apart. The sign is
that the runs do not fall on either side of the marker in the right proportions. The slope then
gets a share of the cell's spread. A constant share would not do: it would swamp the small slope
near an edge where the density is unbounded.
"""

import numpy as np

from otrmquantile._core.arrays import Array
from otrmquantile._core.compiled import inlined, wide
from otrmquantile._streaming.memory import Counts
from otrmquantile._streaming.newton.distance_code import Codes, decode, encode
from otrmquantile._streaming.newton.markers import START, Layout
from otrmquantile._streaming.newton.state import State, Tallies

REVIEW_PERIOD = 8  # runs between two reviews: a power of two
_MEMORY = 3.0  # a run's weight in the imbalance falls as the number of runs to this power
_ALARM_FROM, _ALARM_FULL = 16.0, 36.0  # squared scores of the imbalance
_SPAN_CAP = 16.0  # in distances between the guards
_TIED_SHARE = 128.0  # over the number of runs: what a marker on an atom always gets
_SPREAD_STEP = 4  # in codes, about 9%: the most that one run can change the spread


@inlined
def track_spread(values: Array, centre: Array, spread: Codes) -> None:
    for cell in range(len(values)):
        distance, old = abs(values[cell] - centre[cell]), wide(spread[cell])
        code = encode(distance)
        new = old + min(max(code - old, -_SPREAD_STEP), _SPREAD_STEP) if old > 0 else code
        spread[cell] = new if distance > 0 else old


@inlined
def is_review_due(count: np.uint32) -> bool:
    return (wide(count) - START) & (REVIEW_PERIOD - 1) == 0


@inlined
def review(layout: Layout, state: State, watch: int, rates: Array, left: int, right: int) -> None:
    """Set the tallies that are due against their expectation, and choose the reopening."""
    index = layout.watched[watch]
    level, counts = layout.target[index], state.counts[left:right]
    imbalance, reopening = state.imbalance[watch, left:right], state.reopening[watch, left:right]
    equal = state.equal[watch, left:right]
    if not _fade(level, rates, counts, equal, imbalance, reopening):
        return

    spread, marker, anchor = state.spread[left:right], state.markers[index, left:right], state.anchor[watch, left:right]
    lower = state.markers[layout.lower_guard[index], left:right]
    upper = state.markers[layout.upper_guard[index], left:right]
    for cell in range(len(rates)):
        rate, tied = rates[cell], equal[cell] > 0
        due = (rate > 0) & is_review_due(counts[cell])
        # On an atom the runs need not balance.
        excess = np.float32(0) if due & tied & (marker[cell] == anchor[cell]) else imbalance[cell]
        alarm = (_score(excess, rate, level) - _ALARM_FROM) * (1 / (_ALARM_FULL - _ALARM_FROM))
        alarm = min(max(alarm, 0.0), 1.4)
        # Chance sometimes sounds a faint alarm, so only a full one may draw on the whole spread.
        whole = decode(spread[cell])
        scale = whole if alarm >= 1 else min(whole, _SPAN_CAP * abs(upper[cell] - lower[cell]))
        added = alarm * alarm * scale + (_TIED_SHARE * rate * whole if tied else 0.0)
        imbalance[cell] = excess
        reopening[cell] = encode(added) if due else wide(reopening[cell])


@inlined
def _fade(level: float, rates: Array, counts: Counts, equal: Counts, imbalance: Tallies, reopening: Codes) -> bool:
    """The part of a review that every cell needs. Say whether any needs the rest."""
    unsettled = False
    for cell in range(len(rates)):
        rate, old = rates[cell], imbalance[cell]
        faded = np.float32((old - REVIEW_PERIOD * level) * (1 - _MEMORY * REVIEW_PERIOD * rate))
        imbalance[cell] = faded if (rate > 0) & is_review_due(counts[cell]) else old
        unsettled |= (_score(faded, rate, level) > _ALARM_FROM) | (equal[cell] > 0) | (reopening[cell] > 0)
    return unsettled


@inlined
def _score(imbalance: np.float32, rate: float, level: float) -> float:
    """The squared imbalance, over its variance for a marker that sits on the quantile."""
    return float(imbalance) * float(imbalance) * rate * ((2 * _MEMORY + 1) / (level * (1 - level)))
