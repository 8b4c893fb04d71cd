"""One draw from the posterior: a Gaussian process, with a warp and an amplitude for each cell."""

from dataclasses import dataclass, replace

import numpy as np
import openturns as ot

from otrmquantile._core.arrays import Array, Indices
from otrmquantile._sur.surrogate.process import Process
from otrmquantile._sur.surrogate.warps import Warp

POOR_SCORE = 0.3  # with a lower Q2, a process takes less than a sixth off the error of guessing the mean
_REACH, _HALVINGS = 20.0, 48  # 2e8 standard deviations of the runs, and down to their rounding


@dataclass(frozen=True, eq=False)
class Member:
    """One Gaussian process from the posterior, which predicts the warped outputs.

    Its arrays have a value for each cell, unless they say otherwise.
    """

    process: Process
    outputs: Array  # (runs, cells), warped
    amplitudes: Array
    freedoms: Indices  # the degrees of freedom behind the amplitudes
    warp: Warp
    floor: Array  # in the user's units; infinite unless runs share it
    ceiling: Array

    def predict(self, points: Array) -> tuple[Array, Array]:
        """The means m and the standard deviations s, with the shape (cells, points)."""
        means, deviations = self.process.predict(points, self.outputs)
        return means, self.amplitudes[:, None] * deviations

    def outcomes(self, points: Array, scores: Array) -> Array:
        """m + s Z, for a normal score Z at each point: a sample of each cell's predictive law."""
        means, deviations = self.process.predict(points, self.outputs)
        means += np.outer(self.amplitudes, deviations * scores)
        return means

    def in_user_units(self, warped: Array) -> Array:
        """Warped values as the user would see them. The cell is the last axis."""
        return self.bounded(self.warp.inverse(warped))

    def warped(self, values: Array) -> Array:
        """For each cell, the greatest warped value that is not above a value in the user's units, by bisection."""
        low, high = np.full((2, len(values)), [[-_REACH], [_REACH]])
        for _ in range(_HALVINGS):
            middle = (low + high) / 2
            is_above = self.in_user_units(np.sinh(middle)) > values
            low, high = np.where(is_above, low, middle), np.where(is_above, middle, high)
        return np.sinh(low)

    def slopes(self, warped: Array) -> Array:
        """The user's units in one of the warped outputs, over a tenth of their standard deviation on either side."""
        return (self.in_user_units(warped + 0.1) - self.in_user_units(warped - 0.1)) / 0.2

    def bounded(self, values: Array) -> Array:
        return np.clip(values, self.floor, self.ceiling)

    def with_pending_runs(self, points: Array) -> "Member":
        """The member as if runs at the points had returned the mean: m stays, and s falls as it will."""
        if len(points) == 0:
            return self
        outputs = np.vstack([self.outputs, self.predict(points)[0].T])
        return replace(self, process=self.process.with_runs_at(points, self.process.noise), outputs=outputs)

    def leave_one_out(self) -> tuple[Array, Array]:
        """The errors in predicting each run from the others, and the same over their predicted size: (runs, cells)."""
        errors, deviations = self.process.leave_one_out(self.outputs)
        sizes = deviations[:, None] * self.amplitudes
        return errors, np.divide(errors, sizes, out=np.zeros_like(errors), where=sizes > 0)

    def leave_one_out_scores(self, is_trimmed: bool) -> Array:
        """Q2 of each cell's warped outputs; NaN if they are all equal.

        Trimming draws the outermost run of each side in to the next: how far out it lies moves no quantile.
        """
        outputs, errors = self.outputs, self.leave_one_out()[0]
        low, high = np.sort(outputs, axis=0)[[min(1, len(outputs) - 1), max(-2, -len(outputs))]]
        low, high = np.where((low < high) & is_trimmed, [low, high], [[-np.inf], [np.inf]])
        bounded = outputs.clip(low, high)
        squares = np.mean((bounded - (outputs - errors).clip(low, high)) ** 2, axis=0)
        return 1 - np.divide(squares, bounded.var(axis=0), out=np.full_like(squares, np.nan), where=self.amplitudes > 0)

    @property
    def noise_variances(self) -> Array:
        """The variance of each cell's noise, in the user's units. Noisy outputs are not warped."""
        if not self.process.noise:
            return np.zeros(len(self.amplitudes))
        return (np.sqrt(self.process.noise) * self.amplitudes * self.warp.plain_unit) ** 2

    def regression(self, inputs: ot.Sample, outputs: ot.Sample, unit: float) -> ot.GaussianProcessRegressionResult:
        """The process of the first cell, as OpenTURNS has it.

        The inputs are as its kernel sees them, and the outputs are the warped ones times ``unit``, plus any constant.
        """
        process = self.process
        model = process.kernel.model(process.parameters)
        amplitude = unit * max(self.amplitudes[0], 1e-12)  # OpenTURNS takes no null amplitude
        if not 1e-150 < amplitude < 1e150:  # and crashes if its square is out of range
            raise OverflowError(f"Outputs of size {unit:.0e} have no variance in floating point: rescale them.")
        model.setAmplitude([amplitude])
        fitter = ot.GaussianProcessFitter(inputs, outputs, model, process.design.trend.basis)
        if process.noise:
            fitter.setNoise([process.noise * amplitude**2] * len(outputs))
        fitter.setOptimizeParameters(False)
        fitter.setKeepCholeskyFactor(True)
        fitter.run()
        regression = ot.GaussianProcessRegression(fitter.getResult())
        regression.run()
        return regression.getResult()
