"""Bounds on the probability of exceeding each threshold, and the ends of intervals that follow from them."""

from collections.abc import Sequence

import numpy as np

from otrmquantile._core.arrays import Array, Mask
from otrmquantile._sur.inference.cross_validation import CrossValidation
from otrmquantile._sur.inference.intervals import SCORES
from otrmquantile._sur.inference.unknown import Unknown, in_any_region, total_bounds
from otrmquantile._sur.population.population import Population
from otrmquantile._sur.surrogate.draw import PosteriorDraw

_FINEST = 1 / 16  # of the usual leave-one-out error: the first step away from a threshold


class SurvivalFunction:
    """The probability above a value, in each cell, from outcomes (cells, points) and their masses. It is continuous."""

    def __init__(self, outcomes: Array, masses: Array) -> None:
        self.total = float(masses.sum())
        if np.ptp(masses) == 0:
            self._ordered, ordered_masses = np.sort(outcomes), masses[None]
        else:
            order = np.argsort(outcomes)
            self._ordered, ordered_masses = np.take_along_axis(outcomes, order, axis=1), masses[order]
        above = np.cumsum(ordered_masses[:, ::-1], axis=1)[:, ::-1] - ordered_masses / 2
        self._above = np.broadcast_to(above, outcomes.shape)

    def __call__(self, values: Array) -> Array:
        """At values (values, cells)."""
        cells = zip(values.T, self._ordered, self._above, strict=True)
        return np.transpose([np.interp(own, ordered, above, self.total, 0) for own, ordered, above in cells])

    def inverse(self, probability: float) -> Array:
        """By cell."""
        cells = zip(self._ordered, self._above, strict=True)
        return np.array([np.interp(-probability, -above, ordered) for ordered, above in cells])


class ExceedanceCurve:
    """P(Y > t) under one posterior draw, with what is unknown, and with what the runs show of the draw's errors.

    ``outcomes`` (cells, points) are warped, and lie far out for the points of the ``population`` that are in other
    regimes. Each question is put to so many ``steps``, ever longer, away from its answer.
    """

    def __init__(
        self, draw: PosteriorDraw, population: Population, outcomes: Array, validation: CrossValidation, steps: int
    ) -> None:
        self._draw = draw
        self._population = population
        self._outcomes = outcomes
        self._validation = validation
        self._survival = SurvivalFunction(outcomes, population.masses)
        first = (_FINEST * np.median(draw.leave_one_out.deviations, axis=0)).clip(1e-9, 0.01)
        last = np.ptp(draw.outputs, axis=0) + 1
        self._offsets = np.vstack([np.zeros_like(first), np.geomspace(first, last, steps)])  # (steps + 1, cells)

    def quantile_ends(self, level: float, estimates: Array, unknowns: Sequence[Unknown]) -> tuple[Array, Array]:
        """Two tables, by score, side and cell: the ends for what is unknown, and for that and the runs' errors.

        An upper end is the first threshold at which the upper bound on P(Y > t) has fallen to 1 - level. The curve is
        moved so that its own quantiles are the estimates.
        """
        draw = self._draw
        own = self._survival.inverse(1 - level)
        with np.errstate(invalid="ignore"):
            centres = np.where(draw.observed(own) == estimates, own, draw.warp.extended(estimates))
        tables = np.empty((2, len(SCORES), 2, len(own)))
        for index, side in enumerate((-1, 1)):
            offsets = side * self._offsets
            probabilities = self._survival(own + offsets)
            probabilities[0] = 1 - level
            excesses = side * (probabilities - (1 - level)) + self._unknown(unknowns, side, own + offsets)
            errors = side * self._validation.probability_errors(centres + offsets, side)
            for table, excess in zip(tables, (excesses, excesses + errors), strict=True):
                distances = _first_roots(self._offsets, excess)
                ends = draw.observed(centres + side * np.nan_to_num(distances, posinf=0))
                table[:, index] = np.select([distances == 0, np.isinf(distances)], [estimates, side * np.inf], ends)
        return tables[0], tables[1]

    def probability_shifts(self, thresholds: Array, unknowns: Sequence[Unknown]) -> tuple[Array, Array]:
        """The same two for P(Y > threshold), as shifts from its estimate.

        It falls as the threshold rises, so an upper bound at any lower threshold holds for it too.
        """
        centres = self._draw.warped(thresholds)
        tables = np.empty((2, len(SCORES), 2, len(centres)))
        for index, side in enumerate((-1, 1)):
            limits = centres - side * self._offsets
            probabilities, unknown = self._survival(limits), self._unknown(unknowns, side, limits)
            margins = side * (probabilities - probabilities[0] + self._validation.probability_errors(limits, side))
            tables[0, :, index] = side * unknown[:, 0]
            tables[1, :, index] = side * np.min(margins + unknown, axis=1)
        return tables[0], tables[1]

    def _unknown(self, unknowns: Sequence[Unknown], side: int, thresholds: Array) -> Array:
        """What unknown probability adds to the bounds on one side: by score, threshold and cell.

        The part of a region that the posterior draw already puts beyond a threshold is not counted twice.
        """
        bounds = total_bounds(unknowns, side)[:, None]
        is_unknown: Mask = in_any_region(unknowns, side, self._population.points)
        if not is_unknown.any():
            return np.broadcast_to(bounds, (len(SCORES), *thresholds.shape))
        region = SurvivalFunction(self._outcomes[:, is_unknown], self._population.masses[is_unknown])
        above = region(thresholds) / region.total
        return bounds - np.minimum(bounds, region.total) * (above if side > 0 else 1 - above)


def _first_roots(offsets: Array, values: Array) -> Array:
    """Where values (scores, offsets, cells) first fall to zero, by linear interpolation. Infinite if they never do."""
    has_fallen = values <= 0
    after = has_fallen.argmax(axis=1)[:, None]
    before = np.maximum(after - 1, 0)
    high, low = (np.take_along_axis(values, rows, axis=1)[:, 0] for rows in (before, after))
    near, far = (np.take_along_axis(offsets[None], rows, axis=1)[:, 0] for rows in (before, after))
    shares = np.divide(high, high - low, out=np.zeros_like(high), where=high > low)
    return np.where(has_fallen.any(axis=1), near + shares * (far - near), np.inf)
