"""The reading of estimates, which is the same on every estimator and result."""

import functools
import inspect
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import numpy as np
import openturns as ot
from scipy.special import ndtri

from otrmquantile._core.arguments import confidence_level, flag
from otrmquantile._core.arrays import Array
from otrmquantile._core.conversions import to_interval, to_point, to_sample
from otrmquantile._core.levels import Levels
from otrmquantile._core.tolerance import checked_coverage

# A last argument among these, if it is no level of the study, was most likely meant as a confidence.
_USUAL_CONFIDENCES = (0.68, 0.8, 0.85, 0.9, 0.95, 0.975, 0.98, 0.99, 0.995, 0.999)

Method = TypeVar("Method", bound=Callable[..., Any])


def standard_error(ends: Array) -> Array:
    """That of a normal estimator whose 95% interval would be as wide. A quantile that is surely infinite has none."""
    return np.subtract(ends[1] / 2, ends[0] / 2, out=np.zeros_like(ends[0]), where=ends[0] != ends[1]) / ndtri(0.975)


def in_each_cell(confidence: Any, cells: int, simultaneous: Any) -> float:
    """The confidence that each of so many cells needs, for all to hold at once if that is asked (Bonferroni)."""
    checked = confidence_level(confidence)
    return 1 - (1 - checked) / cells if flag(simultaneous, "simultaneous") else checked


def refusing_a_confidence_as_level(method: Method) -> Method:
    """OpenTURNS users pass a confidence where we take a level. A surrogate would answer for that other quantile."""
    place = list(inspect.signature(method).parameters).index("level") - 1  # among those after self

    @functools.wraps(method)
    def checked(self: Any, *arguments: Any, **keywords: Any) -> Any:
        value = arguments[place] if len(arguments) == place + 1 and "confidence" not in keywords else None
        if isinstance(value, float) and value in _USUAL_CONFIDENCES and self._levels.find(value) is None:
            raise ValueError(
                f"Level {value} is not estimated. The levels are {self._levels}. If it is a confidence, pass "
                f"confidence={value}. A surrogate also answers for a level that it did not target: pass level={value}."
            )
        return method(self, *arguments, **keywords)

    return checked  # type: ignore[return-value]


