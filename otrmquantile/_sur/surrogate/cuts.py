"""Where the outputs fall apart into regimes: at a gap, or around a value at which the output rests."""

import numpy as np

from otrmquantile._core.arrays import Array, Indices, Mask
from otrmquantile._sur.surrogate.likelihood import Likelihood, piles_up

_FEWEST_IN_BULK = 5  # runs, before their range is a measure for a gap
_GAP = 0.7  # over the range of the side that has most of the probability
_CLEAR_GAP = 3  # over the range of the next five values: by chance, a gap is so wide one time in 250
_FAR_END = 0.25  # the share of the runs that lie farthest from a floor
GROSS = 50  # times the range of the bulk: so far out, a run is taken for a sentinel or a divergence


def cuts(outputs: Array, masses: Array) -> Array:
    """The greatest output of each regime but the last. A false gap is soon filled, by runs that seek its boundary."""
    order = np.argsort(outputs)
    ordered = outputs[order]
    found = np.unique(_at_gaps(ordered, masses[order]))
    gaps = ordered[ordered.searchsorted(found, "right")] - found
    return found[gaps > 1.5 * Likelihood.of(outputs[:, None]).step[0]]  # one step of a count is no jump


def _at_gaps(ordered: Array, masses: Array) -> list[float]:
    """The cuts of sorted outputs: at the widest gap, if it is wide on both scales, and then on each side of it."""
    ratios = _jump_ratios(ordered[:, None], masses[:, None])[:, 0]
    if ratios.max(initial=0) <= _GAP:
        return _at_atoms(ordered)
    last = int(ratios.argmax())
    below, above = np.s_[: last + 1], np.s_[last + 1 :]
    return [*_at_gaps(ordered[below], masses[below]), ordered[last], *_at_gaps(ordered[above], masses[above])]


def at_drops(outputs: Array, points: Array) -> list[float]:
    """The cuts beside a floor or a ceiling that the output jumps to from its far end, as when a relief valve opens.

    A plane through the other runs then puts those runs among the farthest. ``points`` (runs, inputs) are standardised.
    """
    found = []
    plane = np.column_stack([np.ones(len(points)), points])
    for side in (-1, 1):
        is_end = side * outputs == (side * outputs).max()
        others = side * outputs[~is_end]
        if piles_up(int(is_end.sum()), 1) and len(others) >= 2 * plane.shape[1]:
            predicted = plane[is_end] @ np.linalg.lstsq(plane[~is_end], others, rcond=None)[0]
            if np.median(predicted) < np.quantile(others, _FAR_END):
                found.append(float(outputs.min() if side < 0 else others.max()))
    return found


def have_jumps(columns: Array) -> Mask:
    """For the outputs (runs, cells): whether each cell's runs fall apart at a gap that is wide on both scales."""
    ratios = _jump_ratios(np.sort(columns, axis=0), np.ones((len(columns), 1)))
    return np.asarray((ratios > _GAP).any(axis=0))


def have_gross_outliers(columns: Array) -> Mask:
    """For the outputs (runs, cells): whether each cell has runs far from its bulk, as sentinel values are."""
    # A zero is no evidence against decades, nor for them.
    smallest = np.abs(columns).min(axis=0, where=columns != 0, initial=np.inf) * np.where(
        columns.max(axis=0) > 0, 1, -1
    )
    ordered = np.sort(np.where((columns == 0) & np.isfinite(smallest), smallest, columns), axis=0)
    plain, logarithmic = _gap_ratios(ordered, np.ones((len(columns), 1)))
    # Ties, as in a cell that is seldom wet, hide the bulk's range: its distinct values show only their share of it.
    below = np.cumsum(np.diff(ordered, axis=0) > 0, axis=0)
    is_below = np.arange(1, len(ordered))[:, None] > len(ordered) / 2
    distinct = np.where(is_below, below, below[-1] + 1 - below)
    is_far = plain * (distinct / len(ordered)) > GROSS
    return np.asarray((is_far & (logarithmic > _GAP) & (distinct >= _FEWEST_IN_BULK)).any(axis=0))


def _jump_ratios(ordered: Array, masses: Array) -> Array:
    """The lesser of each gap's two ratios. Runs on a floor or a ceiling hide part of the bulk's range, or all of it."""
    is_below = np.cumsum(masses, axis=0)[:-1] > masses.sum() / 2
    below = np.arange(1, len(ordered))[:, None]
    sizes = np.where(is_below, below, len(ordered) - below)
    tied = np.where(is_below, np.sum(ordered == ordered[0], axis=0), np.sum(ordered == ordered[-1], axis=0))
    shown = sizes + 1 - tied
    ratios = np.minimum(*_gap_ratios(ordered, masses)) * shown.clip(0) / sizes
    return np.where((shown >= _FEWEST_IN_BULK) | (ratios > GROSS), ratios, 0)


def _gap_ratios(ordered: Array, masses: Array) -> tuple[Array, Array]:
    """Each gap over the range of the bulk, as the columns are and by their logarithms: they may only span decades."""
    is_below = np.cumsum(masses, axis=0)[:-1] > masses.sum() / 2
    sizes = np.arange(1, len(ordered))[:, None]
    has_bulk = np.where(is_below, sizes, len(ordered) - sizes) >= _FEWEST_IN_BULK

    def ratios(values: Array) -> Array:
        ranges = np.where(is_below, values[:-1] - values[0], values[-1] - values[1:])
        return np.divide(np.diff(values, axis=0), ranges, out=np.zeros_like(ranges), where=has_bulk & (ranges > 0))

    with np.errstate(all="ignore"):
        has_one_sign = (ordered[0] > 0) | (ordered[-1] < 0)
        return ratios(ordered), np.where(has_one_sign, ratios(np.sign(ordered) * np.log(np.abs(ordered))), np.inf)


def _at_atoms(ordered: Array) -> list[float]:
    """The cuts that set apart a value at which the runs pile up, but for a floor or a ceiling they near."""
    values, counts = np.unique(ordered, return_counts=True)
    if len(values) == 2 and counts.min() > 1:
        return [values[0]]
    if len(values) < 3 or Likelihood.of(ordered[:, None]).step[0]:
        return []
    found = []
    inner = np.argsort(counts[1:-1]) + 1
    if piles_up(counts[inner[-1]], counts[inner[-2]] if len(inner) > 1 else 1):
        found += [values[inner[-1] - 1], values[inner[-1]]]
    for inwards, count, cut in ((values, counts[0], values[0]), (-values[::-1], counts[-1], values[-2])):
        others = inwards[1 : _FEWEST_IN_BULK + 1]
        if (
            piles_up(count, 1)
            and len(others) == _FEWEST_IN_BULK
            and others[0] - inwards[0] > _CLEAR_GAP * np.ptp(others)
        ):
            found.append(cut)
    return found


def gross_outliers(outputs: Array, regimes: Indices, masses: Array) -> Indices:
    """The runs of other regimes that lie many times the range of the most probable one from it. A tie has no range."""
    spreads = np.array([np.ptp(outputs[regimes == regime]) for regime in range(int(regimes.max()) + 1)])
    bulk = outputs[regimes == np.argmax(np.bincount(regimes, masses) * (spreads > 0))]
    is_gross = np.abs(outputs - np.median(bulk)) > GROSS * np.ptp(bulk)
    return np.flatnonzero(is_gross & (np.ptp(bulk) > 0) & (len(bulk) >= _FEWEST_IN_BULK))
