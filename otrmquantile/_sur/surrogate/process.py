"""OpenTURNS' Gaussian process, and the conditioning that it does not offer."""

import copy
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import openturns as ot
from scipy.linalg import solve_triangular

from otrmquantile._core.arrays import Array
from otrmquantile._core.conversions import to_sample
from otrmquantile._openturns.signals import unwrapping_stops
from otrmquantile._sur.isolation import isolated
from otrmquantile._sur.surrogate.calibration import Calibration
from otrmquantile._sur.surrogate.trend import Trend

_POINTS_AT_A_TIME = 1024


class FitError(RuntimeError):
    """OpenTURNS could not fit the process."""


@contextmanager
def fitting() -> Iterator[None]:
    """OpenTURNS raises many types, and Ctrl-C as one of them."""
    try:
        with unwrapping_stops():
            yield
    except (RuntimeError, TypeError, ValueError) as error:
        raise FitError(f"The Gaussian process cannot be fitted to the runs: {error}") from error


@dataclass(frozen=True, eq=False)
class Observations:
    """The successful runs. Outputs are centred and reduced, and so is all that is computed from them."""

    inputs: Array
    outputs: Array
    offset: float
    unit: float
    trend: Trend

    @staticmethod
    def of(inputs: Array, outputs: Array, trend: Trend) -> "Observations":
        offset = float(np.median(outputs)) if trend.has_constant else 0.0
        largest = np.abs(outputs - offset).max()
        # In two steps, so that no square overflows.
        unit = float(largest * (np.std((outputs - offset) / largest) or 1.0)) if largest else 1.0
        return Observations(inputs, (outputs - offset) / unit, offset, unit, trend)

    def in_user_units(self, values: Array) -> Array:
        return self.offset + self.unit * values

    def fitter(self, model: ot.CovarianceModel, noise: float) -> ot.GaussianProcessFitter:
        outputs = to_sample(self.outputs[:, None])
        fitter = ot.GaussianProcessFitter(to_sample(self.inputs), outputs, model, self.trend.basis)
        if noise:
            fitter.setNoise([noise] * len(self.outputs))
        return fitter


def _conditioned(fitter: ot.GaussianProcessFitter) -> ot.GaussianProcessFitterResult:
    fitter.setOptimizeParameters(False)
    fitter.setKeepCholeskyFactor(True)
    fitter.run()
    return fitter.getResult()


