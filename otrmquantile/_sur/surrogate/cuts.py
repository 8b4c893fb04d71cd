"""Where the outputs fall apart into regimes: at a gap, or beside an extreme that comes again and again."""

import numpy as np

from otrmquantile._core.arrays import Array, Indices, Mask

TIED = 3  # runs with the same output show an atom, where two may be a symmetry of the model
_FEWEST_IN_BULK = 5  # runs, before their range is a measure for a gap
_GAP = 0.7  # over the range of the side that has most of the probability
_WILD = 50  # times the range of the bulk: so far out, a run is taken for a sentinel or a divergence


def cuts(outputs: Array, masses: Array) -> Array:
    """The greatest output of each regime but the last. A false gap is soon filled, by runs that seek its boundary."""
    order = np.argsort(outputs)
    return np.array(sorted(_at_gaps(outputs[order], masses[order])))


def _at_gaps(ordered: Array, masses: Array) -> list[float]:
    """The cuts of sorted outputs: at the widest gap, if it is wide on both scales, and then on each side of it."""
    ratios = np.minimum(*_gap_ratios(ordered[:, None], masses[:, None]))[:, 0]
    if ratios.max(initial=0) <= _GAP:
        return _at_ties(ordered)
    last = int(ratios.argmax())
    below, above = np.s_[: last + 1], np.s_[last + 1 :]
    return [*_at_gaps(ordered[below], masses[below]), ordered[last], *_at_gaps(ordered[above], masses[above])]


def have_wild_runs(columns: Array) -> Mask:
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
    is_far = plain * (distinct / len(ordered)) > _WILD
    return np.asarray((is_far & (logarithmic > _GAP) & (distinct >= _FEWEST_IN_BULK)).any(axis=0))


def _gap_ratios(ordered: Array, masses: Array) -> tuple[Array, Array]:
    """For columns, as they are and by their logarithms: those of one sign may only span decades."""
    is_below = np.cumsum(masses, axis=0)[:-1] > masses.sum() / 2
    sizes = np.arange(1, len(ordered))[:, None]
    has_bulk = np.where(is_below, sizes, len(ordered) - sizes) >= _FEWEST_IN_BULK

    def ratios(values: Array) -> Array:
        ranges = np.where(is_below, values[:-1] - values[0], values[-1] - values[1:])
        return np.divide(np.diff(values, axis=0), ranges, out=np.zeros_like(ranges), where=has_bulk & (ranges > 0))

    with np.errstate(all="ignore"):
        has_one_sign = (ordered[0] > 0) | (ordered[-1] < 0)
        return ratios(ordered), np.where(has_one_sign, ratios(np.sign(ordered) * np.log(np.abs(ordered))), np.inf)


def _at_ties(ordered: Array) -> list[float]:
    """The cuts that set apart a tied least or greatest output. A count has none."""
    values, counts = np.unique(ordered, return_counts=True)
    if len(values) < 2 or is_staircase(ordered):
        return []
    return list({value for value, count in ((values[0], counts[0]), (values[-2], counts[-1])) if count >= TIED})


def is_staircase(outputs: Array) -> bool:
    """Whether the values between the extremes are tied too, as those of a count are."""
    counts = np.unique(outputs, return_counts=True)[1][1:-1]
    return bool(np.count_nonzero(counts > 1) >= 2 and counts[counts > 1].sum() > counts.sum() / 2)


def wild_runs(outputs: Array, regimes: Indices, masses: Array) -> Indices:
    """Those of other regimes that lie many times the range of the most probable one from it. A tie has no range."""
    spreads = np.array([np.ptp(outputs[regimes == regime]) for regime in range(int(regimes.max()) + 1)])
    bulk = outputs[regimes == np.argmax(np.bincount(regimes, masses) * (spreads > 0))]
    is_wild = np.abs(outputs - np.median(bulk)) > _WILD * np.ptp(bulk)
    return np.flatnonzero(is_wild & (np.ptp(bulk) > 0) & (len(bulk) >= _FEWEST_IN_BULK))
