"""Universal kriging at unit amplitude. It holds no outputs, so one factorisation serves any number of cells."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import blas, lapack

from otrmquantile._core.arrays import Array
from otrmquantile._sur.surrogate.input_transforms import InputTransforms
from otrmquantile._sur.surrogate.kernels import FitError, Kernel
from otrmquantile._sur.surrogate.trend import Trend

_PAIRS_AT_A_TIME = 2**15  # of a run and a point: their arrays then stay in the processor's cache
_ROUNDING = 1e-13  # a variance this small beside the prior's is rounding error


@dataclass(frozen=True, eq=False)
class Design:
    """The inputs of the runs, with the shape (runs, inputs), and how the kernel and the trend see them."""

    inputs: Array
    transforms: InputTransforms
    trend: Trend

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

    Outputs come as ``columns`` of the shape (runs, cells). ``noise`` is a variance, for all runs or for each.
    ``earlier`` is a process of the same kernel and design, whose covariance is cheaper to update than to rebuild.
    """

    def __init__(
        self,
        design: Design,
        kernel: Kernel,
        parameters: Array,
        noise: Any = 0.0,
        earlier: "Process | None" = None,
    ) -> None:
        self.design = design
        self.kernel = kernel
        self.parameters = parameters
        self.noise = noise
        self._terms: Any
        covariance, self._terms = kernel.among(parameters, design.points, earlier and earlier._terms)
        covariance.flat[:: len(covariance) + 1] += noise
        self._cholesky, failure = lapack.dpotrf(covariance.T, lower=True, overwrite_a=True)
        if failure or not np.isfinite(self._cholesky[-1, -1]):
            raise FitError("The Gaussian process cannot be fitted to the runs: their covariance is singular.")
        trend = self._whitened(design.trend_values)
        # The runs may not tell every function of the basis from the others: those combinations are left out.
        squares, directions, _ = lapack.dsyev(trend.T @ trend) if trend.size else (np.empty(0), np.empty((0, 0)), 0)
        is_known = squares > _ROUNDING * squares[-1:]
        self._trend_root = directions[:, is_known] / np.sqrt(squares[is_known])
        self._trend_axes = trend @ self._trend_root  # orthonormal
        # Of the covariance of the runs once the trend is integrated out, as in the restricted likelihood.
        self.log_determinant = float(2 * np.log(self._cholesky.diagonal()).sum() + np.log(squares[is_known]).sum())

    def residuals(self, columns: Array) -> Array:
        """What the trend leaves, whitened: the shape is that of the columns, and the variance the amplitude's."""
        whitened = self._whitened(columns)
        return whitened - np.dot(self._trend_axes, self._trend_axes.T @ whitened)  # matmul is slow with one function

    def predict(self, points: Array, columns: Array) -> tuple[Array, Array]:
        """The means m, with the shape (cells, points), and the standard deviation s at each point, without noise."""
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

    def slopes_at(self, points: Array, noise: float) -> Callable[[Array], Array]:
        """How far a run at each candidate moves the mean at each point, per standard deviation of its output.

        These are the slopes b = c(x_i, x) / s(x) of Labopin-Richard and Picheny (2018), by candidate and point.
        ``noise`` is that of the new run.
        """
        projection = self._projection(points)

        def slopes(candidates: Array) -> Array:
            own = self._projection(candidates)
            variances = self._variances(own) + noise
            deviations = np.sqrt(np.where(variances > _ROUNDING, variances, np.inf))
            return self._covariances(own, projection) / deviations[:, None]

        return slopes

    def at(self, inputs: Array) -> "Process":
        """The same process, given runs at other inputs."""
        if np.array_equal(inputs, self.design.inputs):
            return self
        return Process(replace(self.design, inputs=inputs), self.kernel, self.parameters, self.noise)

    def with_runs_at(self, points: Array, noise: Any) -> "Process":
        """The process given further runs. ``noise`` is that of the old and the new runs."""
        design = replace(self.design, inputs=np.vstack([self.design.inputs, points]))
        return Process(design, self.kernel, self.parameters, noise)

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
        explained = self._whitened(self.kernel.between(self.parameters, self.design.points, scaled))
        return _Projection(scaled, explained, self._trend_root.T @ trend.T - self._trend_axes.T @ explained)

    def _variances(self, projection: _Projection) -> Array:
        explained, trend = (np.einsum("ij,ij->j", x, x) for x in (projection.explained, projection.trend))
        return np.maximum(self.kernel.variances(self.parameters, projection.points) - explained + trend, 0)

    def _covariances(self, left: _Projection, right: _Projection) -> Array:
        prior = self.kernel.between(self.parameters, left.points, right.points)
        return prior - left.explained.T @ right.explained + left.trend.T @ right.trend