class Surrogate:
    """Universal kriging with the covariance ``factor * model``. With no factor, the runs estimate it."""

    def __init__(self, runs: Observations, model: ot.CovarianceModel, noise: float, factor: float | None) -> None:
        self.runs, self.model, self.noise = runs, model, noise
        self._design = to_sample(runs.inputs)
        with fitting():
            result = _conditioned(runs.fitter(model, noise))
            cholesky = np.array(result.getCholeskyFactor())
            self._whitening = solve_triangular(cholesky, np.eye(len(cholesky)), lower=True)
        self._coefficients = np.array(result.getTrendCoefficients())
        self._residuals = np.array(result.getStandardizedOutput())
        self._whitened_trend = self._whitening @ runs.trend(runs.inputs)
        # The pseudo-inverse, as the runs may not tell every function of the basis from the others.
        self._trend_root = np.linalg.pinv(np.linalg.qr(self._whitened_trend, mode="r"))
        freedom = max(len(runs.outputs) - runs.trend.size, 1)
        self.factor = float(self._residuals @ self._residuals / freedom) if factor is None else factor

    def predict(self, points: Array) -> tuple[Array, Array]:
        """The mean m and the standard deviation s of the noise-free response."""
        mean, deviation = np.empty((2, len(points)))
        for first in range(0, len(points), _POINTS_AT_A_TIME):
            rows = slice(first, first + _POINTS_AT_A_TIME)
            terms = self._terms(points[rows])
            mean[rows], deviation[rows] = terms.mean, np.sqrt(self._variance(terms))
        return mean, deviation

    def predict_calibrated(self, points: Array) -> tuple[Array, Array]:
        """The mean, and kappa s."""
        mean, deviation = self.predict(points)
        return mean, self.calibration.factor(mean) * deviation

    @cached_property
    def calibration(self) -> Calibration:
        return Calibration(self.runs.outputs, *self.leave_one_out())

    def uncalibrated(self) -> "Surrogate":
        """The same, with kappa at 1."""
        twin, ones = copy.copy(self), np.ones(len(self.runs.outputs))
        twin.calibration = Calibration(self.runs.outputs, ones, ones)
        return twin

    def covariance(self, points: Array) -> Array:
        """The conditional covariance c among the points."""
        terms = self._terms(points)
        return self._covariance(terms, terms)

    def slopes_at(self, points: Array) -> Callable[[Array], Array]:
        """For each candidate, a row of b: how a run there moves the means at the points, per standard deviation."""
        terms = self._terms(points)

        def slopes(candidates: Array) -> Array:
            others = self._terms(candidates)
            variance = self._variance(others) + self.noise
            # At a run, the variance is rounding error alone.
            is_open = variance > 1e-12 * self.factor * self.model.getAmplitude()[0] ** 2
            return self._covariance(others, terms) / np.sqrt(np.where(is_open, variance, np.inf))[:, None]

        return slopes

    def believing(self, points: Array) -> "Surrogate":
        """As if runs at the points had returned the mean: m stays, and s falls as it will."""
        if len(points) == 0:
            return self
        inputs, outputs = np.vstack([self.runs.inputs, points]), np.append(self.runs.outputs, self.predict(points)[0])
        believer = Surrogate(replace(self.runs, inputs=inputs, outputs=outputs), self.model, self.noise, self.factor)
        believer.calibration = self.calibration  # imagined runs say nothing of its accuracy
        return believer

    def leave_one_out(self) -> tuple[Array, Array]:
        """The error in predicting each run from the others, and its standard deviation (Dubrule, 1983)."""
        trend_part = self._whitening.T @ (self._whitened_trend @ self._trend_root)
        precision = np.sum(self._whitening**2, axis=0) - np.sum(trend_part**2, axis=1)
        precision = np.maximum(precision, 1e-300)
        return self._whitening.T @ self._residuals / precision, np.sqrt(self.factor / precision)

    @isolated()
    def regression(self, input_names: list[str], output_name: str) -> ot.GaussianProcessRegressionResult:
        """The same process in the user's units."""
        runs = self.runs
        model = ot.CovarianceModel(self.model.getImplementation())
        amplitude = model.getAmplitude()[0] * runs.unit * max(np.sqrt(self.factor), 1e-12)
        if not 1e-150 < amplitude < 1e150:  # OpenTURNS would crash
            raise OverflowError(f"Outputs of size {runs.unit:.0e} have no variance in floating point: rescale them.")
        model.setAmplitude([amplitude])
        outputs = to_sample(runs.in_user_units(runs.outputs)[:, None], [output_name])
        fitter = ot.GaussianProcessFitter(to_sample(runs.inputs, input_names), outputs, model, runs.trend.basis)
        if self.noise:
            fitter.setNoise([self.noise * runs.unit**2] * len(runs.outputs))
        algorithm = ot.GaussianProcessRegression(_conditioned(fitter))
        algorithm.run()
        return algorithm.getResult()

    def _terms(self, points: Array) -> "_Terms":
        sample, trend = to_sample(points), self.runs.trend(points)
        explained = np.asarray(self.model.computeCrossCovariance(sample, self._design)) @ self._whitening.T
        mean = trend @ self._coefficients + explained @ self._residuals
        return _Terms(sample, mean, explained, (trend - explained @ self._whitened_trend) @ self._trend_root)

    def _variance(self, terms: "_Terms") -> Array:
        distinct = terms.points[:1] if self.model.isStationary() else terms.points
        prior = np.array([self.model.computeAsScalar(point, point) for point in distinct])
        variance = prior - np.einsum("ij,ij->i", terms.explained, terms.explained) + np.sum(terms.trend**2, axis=1)
        return self.factor * np.maximum(variance, 0)

    def _covariance(self, left: "_Terms", right: "_Terms") -> Array:
        prior = np.asarray(self.model.computeCrossCovariance(left.points, right.points))
        return self.factor * (prior - left.explained @ right.explained.T + left.trend @ right.trend.T)


@dataclass(frozen=True, eq=False)
class _Terms:
    """The runs take ``explained @ explained.T`` off the prior covariance; the unknown trend adds its like."""

    points: ot.Sample
    mean: Array
    explained: Array
    trend: Array
