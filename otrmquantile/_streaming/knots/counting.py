"""Feeding runs to the knots. Nearly all of them only add one to a gap."""

import numpy as np

from otrmquantile._core.arrays import Array, Indices
from otrmquantile._core.compiled import entry_point, inlined, wide
from otrmquantile._core.lanes import ALL, LANES, Row, bits, copies, load, row, store, tally
from otrmquantile._streaming.knots.admitting import admit
from otrmquantile._streaming.knots.pruning import lose_cheapest, mark_open_bins, weigh
from otrmquantile._streaming.knots.state import State, batch_size, ticks_per_run
from otrmquantile._streaming.knots.summary import Summary, pack, summary_in, unpack
from otrmquantile._streaming.memory import TILE


@entry_point
def feed(state: State, levels: Array, runs: Array, first: int, last: int, space: Array, places: Indices) -> None:
    """Feed a block of runs to the cells from ``first`` to ``last``. NaN is a missing value."""
    summary, waiting = summary_in(space, 0), row(state.waiting, 0)
    batch = summary_in(space, 1).values
    tile = TILE if len(runs) > 1 else last - first
    for left in range(first, last, tile):
        right = min(left + tile, last)
        for index in range(len(runs)):
            run = row(runs, index)
            cell = _enqueue(state, run, left, right)
            while cell < right:
                for place in range(len(state.queue)):
                    batch[place] = row(state.queue, place)[cell]
                batch[len(state.queue)] = state.queue.dtype.type(run[cell])  # rounded like those that waited
                _settle(state, cell, levels, batch, row(places, 0), summary)
                waiting[cell] = 0
                cell = _enqueue(state, run, cell + 1, right)


@inlined
def _enqueue(state: State, run: Row, cell: int, last: int) -> int:
    """Put the run in the queues from this cell on. Stop at the first whose batch it completes, and return that cell."""
    waiting, full = row(state.waiting, 0), len(state.queue)
    while cell < last:
        place = waiting[cell]
        if place < full and cell + LANES <= last:
            values = load(run, cell)
            if bits((values == values) & (load(waiting, cell) == place)) == ALL:
                store(row(state.queue, place), cell, values)
                store(waiting, cell, place + 1)
                cell += LANES
                continue
        if run[cell] == run[cell]:
            if place == full:
                break
            row(state.queue, place)[cell] = run[cell]
            waiting[cell] = place + 1
        cell += 1
    return cell


@inlined
def _settle(state: State, cell: int, levels: Array, batch: Row, places: Row, summary: Summary) -> None:
    """Count a full batch into one cell's bins. The runs that fall in open bins become knots, which are pruned."""
    before, room = wide(state.settled[cell]), state.values.shape[1]
    count = before + batch_size(state)
    locate(row(state.values, cell), room, batch, places)
    candidates = _count(state, cell, ticks_per_run(before), batch, places)
    if candidates == 0 and epoch(count) == epoch(before):
        state.settled[cell] = count
        return
    size = unpack(state, cell, summary)
    for index in range(candidates):
        size = admit(summary, size, batch[index])
    keep_best(summary, size, count, levels, state, cell)


@inlined
def keep_best(summary: Summary, size: int, count: int, levels: Array, state: State, cell: int) -> None:
    """Prune the knots to the cell's room, choose the bins that stay open, and store them."""
    room = state.values.shape[1]
    weigh(summary, size, room, count, levels)
    while size > room:
        lose_cheapest(summary, size)
        size -= 1
    mark_open_bins(summary, size, room, row(state.open_bins, cell))
    pack(summary, size, count, state, cell)


@inlined
def locate(values: Row, knots: int, batch: Row, places: Row) -> None:
    """For each run, the number of knots that are at most that run."""
    early, late = load(batch, 0), load(batch, LANES)
    early_places = late_places = copies(0)
    for knot in range(knots):
        early_places = tally(early_places, values[knot] <= early)
        late_places = tally(late_places, values[knot] <= late)
    store(places, 0, early_places)
    store(places, LANES, late_places)


@inlined
def _count(state: State, cell: int, ticks: int, batch: Row, places: Row) -> int:
    """Count the runs that a bin takes. Gather the others at the head of the batch."""
    values, gaps, flags = row(state.values, cell), row(state.gaps, cell), row(state.open_bins, cell)
    candidates = 0
    for index in range(batch_size(state)):
        taker = bin_taking(values, flags, batch[index], places[index] - 1)
        if taker >= 0:
            gaps[taker] += ticks
        else:
            batch[candidates] = batch[index]
            candidates += 1
    return candidates


@inlined
def bin_taking(values: Row, flags: Row, value: float, knot: int) -> int:
    """The closed bin or the tie that a run falls in, given the last knot that is at most the run. -1 if none."""
    if knot >= 0 and values[knot] != value and not flags[knot >> 3] >> (knot & 7) & 1:
        return knot
    return knot - 1 if knot > 0 and values[knot - 1] == value else -1


@inlined
def epoch(count: int) -> int:
    """Changes four times as the count doubles, and at each power of two: the open bins are then marked again."""
    return int(np.float64(count).view(np.int64) >> 50)
