"""Universal kriging at unit amplitude. It holds no outputs, so one factorisation serves any number of cells."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import blas, lapack

from otrmquantile._core.arrays import Array, Mask
from otrmquantile._sur.surrogate.input_transforms import InputTransforms
from otrmquantile._sur.surrogate.kernels import LEAST_NUGGET, FitError, Kernel
from otrmquantile._sur.surrogate.noise import Noise, Ramp, Role
from otrmquantile._sur.surrogate.trend import Trend

_PAIRS_AT_A_TIME = 2**15  # of a run and a point: their arrays then stay in the processor's cache
_ROUNDING = 1e-13  # a variance this small beside the prior's is rounding error


@dataclass(frozen=True, eq=False)
class Design:
    """The inputs of the runs, with the shape (runs, inputs), and how the kernel, the trend and the noise see them."""

    inputs: Array
    transforms: InputTransforms
    trend: Trend
    ramp: Ramp | None = None  # along which the noise may grow
    weights: Array | float = 1.0  # of the noise's variance in each run
    known_variance: float = 0.0  # of the noise at a weight of 1, in the user's units; 0 if it is not known
    is_chosen: bool = False  # whether a criterion chose some of the runs

    def taking(self, rows: Mask) -> "Design":
        if rows.all():
            return self
        return replace(self, inputs=self.inputs[rows], weights=np.broadcast_to(self.weights, len(rows))[rows])

    def heights(self, points: Array) -> Array:
        """The ramp at some points, as the kernel sees them."""
        return np.zeros(len(points)) if self.ramp is None else self.ramp(points)

    @cached_property
    def own_heights(self) -> Array:
        return self.heights(self.points)

    @cached_property
    def points(self) -> Array:
        return self.transforms(self.inputs)

    @cached_property
    def trend_values(self) -> Array:
        return self.trend(self.inputs)


class _Projection(NamedTuple):
    """The runs take ``explained.T @ explained`` off the prior covariance; the unknown trend adds its like."""

    points: Array  # (points, inputs), as the kernel sees them
    explained: Array  # (runs, points)
    trend: Array  # (functions, points)


class Process:
    """A Gaussian process given runs at a design (Rasmussen and Williams, 2006, sections 2.2 and 2.7).

    Outputs come as ``columns`` of the shape (runs, cells). What it predicts includes the nugget, and no other noise.
    ``earlier`` is a process of the same kernel and design, whose covariance is cheaper to update than to rebuild.
    """

    def __init__(
        self, design: Design, kernel: Kernel, parameters: Array, noise: Noise, earlier: "Process | None" = None
    ) -> None:
        self.design = design
        self.kernel = kernel
        self.parameters = parameters
        self.noise = noise
        self._terms: Any
        covariance, self._terms = kernel.among(parameters, design.points, earlier and earlier._terms)
        self.run_variances = noise.at(design.own_heights) * design.weights + noise.errors
        covariance.flat[:: len(covariance) + 1] += self.run_variances
        self._cholesky, failure = lapack.dpotrf(covariance.T, lower=True, overwrite_a=True)
        if failure or not math.isfinite(self._cholesky[-1, -1]):
            raise FitError("The Gaussian process cannot be fitted to the runs: their covariance is singular.")
        trend = self._whitened(design.trend_values)
        self._trend_root, log_determinant = _orthonormalising(trend)
        self._trend_axes = np.dot(trend, self._trend_root)  # orthonormal
        # Of the covariance of the runs once the trend is integrated out, as in the restricted likelihood.
        self.log_determinant = float(2 * np.log(self._cholesky.diagonal()).sum() + log_determinant)

    def at_rest(self) -> "Process":
        """The process, once it has let go of what only speeds up a chain."""
        self._terms = None
        return self

    @property
    def known_amplitude(self) -> float | None:
        """The amplitude that the user's model or noise implies, in the user's units."""
        if self.kernel.amplitude or not self.design.known_variance:
            return self.kernel.amplitude
        return float(np.sqrt(self.design.known_variance / self.noise.variance))

    def fresh_noise_at(self, points: Array) -> Array:
        """The variance of the noise in a further run at each point, beyond what the process predicts."""
        if self.noise.role is Role.NUGGET:
            return np.zeros(len(points))
        return self.noise.at(self.design.heights(self.design.transforms(points)))

    def residuals(self, columns: Array) -> Array:
        """What the trend leaves, whitened: the shape is that of the columns, and the variance the amplitude's."""
        whitened = self._whitened(columns)
        return whitened - np.dot(self._trend_axes, self._trend_axes.T @ whitened)  # matmul is slow with one function

    def predict(self, points: Array, columns: Array) -> tuple[Array, Array]:
        """The means m, with the shape (cells, points), and the standard deviation s at each point."""
        whitened = self._whitened(columns).T
        weights = np.hstack([whitened, whitened @ self._trend_axes])
        means, deviations = np.empty((len(weights), len(points))), np.empty(len(points))
        scaled, trend = self.design.transforms(points), self.design.trend(points)
        size = max(_PAIRS_AT_A_TIME // len(columns), 256)
        for first in range(0, len(points), size):
            rows = slice(first, first + size)
            projection = self._projected(scaled[rows], trend[rows])
            np.matmul(weights, np.vstack([projection.explained, projection.trend]), out=means[:, rows])
            deviations[rows] = np.sqrt(self._variances(projection))
        return means, deviations

    def covariance(self, points: Array) -> Array:
        """The conditional covariance c among the points."""
        projection = self._projection(points)
        return self._covariances(projection, projection)

    def slopes_at(self, points: Array) -> Callable[[Array], Array]:
        """How far a run at each candidate moves the mean at each point, per standard deviation of its output.

        These are the slopes b = c(x_i, x) / s(x) of Labopin-Richard and Picheny (2018), by candidate and point.
        """
        projection = self._projection(points)

        def slopes(candidates: Array) -> Array:
            own = self._projection(candidates)
            variances = self._variances(own) + self.fresh_noise_at(candidates)
            deviations = np.sqrt(np.where(variances > _ROUNDING, variances, np.inf))
            return self._covariances(own, projection) / deviations[:, None]

        return slopes

    def taking(self, rows: Mask) -> "Process":
        """The same process, given only some of its runs."""
        if rows.all():
            return self
        noise = replace(self.noise, errors=np.broadcast_to(self.noise.errors, len(rows))[rows])
        return Process(self.design.taking(rows), self.kernel, self.parameters, noise).at_rest()

    def without_nugget(self) -> "Process":
        """The same process, but its nugget is noise in the runs, which it does not predict."""
        return Process(self.design, self.kernel, self.parameters, replace(self.noise, role=Role.ERROR)).at_rest()

    def with_runs_at(self, points: Array, weight: float = 1.0) -> "Process":
        """The process given further runs, which have so many times its usual noise."""

        def extended(by_run: Array | float, usual: float) -> Array:
            return np.append(np.broadcast_to(by_run, len(self.design.inputs)), np.full(len(points), usual))

        inputs = np.vstack([self.design.inputs, points])
        design = replace(self.design, inputs=inputs, weights=extended(self.design.weights, weight))
        return Process(design, self.kernel, self.parameters, replace(self.noise, errors=extended(self.noise.errors, 0)))

    def leave_one_out(self, columns: Array) -> tuple[Array, Array]:
        """The error in predicting each run from the others, and each run's standard deviation (Dubrule, 1983)."""
        operator = self.residuals(np.eye(len(columns)))
        precisions = np.maximum(np.sum(operator**2, axis=0), np.finfo(float).tiny)
        return operator.T @ self.residuals(columns) / precisions[:, None], 1 / np.sqrt(precisions)

    def _whitened(self, columns: Array) -> Array:
        """The inverse of the Cholesky factor, times the columns. Transposed, they are in BLAS's order with no copy."""
        return (
            blas.dtrsm(1.0, self._cholesky, columns.T, side=1, lower=True, trans_a=True).T if columns.size else columns
        )

    def _projection(self, points: Array) -> _Projection:
        return self._projected(self.design.transforms(points), self.design.trend(points))

    def _projected(self, scaled: Array, trend: Array) -> _Projection:
        explained = self._whitened(self._prior(self.design.points, scaled))
        return _Projection(scaled, explained, self._trend_root.T @ trend.T - self._trend_axes.T @ explained)

    def _variances(self, projection: _Projection) -> Array:
        explained, trend = (np.einsum("ij,ij->j", x, x) for x in (projection.explained, projection.trend))
        prior = self.kernel.variances(self.parameters, projection.points)
        if self.noise.role is Role.NUGGET:
            prior = prior + self.noise.at(self.design.heights(projection.points))
        return np.maximum(prior - explained + trend, 0)

    def _covariances(self, left: _Projection, right: _Projection) -> Array:
        return self._prior(left.points, right.points) - left.explained.T @ right.explained + left.trend.T @ right.trend

    def _prior(self, left: Array, right: Array) -> Array:
        """The prior covariances between points as the kernel sees them. Only equal points share their nugget."""
        covariances = self.kernel.between(self.parameters, left, right)
        if self.noise.role is Role.NUGGET and covariances.max() >= 1:
            rows, columns = np.nonzero(covariances >= 1)
            is_equal = (left[rows] == right[columns]).all(axis=1)
            rows, columns = rows[is_equal], columns[is_equal]
            covariances[rows, columns] += self.noise.at(self.design.heights(left[rows])) + LEAST_NUGGET
        return covariances


def _orthonormalising(columns: Array) -> tuple[Array, float]:
    """The combinations of some columns that are orthonormal, and the log determinant of their Gram matrix.

    The runs may not tell every function of a basis from the others: those combinations are left out.
    """
    gram = np.dot(columns.T, columns)
    if gram.size == 0:
        return np.empty((0, 0)), 0.0
    if gram.size == 1 and gram[0, 0] > 0:  # the usual case, in a tenth of the time
        return gram**-0.5, math.log(gram[0, 0])
    squares, directions, _ = lapack.dsyev(gram)
    is_known = squares > _ROUNDING * squares[-1]
    return directions[:, is_known] / np.sqrt(squares[is_known]), float(np.log(squares[is_known]).sum())
