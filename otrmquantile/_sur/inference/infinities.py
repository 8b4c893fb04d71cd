"""An infinite output is beyond any limit. The surrogate sees it as a very large one, in a regime of its own."""

import numpy as np

from otrmquantile._core.arrays import Array, Indices
from otrmquantile._sur.basics.runs import Runs
from otrmquantile._sur.inference.intervals import SIDES, Intervals

_STAND_IN = 1e9  # ranges of the finite runs, beyond them
_INFINITE = 1e6  # an answer this far out comes from the stand-ins


class Infinities:
    """``runs`` has finite stand-ins for the infinite outputs of some runs."""

    def __init__(self, runs: Runs) -> None:
        self.runs = runs
        self.are_present = np.array(runs.extremes()) == SIDES * np.inf  # by side and cell
        self._edges = np.repeat(SIDES * np.inf, runs.cells, axis=1)
        if not self.are_present.any():
            return
        values = runs.values()
        finite = np.where(np.isfinite(values), values, np.nan)
        extremes = np.nan_to_num([np.fmin.reduce(finite), np.fmax.reduce(finite)])
        ranges = np.ptp(extremes, axis=0)
        steps = SIDES * np.where(ranges > 0, ranges, np.abs(extremes[0]) + 1)
        self._edges = np.where(self.are_present, extremes + _INFINITE * steps, self._edges)
        self.runs = runs.with_values(values.clip(*(extremes + _STAND_IN * steps)))

    def restored(self, values: Array, cells: Indices | slice = slice(None)) -> Array:
        """Values whose last axis is some cells, with those that stand for infinity made so."""
        low, high = self._edges[:, cells]
        return np.select([values < low, values > high], [-np.inf, np.inf], values)

    def restored_intervals(self, intervals: Intervals, cells: Indices) -> Intervals:
        return Intervals(self.restored(intervals.values, cells), self.restored(intervals.table, cells))

    def within_reach(self, thresholds: Array) -> Array:
        """Thresholds for all the cells, of which the finite ones lie short of the stand-ins."""
        return np.where(np.isfinite(thresholds), thresholds.clip(*self._edges), thresholds)
