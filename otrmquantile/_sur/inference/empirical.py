"""What the runs say with no surrogate, when each stands for a share of the input law."""

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import betainc, betaincinv, ndtr

from otrmquantile._core.arrays import Array, Indices
from otrmquantile._sur.basics.domain import Domain
from otrmquantile._sur.inference.intervals import SCORES, SIDES, Intervals
from otrmquantile._sur.population.levels import side_of, tail_of
from otrmquantile._sur.surrogate.process import Process

_CONFIDENCES = ndtr(SCORES)[:, None]  # of one-sided bounds


class EmpiricalEstimate:
    """Outputs (runs, cells) with a mass for each run, read as a random sample of Kish's effective size.

    With equal masses its bounds are the order statistics of Wilks (1941). If it ``counts_missing`` values, they count
    against each bound. So does any ``unknown`` probability, by score, side and cell.
    """

    def __init__(self, outputs: Array, masses: Array, counts_missing: bool, unknown: Array | float = 0.0) -> None:
        order = np.argsort(outputs, axis=0)  # with the missing values last
        self._ordered = np.take_along_axis(outputs, order, axis=0)
        is_known = ~np.isnan(self._ordered)
        counted = np.where(is_known | counts_missing, masses[order], 1e-100)
        shares = counted / counted.sum(axis=0)
        self._sizes = 1 / np.sum(shares**2, axis=0)
        self._shares = np.where(is_known, shares, 0)
        self._known = self._shares.sum(axis=0)
        self._missing = np.sum(shares - self._shares, axis=0)
        self._last = np.maximum(is_known.sum(axis=0) - 1, 0)
        self._unknown = np.broadcast_to(unknown, (len(SCORES), 2, outputs.shape[1]))

    def quantile(self, level: float) -> Intervals:
        """An end that the runs cannot give is infinite."""
        up_to = np.cumsum(self._shares, axis=0)
        values = self._at(np.sum(up_to < level * (1 - 1e-12) * self._known, axis=0))
        # A run is an upper bound if so few lie above it, with the missing ones, that the tail cannot be there.
        above, below = self._known - up_to + self._missing, up_to - self._shares + self._missing
        lower = np.array([self._holding(below, level - each, c) for each, c in self._by_score(0)]) - 1
        upper = len(above) - np.array([self._holding(above, 1 - level - each, c) for each, c in self._by_score(1)])
        table = np.stack(
            [np.where(lower < 0, -np.inf, self._at(lower)), np.where(upper > self._last, np.inf, self._at(upper))],
            axis=1,
        )
        return Intervals(values, np.where(np.isnan(values), np.nan, table)).moved_to(values)

    def exceedance(self, thresholds: Array) -> Intervals:
        """The mass above each cell's threshold, with the interval of Clopper and Pearson (1934)."""
        above = np.sum(self._shares * (self._ordered > thresholds), axis=0)
        with np.errstate(invalid="ignore"):
            values = (above / self._known).clip(0, 1)
        ends = np.stack([1 - self._upper_bounds(1 - above), self._upper_bounds(above + self._missing)], axis=1)
        table = np.where(np.isfinite(thresholds), (ends + SIDES * self._unknown).clip(0, 1), values)
        return Intervals(values, np.where(np.isnan(values), np.nan, table))

    def superquantile(self, level: float) -> Intervals:
        """The mean beyond each cell's quantile. The runs cannot bound it on the side of the tail."""
        side, quantiles = side_of(level), self.quantile(level)
        excesses = np.nan_to_num(side * (self._ordered - quantiles.values)).clip(0)
        with np.errstate(invalid="ignore"):
            values = quantiles.values + side * np.sum(self._shares * excesses, axis=0) / self._known / tail_of(level)
        return Intervals(values, quantiles.table).opened((side == SIDES) & ~np.isnan(values))

    def _by_score(self, side: int) -> "zip[tuple[Array, Array]]":
        return zip(self._unknown[:, side], _CONFIDENCES, strict=True)

    def _holding(self, beyond: Array, tails: Array, confidence: Array) -> Indices:
        """By cell, how many runs have so small a share ``beyond`` them (runs, cells) that they bound a tail."""
        low, high = np.zeros(beyond.shape[1], np.int64), np.full(beyond.shape[1], len(beyond))
        ordered, cells = np.sort(beyond, axis=0), np.arange(beyond.shape[1])
        while (low < high).any():  # by bisection, since the incomplete beta function is dear
            middle = np.minimum((low + high) // 2, len(beyond) - 1)
            counts = self._sizes * ordered[middle, cells]
            holds = betainc(counts + 1, np.maximum(self._sizes - counts, 1e-9), tails.clip(0, 1)) >= confidence
            low, high = np.where(low < high, np.where(holds, [middle + 1, high], [low, middle]), [low, high])
        return low

    def _upper_bounds(self, shares: Array) -> Array:
        counts = self._sizes * shares.clip(0, 1)
        return betaincinv(counts + 1, np.maximum(self._sizes - counts, 1e-9), _CONFIDENCES)

    def _at(self, rows: Indices) -> Array:
        return self._ordered[rows.clip(0, self._last), np.arange(len(self._last))]


def nearest_masses(points: Array, masses: Array, domain: Domain, inputs: Array, process: Process) -> Array:
    """The mass of the points that are nearest to each run, as the process sees them: an idle input does not count."""
    scales = np.array(process.kernel.model(process.parameters).getScale())
    if len(scales) != domain.inputs:
        scales = domain.widths
    points, runs = (process.design.transforms(x) / scales for x in (points, inputs))
    return np.asarray(np.bincount(cdist(points, runs, "sqeuclidean").argmin(axis=1), masses, len(inputs)), float)
