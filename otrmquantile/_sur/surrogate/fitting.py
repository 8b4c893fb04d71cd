"""The hyperparameters of one kernel: the likelihood, times a prior."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np
from scipy.linalg import block_diag, lapack
from scipy.optimize import minimize

from otrmquantile._core.arrays import Array
from otrmquantile._sur.surrogate.kernels import Kernel
from otrmquantile._sur.surrogate.process import FitError, Observations, Surrogate, fitting

Noise = float | Literal["estimate"]  # a variance in the user's units; 0 for none

_NOISE_MEDIAN, _NOISE_SPREAD = 0.05, 2.0  # of its standard deviation, in those of the outputs
_AMPLITUDE_SPREAD = 5.0
_BOUND = 6.0
_STEP = 1e-3  # of the differences: the likelihood of a smooth kernel has only a few exact digits
_IMPOSSIBLE = 1e10


class Posterior:
    """Its argument holds the kernel's logarithms, then those of the amplitude and of the noise if they are sought."""

    def __init__(self, kernel: Kernel, runs: Observations, noise: Noise) -> None:
        self.kernel, self.runs, self._noise = kernel, runs, noise
        self._seeks_amplitude = kernel.fixed_amplitude is None and bool(noise)
        spreads = [_AMPLITUDE_SPREAD] * self._seeks_amplitude + [_NOISE_SPREAD] * (noise == "estimate")
        self._precision = np.linalg.inv(block_diag(kernel.prior_covariance, np.diag(np.square(spreads))))
        self._kernel_size = len(kernel.is_scale)
        self.size = self._kernel_size + len(spreads)
        self.name = f"{kernel.name} {spreads}"

    def start(self, log_scale: float) -> Array:
        return np.append(log_scale * self.kernel.is_scale, np.zeros(self.size - self._kernel_size))

    def cost(self, logarithms: Array) -> float:
        """Minus the log-density."""
        try:
            with np.errstate(all="ignore"):
                cost = 0.5 * logarithms @ self._precision @ logarithms - self._likelihood(logarithms)
        except FitError:
            return _IMPOSSIBLE
        return float(cost) if abs(cost) < _IMPOSSIBLE else _IMPOSSIBLE

    def _likelihood(self, logarithms: Array) -> float:
        """At the best trend and, unless it is given, the best amplitude. Several columns of outputs give their mean."""
        runs, (amplitude, noise) = self.runs, self._amplitude_and_noise(logarithms)
        with fitting():
            model = self.kernel.model(logarithms[: self._kernel_size], amplitude)
        cholesky = runs.cholesky(model, noise)
        whitened = lapack.dtrtrs(cholesky, np.column_stack([runs.trend_values, runs.outputs]), lower=True)[0]
        trend, outputs = whitened[:, : runs.trend.size], whitened[:, runs.trend.size :]
        if runs.trend.size == 1:  # the usual case, for which least squares would take half of the time
            outputs = outputs - trend @ (trend.T @ outputs) / (trend.T @ trend)
        elif runs.trend.size:
            outputs = outputs - trend @ np.linalg.lstsq(trend, outputs, rcond=None)[0]
        squares = np.sum(outputs**2, axis=0)
        misfit = squares if amplitude else len(outputs) * np.log(squares / len(outputs))
        return float(-np.log(cholesky.diagonal()).sum() - 0.5 * misfit.mean())

    def descend(self, start: Array, iterations: int) -> Array:
        if self.size == 0 or self.cost(start) == _IMPOSSIBLE:
            return start
        options = {"eps": _STEP, "maxiter": iterations, "maxls": 6, "gtol": 0.1, "ftol": 1e-4}
        return minimize(self.cost, start, method="L-BFGS-B", bounds=[(-_BOUND, _BOUND)] * self.size, options=options).x

    def surrogate(self, logarithms: Array) -> Surrogate:
        amplitude, noise = self._amplitude_and_noise(logarithms)
        model = self.kernel.model(logarithms[: self._kernel_size], amplitude)
        return Surrogate(self.runs, model, noise, factor=1.0 if amplitude else None)

    def _amplitude_and_noise(self, logarithms: Array) -> tuple[float | None, float]:
        unit, fixed = self.runs.unit, self.kernel.fixed_amplitude
        amplitude = float(np.exp(logarithms[self._kernel_size])) if self._seeks_amplitude else fixed and fixed / unit
        if self._noise == "estimate":
            return amplitude, float(_NOISE_MEDIAN * np.exp(logarithms[-1])) ** 2
        return amplitude, self._noise / unit / unit


@dataclass(frozen=True, eq=False)
class Fit:
    posterior: Posterior
    logarithms: Array
    cost: float
    fallback: Array

    @staticmethod
    def best(posterior: Posterior, starts: Sequence[Array], iterations: int) -> "Fit":
        """If the fit fails, the first start stands: the last good hyperparameters, if there are any."""
        ends = [posterior.descend(start, iterations) if iterations else start for start in starts]
        return min((Fit(posterior, end, posterior.cost(end), starts[0]) for end in ends), key=lambda fit: fit.cost)

    @cached_property
    def surrogate(self) -> Surrogate:
        try:
            return self.posterior.surrogate(self.logarithms)
        except FitError:
            return self.posterior.surrogate(self.fallback)
