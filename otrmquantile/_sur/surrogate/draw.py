"""One draw from the posterior: a Gaussian process, with a warp and an amplitude for each cell."""

from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import openturns as ot

from otrmquantile._core.arrays import Array, Indices, Mask
from otrmquantile._sur.surrogate.kernels import FitError
from otrmquantile._sur.surrogate.likelihood import Likelihood
from otrmquantile._sur.surrogate.noise import Role
from otrmquantile._sur.surrogate.process import Process
from otrmquantile._sur.surrogate.warps import Warp

POOR_SCORE = 0.3  # with a lower Q2, a process takes less than a sixth off the error of guessing the mean
_REACH, _HALVINGS = 20.0, 48  # 2e8 standard deviations of the runs, and down to their rounding
_SHARED_POINTS = 2048  # up to so many, one covariance matrix of all the cells' points is cheaper than one for each
_ON_A_STEP = 0.01  # of a step: a threshold this near to a rounded value means that value
_REMEMBERED_AT_A_TIME, _MOST_REMEMBERED = 4096, 160  # points, and lots of them: 10 MiB in all
_PLAIN_EVIDENCE = 5.0  # the logarithm of a ratio of likelihoods


class LeaveOneOut(NamedTuple):
    """The warped error in predicting each run from the others, and its predicted size. Both are (runs, cells)."""

    errors: Array
    deviations: Array

    @property
    def residuals(self) -> Array:
        """The errors over their predicted sizes."""
        return np.divide(self.errors, self.deviations, out=np.zeros_like(self.errors), where=self.deviations > 0)


