"""Verdicts on a limit that hold however often they are read."""

from typing import NamedTuple

import numpy as np
from scipy.special import betainc, betaln, ndtr, xlog1py, xlogy

from otrmquantile._core.arrays import Array, Indices
from otrmquantile._intake.limits import Limit, verdicts_from
from otrmquantile._streaming.knots.table import Table

_TIGHTEST_AT = 100  # runs: the bound for weights is narrowest at about ten times as many, and widens very slowly


class Tally(NamedTuple):
    """The runs above a limit. ``above`` (2, cells) has their least and their greatest possible number.

    The two are equal unless the limit was set after some of the runs.
    """

    limit: Limit
    above: Array

    def counting(self, runs: Array) -> "Tally":
        """With more runs, of the shape (runs, cells)."""
        return Tally(self.limit, self.above + np.count_nonzero(runs > self.limit.threshold, axis=0))


def counts_above(table: Table, thresholds: Array) -> Array:
    """The least and the greatest number of runs above each cell's threshold that its knots allow: (2, cells)."""
    ranks, totals = table.runs.cumsum(axis=1), table.totals[:, None]
    least = np.max(totals - ranks - table.ups, axis=1, where=table.values > thresholds[:, None], initial=0)
    most = np.min(totals - ranks + table.downs, axis=1, where=table.values <= thresholds[:, None], initial=np.inf)
    return np.array([least, np.minimum(most, table.totals)])


def verdicts_of_counts(above: Array, runs: Array, level: float, limit: Limit) -> Indices:
    """By cell, from bounds (2, cells) on the number of its runs that are above its threshold.

    Unless a verdict is true, its likelihood ratio is a supermartingale. By Ville's inequality (1939), that ever
    reaches 1 / risk with a probability of at most the risk.
    """
    enough = -np.log1p(-limit.confidence)
    is_below = _log_ratios(above[1], runs, 1 - level) >= enough
    is_above = _log_ratios(runs - above[0], runs, level) >= enough
    return verdicts_from(is_below, is_above, limit.threshold)


def _log_ratios(events: Array, runs: Array, rate: float) -> Array:
    """The likelihood of a uniform mixture of the rates under this one, over its own (Robbins, 1970)."""
    others = runs - events
    with np.errstate(divide="ignore"):
        of_mixture = betaln(events + 1, others + 1) + np.log(betainc(events + 1, others + 1, rate) / rate)
    return of_mixture - xlogy(events, rate) - xlog1py(others, -rate)


def confidence_at_every_look(confidence: float, runs: int) -> float:
    """That of a normal interval from so many runs, for such intervals to hold at all numbers of runs at once.

    It is the boundary of the normal mixture (Robbins, 1970), which holds for any mean as the runs grow.
    """
    growth = runs / _TIGHTEST_AT
    score = np.sqrt((1 + 1 / growth) * np.log((1 + growth) / (1 - confidence) ** 2))
    return float(min(1 - 2 * ndtr(-score), np.nextafter(1, 0) - 1e-15))
