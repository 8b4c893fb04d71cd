"""Where the outputs fall apart into regimes: at a gap, or beside an extreme that comes again and again."""

import numpy as np

from otrmquantile._core.arrays import Array, Indices

TIED = 3  # runs
_FEWEST_IN_BULK = 5
_GAP = 0.7  # over the range of the side that has most of the probability
_WILD = 50


def cuts(outputs: Array, masses: Array) -> Array:
    """The greatest output of each regime but the last. A false gap is soon filled, by runs that seek its boundary."""
    order = np.argsort(outputs)
    return np.array(sorted(_at_gaps(outputs[order], masses[order])))


def _at_gaps(ordered: Array, masses: Array) -> list[float]:
    ratios = _gap_ratios(ordered, masses)
    if ordered[0] > 0 or ordered[-1] < 0:  # or they may only span decades
        ratios = np.minimum(ratios, _gap_ratios(np.sign(ordered) * np.log(np.abs(ordered)), masses))
    if ratios.max(initial=0) <= _GAP:
        return _at_ties(ordered)
    last = int(ratios.argmax())
    below, above = np.s_[: last + 1], np.s_[last + 1 :]
    return [*_at_gaps(ordered[below], masses[below]), ordered[last], *_at_gaps(ordered[above], masses[above])]


def _gap_ratios(ordered: Array, masses: Array) -> Array:
    is_below = np.cumsum(masses)[:-1] > masses.sum() / 2
    ranges = np.where(is_below, ordered[:-1] - ordered[0], ordered[-1] - ordered[1:])
    sizes = np.where(is_below, np.arange(1, len(ordered)), np.arange(len(ordered) - 1, 0, -1))
    with np.errstate(over="ignore"):
        return np.divide(
            np.diff(ordered), ranges, out=np.zeros_like(ranges), where=(sizes >= _FEWEST_IN_BULK) & (ranges > 0)
        )


def _at_ties(ordered: Array) -> list[float]:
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
