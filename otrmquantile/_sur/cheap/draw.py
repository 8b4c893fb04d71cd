"""A posterior draw of the costly model whose trend has the cheap one (Kennedy and O'Hagan, 2000)."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from otrmquantile._core.arrays import Array, Indices
from otrmquantile._sur.cheap.posterior import Parts, predicted
from otrmquantile._sur.surrogate.draw import PosteriorDraw


class Line(NamedTuple):
    """It puts cheap outputs on the scale of the costly ones, through the means of both. The cell is the last axis."""

    cheap_mean: Array
    costly_mean: Array
    slope: Array

    @staticmethod
    def candidates(cheap: Array, costly: Array, weights: Array) -> "Line":
        """Along a new first axis: a proportion, and the line of weighted least squares. The runs are the first axis."""
        weights = weights / weights.sum(axis=0)
        cheap_mean, costly_mean = (np.sum(weights * values, axis=0) for values in (cheap, costly))
        spread = np.ptp(cheap, axis=0)
        with np.errstate(all="ignore"):
            scores = (cheap - cheap_mean) / spread
            slope = np.sum(weights * scores * (costly - costly_mean), axis=0) / np.sum(weights * scores**2, axis=0)
            slopes = np.nan_to_num([costly_mean / cheap_mean, slope / spread], posinf=0, neginf=0)
        return Line(*np.broadcast_arrays(cheap_mean, costly_mean, slopes))

    def __call__(self, cheap: Array) -> Array:
        return self.costly_mean + self.slope * (cheap - self.cheap_mean)


@dataclass(frozen=True, eq=False)
class TrendedDraw(PosteriorDraw):
    """Its warped output is rho warp(line(cheap output)), plus its own process. ``rhos`` has one for each cell."""

    cheap: Parts
    line: Line
    rhos: Array
    trend_at_runs: Array  # (runs, cells)

    @property
    def _columns(self) -> Array:
        return self.outputs - self.trend_at_runs

    def predict(self, points: Array) -> tuple[Array, Array]:
        means, deviations = super().predict(points)
        trend, errors, _ = self._trend(points)
        return means + trend, np.hypot(deviations, errors)

    def outcomes(self, points: Array, scores: Array) -> Array:
        means, deviations = self.predict(points)
        return means + deviations * scores

    def mean_variances(self, points: Array, rows: Indices) -> Array:
        """The two posteriors are independent, so their variances add (Le Gratiet and Garnier, 2014)."""
        variances = super().mean_variances(points, rows)
        rates = self.mean_rates(points, rows)
        for columns, draw in self.cheap:
            variances[columns] += rates[columns] ** 2 * draw.mean_variances(points, rows[columns])
        return variances

    def mean_rates(self, points: Array, rows: Indices) -> Array:
        """For each cell, how fast the trend moves with the warped cheap output, over its ``rows`` of the points."""
        distinct, places = np.unique(rows, return_inverse=True)
        _, errors, deviations = self._trend(points[distinct])
        errors, deviations = (np.take_along_axis(x, places.reshape(rows.shape), axis=1) for x in (errors, deviations))
        return np.asarray(errors.sum(axis=1) / deviations.sum(axis=1))

    def with_pending_runs(self, points: Array) -> PosteriorDraw:
        if len(points) == 0:
            return self
        pending = super().with_pending_runs(points)
        trend = np.vstack([self.trend_at_runs, self._trend(points)[0].T])
        return replace(self, process=pending.process, outputs=pending.outputs, trend_at_runs=trend)

    def _trend(self, points: Array) -> tuple[Array, Array, Array]:
        """Its means and its standard deviations, and those of the warped cheap output: each (cells, points)."""
        values, deviations = predicted(self.cheap, points)
        low, high = self.rhos * self.warp.extended(self.line(values))
        return ((low + high) / 2).T, (np.abs(high - low) / 2).T, deviations.T
