"""Kriging with OpenTURNS' covariance models, and the conditioning that its own process does not offer."""

import copy
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import openturns as ot
from scipy.linalg import lapack

from otrmquantile._core.arrays import Array
from otrmquantile._core.conversions import to_sample
from otrmquantile._openturns.signals import unwrapping_stops
from otrmquantile._sur.surrogate.calibration import Calibration
from otrmquantile._sur.surrogate.scales import InputScales, Scale
from otrmquantile._sur.surrogate.trend import Trend

FAR = 1e4  # standard deviations of the outputs
_POINTS_AT_A_TIME = 1024
_PLAIN_INPUTS, _PLAIN_OUTPUT = InputScales(), Scale()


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
    """Successful runs. Outputs are on their scale, centred and reduced, and so is all that is computed from them."""

    inputs: Array
    outputs: Array
    offset: float
    unit: float
    trend: Trend
    input_scales: InputScales = _PLAIN_INPUTS
    scale: Scale = _PLAIN_OUTPUT
    doubts: Array | float = 0.0  # a variance for each run, beside the noise

    @staticmethod
    def of(
        inputs: Array,
        outputs: Array,
        trend: Trend,
        input_scales: InputScales = _PLAIN_INPUTS,
        scale: Scale = _PLAIN_OUTPUT,
    ) -> "Observations":
        outputs = scale(outputs)
        offset = float(np.median(outputs)) if trend.has_constant else 0.0
        largest = np.abs(outputs - offset).max()
        # In two steps, so that no square overflows.
        unit = float(largest * (np.std((outputs - offset) / largest) or 1.0)) if largest else 1.0
        return Observations(inputs, (outputs - offset) / unit, offset, unit, trend, input_scales, scale)

    def in_user_units(self, values: Array) -> Array:
        return self.scale.inverse(self.offset + self.unit * values)

    def reduced(self, values: Array) -> Array:
        return (self.scale(values) - self.offset) / self.unit

    @cached_property
    def design(self) -> ot.Sample:
        return to_sample(self.input_scales(self.inputs))

    @cached_property
    def trend_values(self) -> Array:
        return self.trend(self.inputs)

    def cholesky(self, model: ot.CovarianceModel, noise: float) -> Array:
        """Of the covariance of the runs."""
        with fitting():
            covariance = np.array(model.discretize(self.design))
        covariance.flat[:: len(covariance) + 1] += noise + self.doubts
        factor, failure = lapack.dpotrf(covariance, lower=True, clean=True)
        if failure or not np.isfinite(factor[-1, -1]):
            raise FitError("The Gaussian process cannot be fitted to the runs: their covariance is singular.")
        return factor


def _conditioned(fitter: ot.GaussianProcessFitter) -> ot.GaussianProcessFitterResult:
    fitter.setOptimizeParameters(False)
    fitter.setKeepCholeskyFactor(True)
    fitter.run()
    return fitter.getResult()


class Fence(NamedTuple):
    """Beyond it lies another regime: a higher one if the side is 1, a lower one if it is -1."""

    classifier: "Surrogate"  # positive where the output is above the cut
    side: int


class Surrogate:
    """Universal kriging with the covariance ``factor * model``. With no factor, the runs estimate it."""

    def __init__(self, runs: Observations, model: ot.CovarianceModel, noise: float, factor: float | None) -> None:
        self.runs, self.model, self.noise = runs, model, noise
        self.fences: tuple[Fence, ...] = ()
        self._whitening = lapack.dtrtri(runs.cholesky(model, noise), lower=True)[0]
        self._log_determinant = -2 * np.log(self._whitening.diagonal()).sum()
        self._whitened_trend = self._whitening @ runs.trend_values
        # The pseudo-inverse, as the runs may not tell every function of the basis from the others.
        self._trend_root = np.linalg.pinv(np.linalg.qr(self._whitened_trend, mode="r"))
        self._coefficients, self._residuals = self.regressed(runs.outputs)
        freedom = max(len(runs.outputs) - runs.trend.size, 1)
        self.factor = float(np.mean(np.sum(self._residuals**2, axis=0)) / freedom) if factor is None else factor

    def regressed(self, outputs: Array) -> tuple[Array, Array]:
        """The coefficients of the trend, and the whitened residuals."""
        whitened = self._whitening @ outputs
        coefficients = self._trend_root @ ((self._whitened_trend @ self._trend_root).T @ whitened)
        return coefficients, whitened - self._whitened_trend @ coefficients

    def fenced(self, fences: tuple[Fence, ...]) -> "Surrogate":
        twin = copy.copy(self)
        twin.fences = fences
        return twin

    def predict(self, points: Array) -> tuple[Array, Array]:
        """The mean m and the standard deviation s of the noise-free response. Another regime is surely FAR away."""
        mean, deviation = self.predict_within(points)
        for classifier, side in self.fences:
            depth = side * classifier.predict_within(points)[0]
            mean, deviation = np.where(depth > 0, side * (FAR + depth), mean), np.where(depth > 0, 0.0, deviation)
        return mean, deviation

    def predict_within(self, points: Array) -> tuple[Array, Array]:
        """As if there were no fence."""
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
        runs = replace(
            self.runs,
            inputs=np.vstack([self.runs.inputs, points]),
            outputs=np.append(self.runs.outputs, self.predict_within(points)[0]),
            doubts=np.append(np.broadcast_to(self.runs.doubts, len(self.runs.inputs)), np.zeros(len(points))),
        )
        believer = Surrogate(runs, self.model, self.noise, self.factor)
        believer.fences = tuple(Fence(classifier.believing(points), side) for classifier, side in self.fences)
        believer.calibration = self.calibration  # imagined runs say nothing of its accuracy
        return believer

    def leave_one_out(self) -> tuple[Array, Array]:
        """The error in predicting each run from the others, and its standard deviation (Dubrule, 1983)."""
        return self._whitening.T @ self._residuals / self._precisions, np.sqrt(self.factor / self._precisions)

    @cached_property
    def _precisions(self) -> Array:
        trend_part = self._whitening.T @ (self._whitened_trend @ self._trend_root)
        return np.maximum(np.sum(self._whitening**2, axis=0) - np.sum(trend_part**2, axis=1), 1e-300)

    # Other columns of outputs at the same runs may share the correlation. Each has its own trend and factor.

    def factors_of(self, columns: Array) -> Array:
        return np.sum(self.regressed(columns)[1] ** 2, axis=0) / max(len(columns) - self.runs.trend.size, 1) + 1e-300

    def misfits_of(self, columns: Array) -> Array:
        """Minus twice the log-likelihoods, but for a constant."""
        return self._log_determinant + len(columns) * np.log(self.factors_of(columns))

    def leave_one_out_of(self, columns: Array) -> tuple[Array, Array]:
        precisions = self._precisions[:, None]
        return self._whitening.T @ self.regressed(columns)[1] / precisions, np.sqrt(
            self.factors_of(columns) / precisions
        )

    def weights_at(self, points: Array) -> Array:
        """What multiplies a column to give its means, with a row for each point."""
        coefficients, residuals = self.regressed(np.eye(len(self.runs.inputs)))
        return self.runs.trend(points) @ coefficients + self._terms(points).explained @ residuals

    def regression(self, input_names: list[str], output_name: str) -> ot.GaussianProcessRegressionResult:
        """The same process in the user's units. Its scales must be the plain ones."""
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
        sample, trend = to_sample(self.runs.input_scales(points)), self.runs.trend(points)
        explained = np.asarray(self.model.computeCrossCovariance(sample, self.runs.design)) @ self._whitening.T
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
