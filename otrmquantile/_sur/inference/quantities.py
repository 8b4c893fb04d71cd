"""What may be asked of the output's law: a quantile, a probability, or the mean of a tail."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy.integrate import trapezoid
from scipy.special import stdtrit

from otrmquantile._core.arrays import Array, Indices
from otrmquantile._sur.inference.contours import Contours
from otrmquantile._sur.inference.laws import FREEDOM, MULTIPLIERS, law_under_draw
from otrmquantile._sur.inference.prediction import Prediction
from otrmquantile._sur.population.levels import side_of, tail_of
from otrmquantile._sur.population.population import Population, weighted_ranks
from otrmquantile._sur.surrogate.draw import PosteriorDraw
from otrmquantile._sur.surrogate.regimes import Regime

_STEP = stdtrit(FREEDOM, 0.975)  # standard deviations by which the process is moved, so that a 95% interval is exact
_SHARES_OF_TAIL = np.array([1, 0.75, 0.5, 0.25, 0.1, 0.03])  # nodes of an integral over the tail
_UNSEEN = 1.5  # points: as a standard error, it bounds at 95% an event that no point shows

BorderError = Callable[[float], float]  # from a warped threshold to the standard error of the probability below it


class Quantity(ABC):
    """A summary of the output's law in one regime, as one posterior draw has it. Its values are by cell.

    ``size`` is the number of points over which the error of the process is averaged.
    """

    def __init__(self, prediction: Prediction, size: int) -> None:
        self._prediction = prediction
        self._draw = prediction.draw
        self._population = prediction.population
        self._size = size

    @abstractmethod
    def value(self, population: Population, outcomes: Array) -> Array:
        """Its value for the posterior draw's outcomes (cells, points) on any population."""

    @abstractmethod
    def deviations(self) -> Array:
        """The standard deviations that the error of the process gives it, by side and cell."""

    @abstractmethod
    def border_margins(self, regime: Regime, error_at: BorderError, scores: Array) -> Array:
        """How far the uncertainty of the borders moves it, in the user's units: by normal score and cell."""

    def own_value(self, outcomes: Array) -> Array:
        """Its value for outcomes on the prediction's own population, where the posterior draws are compared."""
        return self.value(self._population, outcomes)

    @cached_property
    def centre(self) -> Array:
        """Its value for the prediction's own outcomes."""
        return self.own_value(self._prediction.outcomes)

    def margins(self, scores: Array) -> Array:
        """How far the draw's law for it reaches from its centre, in the user's units: by normal score and cell."""
        moved = [self.own_value(self._prediction.outcomes_if(multiplier)) for multiplier in MULTIPLIERS]
        errors = law_under_draw(scores, self._draw.freedoms, self.deviations(), np.array(moved) - self.centre)
        return np.abs(self.in_user_units(self.centre + errors) - self.in_user_units(self.centre))

    def in_user_units(self, values: Array) -> Array:
        """Its values, from the scale on which it has them."""
        return values

    def least_error(self, population: Population) -> Array | float:
        """The sampling error that is left even if all the replicates of a population agree."""
        return 0.0

    def observed(self, values: Array, draw: PosteriorDraw, regime: Regime) -> Array:
        """Values in the user's units, brought to those that it can take under a posterior draw."""
        return values

    def _moved_by_errors_at(self, rows: Indices) -> Array:
        """The deviations, from moving all the outcomes by the mean error over some rows (cells, points)."""
        step = _STEP * np.sqrt(self._prediction.mean_variances(rows))[:, None]
        moved = [self.own_value(self._prediction.outcomes + side * step) for side in (-1, 1)]
        return np.abs(np.array(moved) - self.centre) / _STEP


Question = Callable[[Prediction, int], Quantity]  # gives the same quantity under each posterior draw


class Quantile(Quantity):
    """The quantile of one level. Its values are warped, since it commutes with the warp."""

    def __init__(self, prediction: Prediction, size: int, level: float) -> None:
        super().__init__(prediction, size)
        self._level = level
        self._contours = Contours(prediction, level, size)

    def value(self, population: Population, outcomes: Array) -> Array:
        return population.quantiles(outcomes, self._level)

    def own_value(self, outcomes: Array) -> Array:
        """The mean on the contour, which on few points is steadier than one order statistic."""
        if outcomes is self._prediction.outcomes:
            return self._contours.quantiles
        return self._population.contour_means(outcomes, self._level, self._size)

    def deviations(self) -> Array:
        return np.tile(np.sqrt(self._contours.variances()), (2, 1))

    def in_user_units(self, values: Array) -> Array:
        return self._draw.warp.inverse(values)

    def border_margins(self, regime: Regime, error_at: BorderError, scores: Array) -> Array:
        shifts = np.append(error_at(self.centre[0]) * scores, 0)
        warped = self._contours.shifted_quantiles(shifts)[:, None]
        values = self.in_user_units(np.nan_to_num(warped, posinf=0, neginf=0))
        centre = values[-1] if np.isfinite(warped[-1]) else self.in_user_units(self.centre)
        margins = np.where(np.isfinite(warped), np.abs(values - centre), 0)
        margins[warped == np.where(shifts > 0, np.inf, -np.inf)[:, None]] = np.inf  # it leaves the regime on that side
        return margins[:-1]

    def observed(self, values: Array, draw: PosteriorDraw, regime: Regime) -> Array:
        """A quantile commutes with the likelihood too."""
        # An infinite margin has left the regime, whose floor or ceiling then no longer holds.
        return np.where(np.isinf(values), values, draw.likelihood.observed(values)).clip(*regime.reach)


