"""The hyperparameters of one kernel: OpenTURNS' likelihood, times a prior."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Literal

import numpy as np
import openturns as ot
from scipy.linalg import block_diag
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
        self.kernel, self._runs, self._noise = kernel, runs, noise
        self._seeks_amplitude = kernel.fixed_amplitude is None and bool(noise)
        spreads = [_AMPLITUDE_SPREAD] * self._seeks_amplitude + [_NOISE_SPREAD] * (noise == "estimate")
        self._precision = np.linalg.inv(block_diag(kernel.prior_covariance, np.diag(np.square(spreads))))
        self._kernel_size = len(kernel.is_scale)
        self.size = self._kernel_size + len(spreads)
        self.name = f"{kernel.name} {spreads}"
        self._likelihood = lru_cache(1)(self._likelihood_function)

    def start(self, log_scale: float) -> Array:
        return np.append(log_scale * self.kernel.is_scale, np.zeros(self.size - self._kernel_size))

    def cost(self, logarithms: Array) -> float:
        """Minus the log-density."""
        own = logarithms[: self._kernel_size]
        try:
            with fitting():
                function = self._likelihood(*self._amplitude_and_noise(logarithms))
                likelihood = function(self.kernel.values(own).tolist())[0]
        except FitError:
            return _IMPOSSIBLE
        cost = 0.5 * logarithms @ self._precision @ logarithms - likelihood
        return float(cost) if abs(cost) < _IMPOSSIBLE else _IMPOSSIBLE

    def descend(self, start: Array, iterations: int) -> Array:
        if self.size == 0 or self.cost(start) == _IMPOSSIBLE:
            return start
        options = {"eps": _STEP, "maxiter": iterations, "maxls": 6, "gtol": 0.1, "ftol": 1e-4}
        return minimize(self.cost, start, method="L-BFGS-B", bounds=[(-_BOUND, _BOUND)] * self.size, options=options).x

    def surrogate(self, logarithms: Array) -> Surrogate:
        amplitude, noise = self._amplitude_and_noise(logarithms)
        model = self.kernel.model(logarithms[: self._kernel_size], amplitude)
        return Surrogate(self._runs, model, noise, factor=1.0 if amplitude else None)

    def _amplitude_and_noise(self, logarithms: Array) -> tuple[float | None, float]:
        unit, fixed = self._runs.unit, self.kernel.fixed_amplitude
        amplitude = float(np.exp(logarithms[self._kernel_size])) if self._seeks_amplitude else fixed and fixed / unit
        if self._noise == "estimate":
            return amplitude, float(_NOISE_MEDIAN * np.exp(logarithms[-1])) ** 2
        return amplitude, self._noise / unit / unit

    def _likelihood_function(self, amplitude: float | None, noise: float) -> ot.Function:
        model = self.kernel.model(np.zeros(self._kernel_size), amplitude)
        # The function points into its fitter without owning it, and would crash once that was freed.
        self._fitter = self._runs.fitter(model, noise)
        return self._fitter.getReducedLogLikelihoodFunction()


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
