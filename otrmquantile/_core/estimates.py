"""The reading of estimates, which is the same on every estimator and result."""

import html
from collections.abc import Sequence

import numpy as np
import openturns as ot
from scipy.special import ndtri

from otrmquantile._core.arguments import confidence_level
from otrmquantile._core.arrays import Array
from otrmquantile._core.conversions import to_interval, to_point, to_sample
from otrmquantile._core.levels import Levels

_SHOWN_LEVELS = 12


def standard_error(ends: Array) -> Array:
    """That of a normal estimator whose 95% interval would be as wide. A quantile that is surely infinite has none."""
    return np.subtract(ends[1] / 2, ends[0] / 2, out=np.zeros_like(ends[0]), where=ends[0] != ends[1]) / ndtri(0.975)


class Estimates:
    """Subclasses give the numbers as arrays; this turns them into OpenTURNS objects."""

    _levels: Levels

    def _all_estimates(self) -> Array:
        """A row per distinct level."""
        raise NotImplementedError

    def _interval_ends(self, level: float | None, confidence: float) -> Array:
        """A row of lower ends and a row of upper ends."""
        raise NotImplementedError

    def _component_names(self) -> Sequence[str] | None:
        raise NotImplementedError

    def _estimate(self, level: float | None) -> Array:
        index = self._levels.index(level)
        return self._all_estimates()[index]

    def getLevels(self) -> ot.Point:
        """Return the levels, in the order given."""
        return to_point(self._levels.given)

    def getQuantiles(self) -> ot.Sample:
        """Return all the estimates.

        Returns
        -------
        :class:`openturns.Sample`
            A row per level and a column per component. ``np.asarray`` views it without a copy.
        """
        return to_sample(self._all_estimates()[self._levels.rows], self._component_names())

    def getQuantile(self, level: float | None = None) -> ot.Point:
        """Return the estimate of one level.

        Parameters
        ----------
        level : float, optional
            May be left out when there is only one.

        Returns
        -------
        :class:`openturns.Point`
            A value per component.
        """
        return to_point(self._estimate(level))

    def getStandardDeviation(self, level: float | None = None) -> ot.Point:
        """Return the standard error of the estimate of one level.

        Parameters
        ----------
        level : float, optional
            May be left out when there is only one.

        Returns
        -------
        :class:`openturns.Point`
            The half-width of the 95% interval over 1.96: infinite while that is unbounded.
        """
        return to_point(standard_error(self._interval_ends(level, 0.95)))

    def getConfidenceInterval(self, level: float | None = None, confidence: float = 0.95) -> ot.Interval:
        """Return a confidence interval for the quantile of one level.

        Parameters
        ----------
        level : float, optional
            The level of the quantile. May be left out when there is only one.
        confidence : float
            The probability that the interval holds the quantile, for each component on its own.

        Returns
        -------
        :class:`openturns.Interval`
            A side that the runs cannot bound yet is infinite.
        """
        return to_interval(*self._interval_ends(level, confidence_level(confidence)))


def html_table(title: str, levels: Array, names: Sequence[str], values: Array, errors: Array | None) -> str:
    """The table shown in notebooks. ``values`` and ``errors`` have a row per level and a column per name."""
    rows = np.unique(np.linspace(0, len(levels) - 1, _SHOWN_LEVELS).round().astype(int))
    lines = [f"<table><caption>{html.escape(title)}</caption>"]
    lines.append(f"<tr><th>level</th>{''.join(f'<th>{html.escape(name)}</th>' for name in names)}</tr>")
    for row in rows:
        texts = [f"{value:.6g}" for value in values[row]]
        if errors is not None:
            texts = [f"{text} &plusmn; {error:.2g}" for text, error in zip(texts, errors[row], strict=True)]
        lines.append(f"<tr><th>{levels[row]:.12g}</th>{''.join(f'<td>{text}</td>' for text in texts)}</tr>")
    if errors is not None:
        lines.append(f'<tr><td colspan="{len(names) + 1}">estimate &plusmn; standard error</td></tr>')
    return "\n".join([*lines, "</table>"])