@dataclass(frozen=True, eq=False)
class PosteriorDraw:
    """One Gaussian process from the posterior, which predicts the warped outputs.

    Its arrays have a value for each cell, unless they say otherwise.
    """

    process: Process
    outputs: Array  # (runs, cells), latent and warped
    amplitudes: Array
    freedoms: Indices  # the degrees of freedom behind the amplitudes
    warp: Warp
    likelihood: Likelihood
    rounding: Array  # the part of the noise's variance that rounding explains, in warped units

    @property
    def _columns(self) -> Array:
        """What the process goes through at the runs."""
        return self.outputs

    def predict(self, points: Array) -> tuple[Array, Array]:
        """The means m and the standard deviations s of the latent output, with the shape (cells, points)."""
        means, deviations = self._unit_prediction(points)
        return means, self._scaled(deviations)

    def outcomes(self, points: Array, scores: Array) -> Array:
        """m + s Z, for a normal score Z at each point: a sample of each cell's predictive law."""
        means, deviations = self._unit_prediction(points)
        errors = self._scaled(deviations)
        errors *= scores
        means += errors
        return means

    def mean_variances(self, points: Array, rows: Indices) -> Array:
        """For each cell, the variance of the mean of the latent output over its ``rows`` of the points."""
        count = len(rows) if len(points) <= _SHARED_POINTS else 1
        means = []
        for first in range(0, len(rows), count):
            own = rows[first : first + count]
            distinct, places = np.unique(own, return_inverse=True)
            places = places.reshape(own.shape)
            covariance = self.process.covariance(points[distinct])
            means.append(covariance[places[:, :, None], places[:, None, :]].mean(axis=(1, 2)))
        return self.amplitudes**2 * np.concatenate(means).clip(0)

    def randomness(self, points: Array) -> Array | None:
        """The part of s squared that is the model's own randomness, if it has any: (cells, points)."""
        if self.process.noise.role is not Role.RANDOM:
            return None
        return self._scaled(np.sqrt(self.process.fresh_noise_at(points))) ** 2

    def _unit_prediction(self, points: Array) -> tuple[Array, Array]:
        means, deviations = self._remembered_prediction(points)
        if self.process.noise.role is Role.RANDOM:
            deviations = np.sqrt(deviations**2 + self.process.fresh_noise_at(points))
        return means, deviations

    def _remembered_prediction(self, points: Array) -> tuple[Array, Array]:
        """Each question about one output comes back to the same points, or to the first of them."""
        if self.outputs.shape[1] > 1 or len(points) < _REMEMBERED_AT_A_TIME // 4:
            return self.process.predict(points, self._columns)
        parts = []
        for first in range(0, len(points), _REMEMBERED_AT_A_TIME):
            own = points[first : first + _REMEMBERED_AT_A_TIME]
            key = hash(own.tobytes())
            parts.append(self._predictions.get(key) or self.process.predict(own, self._columns))
            if len(self._predictions) < _MOST_REMEMBERED:
                self._predictions[key] = parts[-1]
        return np.hstack([means for means, _ in parts]), np.concatenate([deviations for _, deviations in parts])

    @cached_property
    def _predictions(self) -> dict[int, tuple[Array, Array]]:
        return {}

    def _scaled(self, deviations: Array) -> Array:
        """Each cell's deviations, from those at unit amplitude. Rounding comes later, and must not count twice."""
        scaled = np.outer(self.amplitudes, deviations)
        if self.rounding.any():
            return np.sqrt(np.maximum(scaled**2 - self.rounding[:, None], 0))
        return scaled

    def observed(self, warped: Array) -> Array:
        """What runs would show of warped values. The cell is the last axis."""
        return self.likelihood.observed(self.warp.inverse(warped))

    def unrounded(self, warped: Array) -> Array:
        """The same, before any rounding."""
        return self.likelihood.bounded(self.warp.inverse(warped))

    def warped(self, values: Array) -> Array:
        """For each cell, the greatest warped value that is not observed above a value, by bisection."""
        values = values + _ON_A_STEP * self.likelihood.step
        low, high = np.full((2, len(values)), [[-_REACH], [_REACH]])
        for _ in range(_HALVINGS):
            middle = (low + high) / 2
            is_above = self.observed(np.sinh(middle)) > values
            low, high = np.where(is_above, low, middle), np.where(is_above, middle, high)
        return np.sinh(low)

    def slopes(self, warped: Array) -> Array:
        """The user's units in one of the warped outputs, over a tenth of their standard deviation on either side."""
        return (self.unrounded(warped + 0.1) - self.unrounded(warped - 0.1)) / 0.2

    def with_pending_runs(self, points: Array) -> "PosteriorDraw":
        """The posterior draw as if runs at the points had returned the mean: m stays, and s falls as it will."""
        if len(points) == 0:
            return self
        outputs = np.vstack([self.outputs, self.predict(points)[0].T])
        return replace(self, process=self.process.with_runs_at(points), outputs=outputs)

    @cached_property
    def leave_one_out(self) -> "LeaveOneOut":
        """How it predicts each of its runs from the others."""
        errors, deviations = self.process.leave_one_out(self._columns)
        return LeaveOneOut(errors, deviations[:, None] * self.amplitudes)

    def predicted_without(self, rows: Mask) -> Array:
        """The warped outputs (rows, cells) of some of its runs, as all the others predict them."""
        columns, inputs = self._columns, self.process.design.inputs
        means = self.process.taking(~rows).predict(inputs[rows], columns[~rows])[0]
        return self.outputs[rows] - columns[rows] + means.T

    def reads_as_number(self, index: int) -> bool:
        """Whether the runs plainly follow the order of an input's values, which they need not if it is categorical."""
        process, columns = self.process, self._columns[:, self.amplitudes > 0]

        def log_likelihood(each: Process) -> float:
            squares = np.sum(each.residuals(columns) ** 2, axis=0) + np.finfo(float).tiny
            return -(len(columns) * np.log(squares).mean() + each.log_determinant) / 2

        others = [-np.inf]
        for parameters in process.kernel.ignoring_order(process.parameters, index) if columns.size else ():
            with suppress(FitError):
                others.append(log_likelihood(Process(process.design, process.kernel, parameters, process.noise)))
        return bool(columns.size and log_likelihood(process) > max(others) + _PLAIN_EVIDENCE)

    def leave_one_out_scores(self, is_trimmed: bool) -> Array:
        """Q2 of each cell's warped outputs; NaN if they are all equal.

        Trimming draws the outermost run of each side in to the next: how far out it lies moves no quantile.
        """
        outputs, errors = self.outputs, self.leave_one_out.errors
        low, high = np.sort(outputs, axis=0)[[min(1, len(outputs) - 1), max(-2, -len(outputs))]]
        low, high = np.where((low < high) & is_trimmed, [low, high], [[-np.inf], [np.inf]])
        bounded = outputs.clip(low, high)
        squares = np.mean((bounded - (outputs - errors).clip(low, high)) ** 2, axis=0)
        return 1 - np.divide(squares, bounded.var(axis=0), out=np.full_like(squares, np.nan), where=self.amplitudes > 0)

    @property
    def noise_variances(self) -> Array:
        """The mean variance of each cell's noise over the runs, in the user's units. A nugget is not noise."""
        process = self.process
        if process.noise.role is Role.NUGGET or not process.noise.variance:
            return np.zeros(len(self.amplitudes))
        deviations = np.outer(np.sqrt(process.run_variances), self.amplitudes)
        low, high = (self.warp.inverse(self.outputs + side * deviations) for side in (-1, 1))
        return np.mean((high / 2 - low / 2) ** 2, axis=0)

    def regression(self, inputs: ot.Sample, outputs: ot.Sample, unit: float) -> ot.GaussianProcessRegressionResult:
        """The process of the first cell, as OpenTURNS has it: with no category, and a constant nugget.

        The inputs are as its kernel sees them, and the outputs are the warped ones times ``unit``, plus any constant.
        """
        process = self.process
        model = process.kernel.model(process.parameters)
        amplitude = unit * max(self.amplitudes[0], 1e-12)  # OpenTURNS takes no null amplitude
        if not 1e-150 < amplitude < 1e150:  # and crashes if its square is out of range
            raise OverflowError(f"Outputs of size {unit:.0e} have no variance in floating point: rescale them.")
        model.setAmplitude([amplitude])
        errors = process.run_variances
        if process.noise.role is Role.NUGGET:
            model.setNuggetFactor(model.getNuggetFactor() + process.noise.variance)
            errors = np.zeros(len(outputs))
        fitter = ot.GaussianProcessFitter(inputs, outputs, model, process.design.trend.basis)
        if errors.any():
            fitter.setNoise(errors * amplitude**2)
        fitter.setOptimizeParameters(False)
        fitter.setKeepCholeskyFactor(True)
        fitter.run()
        regression = ot.GaussianProcessRegression(fitter.getResult())
        regression.run()
        return regression.getResult()