class Exceedance(Quantity):
    """The probability above a threshold for each cell, that of the higher regimes included."""

    def __init__(self, prediction: Prediction, size: int, thresholds: Array) -> None:
        super().__init__(prediction, size)
        self._is_finite = np.isfinite(thresholds)
        self._limits = self._draw.warped(thresholds)[:, None]

    def value(self, population: Population, outcomes: Array) -> Array:
        return population.above + (outcomes > self._limits) @ population.masses

    def deviations(self) -> Array:
        return self._moved_by_errors_at(_least(np.abs(self._prediction.outcomes - self._limits), self._size))

    def border_margins(self, regime: Regime, error_at: BorderError, scores: Array) -> Array:
        return error_at(self._limits[0, 0]) * np.abs(scores)[:, None]

    def least_error(self, population: Population) -> Array:
        return np.where(self._is_finite, _UNSEEN * population.masses.min(), 0)

    def observed(self, values: Array, draw: PosteriorDraw, regime: Regime) -> Array:
        return values.clip(0, 1)


class TailMean(Quantity):
    """r + E[max(Y - r, 0)] / (1 - level): the superquantile, if r is the quantile (Rockafellar and Uryasev, 2000).

    A lower tail is the mirror image. For a regime that lies wholly beyond the quantile, r is given and is not added.
    """

    def __init__(self, prediction: Prediction, size: int, level: float, quantiles: Array | None = None) -> None:
        super().__init__(prediction, size)
        self._level = level
        self._side = side_of(level)
        self._given = quantiles
        self._limits, self._origins = self._start_of_tail(prediction.outcomes)

    def value(self, population: Population, outcomes: Array) -> Array:
        """With r held: the sum is least at the quantile, so an error in r has no effect to first order."""
        return self._mean_beyond(population, outcomes, self._limits, self._origins)

    def own_value(self, outcomes: Array) -> Array:
        """With the outcomes' own quantile as r."""
        return self._mean_beyond(self._population, outcomes, *self._start_of_tail(outcomes))

    def deviations(self) -> Array:
        own = float(self._population.own_level(self._level).clip(0, 1))
        low, high = (own, 1.0) if self._side > 0 else (0.0, own)
        levels = low + (high - low) * (np.arange(self._size) + 0.5) / self._size
        return self._moved_by_errors_at(self._population.ranked(self._prediction.outcomes, levels))

    def border_margins(self, regime: Regime, error_at: BorderError, scores: Array) -> Array:
        """It is r plus the integral of P(Y > t) / (1 - level) beyond r. The errors have one cause, so they add up."""
        outcomes, masses = self._prediction.outcomes[0], self._population.masses
        thresholds = self._origins
        tail = np.flatnonzero(self._side * outcomes >= self._side * self._limits[0])
        if len(tail):
            shares = 1 - _SHARES_OF_TAIL if self._side > 0 else _SHARES_OF_TAIL
            rows = tail[weighted_ranks(outcomes[tail], masses[tail] / masses[tail].sum(), shares)]
            thresholds = np.append(thresholds, self._draw.observed(outcomes[rows, None]))
        beyond = regime.above if self._side > 0 else regime.below
        if len(beyond):
            thresholds = np.append(thresholds, beyond.mean())
        thresholds = np.sort(thresholds)
        errors = [error_at(self._draw.warped(np.array([each]))[0]) for each in thresholds]
        return trapezoid(errors, thresholds) / tail_of(self._level) * np.abs(scores)[:, None]

    def _start_of_tail(self, outcomes: Array) -> tuple[Array, Array]:
        """r, warped and in the user's units."""
        if self._given is not None:
            return self._draw.warped(self._given), self._given
        limits = self._population.quantiles(outcomes, self._level)
        return limits, self._draw.observed(limits)

    def _mean_beyond(self, population: Population, outcomes: Array, limits: Array, origins: Array) -> Array:
        side = self._side
        # Only the tail is taken back to the user's units, which costs more than predicting it.
        counts = np.count_nonzero(side * outcomes >= side * limits[:, None], axis=1)[self._draw.amplitudes > 0]
        rows = _least(-side * outcomes, max(counts.max(), 1) if len(counts) else len(population))
        tail = self._draw.observed(np.take_along_axis(outcomes, rows, axis=1).T)
        excesses = (side * (tail - origins)).clip(0)
        mean = side * np.sum(excesses * population.masses[rows.T], axis=0) / tail_of(self._level)
        return np.asarray(mean + origins if self._given is None else mean)


def _least(values: Array, size: int) -> Indices:
    """For each row, the columns of its least values."""
    return np.argpartition(values, min(size, values.shape[1]) - 1, axis=1)[:, :size]
