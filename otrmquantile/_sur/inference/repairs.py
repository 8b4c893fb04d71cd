"""Corrections for outputs with ties and jumps, which a smooth process does not describe."""

from typing import Any

import numpy as np

from otrmquantile._core.arrays import Array, Mask
from otrmquantile._sur.inference.bands import Bands
from otrmquantile._sur.runs import Runs
from otrmquantile._sur.surrogate.cuts import TIED, is_staircase


def blended(modelled: Bands, alone: Bands) -> Bands:
    """Each estimate weighs the inverse of its variance, and the interval grows towards the other's by as much.

    This is for cells, which have no regimes. The process overshoots a jump, whereas the runs beside it agree.
    """
    ours, theirs = (np.diff(bands.ends(0.95), axis=0)[0] for bands in (modelled, alone))
    with np.errstate(invalid="ignore"):
        shares = np.nan_to_num((ours / np.hypot(ours, theirs)) ** 2)
        table = modelled.table + np.nan_to_num(shares * (modelled.widened(alone.table).table - modelled.table))
    return Bands(modelled.values, table).moved_to(
        modelled.values + np.nan_to_num(shares * (alone.values - modelled.values))
    )


def held_to_the_runs(bands: Bands, outputs: Array) -> Bands:
    """A value that comes again and again is returned exactly, and the sign of all the runs holds short of evidence.

    The outputs have the shape (runs, cells).
    """
    values, table, ordered = bands.values.copy(), bands.table.copy(), np.sort(outputs, axis=0)
    is_inner_tie = (np.diff(ordered, axis=0) == 0) & (ordered[0] < ordered[1:]) & (ordered[1:] < ordered[-1])
    for cell in np.flatnonzero(is_inner_tie.sum(axis=0) >= TIED - 1):
        values[[cell]], table[..., [cell]] = _at_ties(bands.of_cells([cell]), outputs[:, cell])
    nearest = np.minimum(ordered[0], Bands(values, table).ends(0.999)[1])
    return Bands(values, table).moved_to(np.where((values < 0) & (nearest >= 0), nearest, values))


def _at_ties(bands: Bands, outputs: Array) -> Bands:
    """For one cell whose runs share inner values: the estimate moves to such a value, if it is in reach."""
    (value,), (lower, upper) = bands.values.ravel(), bands.ends(0.999).ravel()

    def nearest(values: Any) -> Array:
        return outputs[np.abs(np.subtract.outer(values, outputs)).argmin(axis=-1)]

    if is_staircase(outputs) and outputs.min() <= value <= outputs.max():
        is_inside = (outputs.min() <= bands.table) & (bands.table <= outputs.max())
        return bands.widened(np.where(is_inside, nearest(bands.table), bands.table)).moved_to(nearest(bands.values))
    # A tied extreme is a regime. At any other tie the process overshoots, but the runs that seek the contour pile up.
    tie = nearest(value)
    runs = np.count_nonzero(outputs == tie) if outputs.min() < tie < outputs.max() else 0
    if runs >= TIED and (lower <= tie <= upper or runs >= len(outputs) / 4):
        return bands.moved_to(nearest(bands.values))
    return bands


def are_mostly_tied(runs: Runs, inputs: int) -> Mask:
    """The cells of a field that have under two runs an input off their floor or ceiling, as a seldom wet one has.

    A member takes the depths that it guessed below the floor for known, so it is far too sure of how often the cell is
    wet. Where there are such cells, those that are constant in the runs may be wet too, only more seldom.
    """
    least, greatest = runs.extremes()
    counts = [sum(result.values == end for result in runs.results if result) for end in (least, greatest)]
    tied = np.sum(counts, axis=0, where=np.greater(counts, 1))
    are_tied, varies = (tied > 0) & (runs.done.sum() - tied < 2 * inputs), least < greatest
    return np.asarray(are_tied & (varies | are_tied[varies].any()))


def between_steps(thresholds: Array, outputs: Array) -> Array:
    """A smooth process through a count passes from one value to the next halfway between them."""
    moved = thresholds.copy()
    for cell in np.flatnonzero((np.diff(np.sort(outputs, axis=0), axis=0) == 0).sum(axis=0) > len(outputs) / 3):
        steps = np.unique(outputs[:, cell])
        place = np.searchsorted(steps, thresholds[cell], "right")
        if is_staircase(outputs[:, cell]) and 0 < place < len(steps):
            moved[cell] = steps[place - 1 : place + 1].mean()
    return moved