class Estimates:
    """Subclasses give the numbers as arrays; this turns them into OpenTURNS objects."""

    _levels: Levels

    def _all_estimates(self) -> Array:
        """A row per distinct level."""
        raise NotImplementedError

    def _interval_ends(self, level: float | None, confidence: float) -> Array:
        """A row of lower ends and a row of upper ends."""
        raise NotImplementedError

    def _guaranteed_ends(self, level: float | None, confidence: float, sides: tuple[int, ...]) -> Array:
        """The same, for any law. Only the ends on some sides are read: -1 is the lower, and 1 the upper."""
        raise NotImplementedError

    def _ends_asked_for(
        self, level: float | None, confidence: float, guaranteed: Any, sides: tuple[int, ...] = (-1, 1)
    ) -> Array:
        if flag(guaranteed, "guaranteed"):
            return self._guaranteed_ends(level, confidence, sides)
        return self._interval_ends(level, confidence)

    def _tolerance_ends(self, coverage: float, confidence: float, guaranteed: bool) -> Array:
        """By side and cell."""
        raise NotImplementedError

    def _in_each_cell(self, confidence: float, simultaneous: Any) -> float:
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

    def getVarianceEstimate(self, level: float | None = None) -> ot.Point:
        """Return the square of :meth:`getStandardDeviation`."""
        with np.errstate(over="ignore"):
            return to_point(standard_error(self._interval_ends(level, 0.95)) ** 2)

    @refusing_a_confidence_as_level
    def getConfidenceLength(self, level: float | None = None, confidence: float = 0.95) -> ot.Point:
        """Return the length of :meth:`getConfidenceInterval` in each component."""
        lower, upper = self._interval_ends(level, confidence_level(confidence))
        with np.errstate(over="ignore"):
            return to_point(np.subtract(upper, lower, out=np.zeros_like(lower), where=upper != lower))

    def getCoefficientOfVariation(self, level: float | None = None) -> ot.Point:
        """Return :meth:`getStandardDeviation` over the size of the estimate: infinite if only the estimate is zero."""
        errors, sizes = standard_error(self._interval_ends(level, 0.95)), np.abs(self._estimate(level))
        with np.errstate(divide="ignore", invalid="ignore"):
            return to_point(np.where(errors == 0, 0.0, errors / sizes))

    @refusing_a_confidence_as_level
    def getConfidenceInterval(
        self,
        level: float | None = None,
        confidence: float = 0.95,
        *,
        guaranteed: bool = False,
        simultaneous: bool = False,
    ) -> ot.Interval:
        """Return a confidence interval for the quantile of one level.

        Parameters
        ----------
        level : float, optional
            The level of the quantile. May be left out when there is only one.
        confidence : float
            The probability that the interval holds the quantile, for each component on its own.
        guaranteed : bool
            Make the confidence hold for any model, if the runs are independent draws. A stream then reads only ranks
            that are proved. A surrogate's result bets on its random runs: see :doc:`/guaranteed`.
        simultaneous : bool
            Make the confidence that of holding in every component at once. The interval is then wider.

        Returns
        -------
        :class:`openturns.Interval`
            A side that the runs cannot bound yet is infinite.
        """
        return to_interval(*self._ends_asked_for(level, self._in_each_cell(confidence, simultaneous), guaranteed))

    @refusing_a_confidence_as_level
    def getUpperBound(
        self,
        level: float | None = None,
        *,
        confidence: float = 0.95,
        guaranteed: bool = False,
        simultaneous: bool = False,
    ) -> ot.Point:
        """Return a one-sided bound that the quantile does not exceed.

        On a stream without weights it is Wilks' bound, read from the runs that were kept.

        Parameters
        ----------
        level : float, optional
            The level of the quantile. May be left out when there is only one.
        confidence : float
            The probability that the bound holds, for each component on its own.
        guaranteed, simultaneous : bool
            As for :meth:`getConfidenceInterval`.

        Returns
        -------
        :class:`openturns.Point`
            Infinite while the runs are too few. ``print`` says how many are needed.
        """
        return to_point(
            self._ends_asked_for(level, 2 * self._in_each_cell(confidence, simultaneous) - 1, guaranteed, (1,))[1]
        )

    @refusing_a_confidence_as_level
    def getLowerBound(
        self,
        level: float | None = None,
        *,
        confidence: float = 0.95,
        guaranteed: bool = False,
        simultaneous: bool = False,
    ) -> ot.Point:
        """Return a one-sided bound that the quantile is not under; see :meth:`getUpperBound`."""
        return to_point(
            self._ends_asked_for(level, 2 * self._in_each_cell(confidence, simultaneous) - 1, guaranteed, (-1,))[0]
        )

    def getToleranceInterval(
        self, coverage: float = 0.95, confidence: float = 0.95, *, guaranteed: bool = False, simultaneous: bool = False
    ) -> ot.Interval:
        """Return an interval that holds at least a share of the outputs, whatever the levels of the study.

        On a stream without weights it lies between two runs, and holds for any law: from 93 runs, the 95/95 interval
        is the least and the greatest. So does a surrogate's, if it is ``guaranteed``.

        Parameters
        ----------
        coverage : float
            The share of the outputs.
        confidence : float
            The probability that the interval holds so many, for each component on its own.
        guaranteed, simultaneous : bool
            As for :meth:`getConfidenceInterval`.

        Returns
        -------
        :class:`openturns.Interval`
            Infinite while the runs are too few.
        """
        in_each = self._in_each_cell(confidence, simultaneous)
        return to_interval(*self._tolerance_ends(checked_coverage(coverage), in_each, flag(guaranteed, "guaranteed")))
