"""The parameters that a chain samples, their prior, and the process that they stand for."""

from typing import NamedTuple

import numpy as np

from otrmquantile._core.arrays import Array
from otrmquantile._sur.surrogate.kernels import MEDIAN_NUGGET, NUGGET_SPREAD, Kernel
from otrmquantile._sur.surrogate.noise import Noise, Role
from otrmquantile._sur.surrogate.process import Design, Process


class _LogNormal(NamedTuple):
    median: float
    spread: float  # of the logarithm


# Of the noise's variance over the process's. Smooth models have amplitudes far above their outputs' spread.
_NUGGET, _DECLARED = _LogNormal(MEDIAN_NUGGET, NUGGET_SPREAD), _LogNormal(np.exp(-8.0), 6.0)
_TILT_SPREAD = 1.0  # the noise's deviation may well grow threefold over one standard deviation of the output


class Prior:
    """A kernel's parameters; then, if the runs have noise, the logarithm of its variance over the median, and its tilt.

    ``moves`` (moves, parameters) has the directions in which a chain steps: each parameter, then all the scales.
    """

    def __init__(self, kernel: Kernel, role: Role | None, is_tilted: bool) -> None:
        self.kernel = kernel
        self.name = kernel.name if role is None else f"{kernel.name} {role.name.lower()}"
        self._role = role
        self._law = _NUGGET if role is Role.NUGGET else _DECLARED
        self._own = len(kernel.spreads)
        self._noise_spreads = []
        if role is not None:
            self._noise_spreads = [self._law.spread, _TILT_SPREAD] if is_tilted else [self._law.spread]
        spreads = np.append(kernel.spreads, self._noise_spreads)
        is_scale = np.append(kernel.is_scale, np.zeros(len(self._noise_spreads)))
        self.moves = spreads * np.vstack([np.eye(len(spreads)), is_scale])

    def log_density(self, parameters: Array) -> float:
        scores = parameters[self._own :] / self._noise_spreads
        return self.kernel.log_prior(parameters[: self._own]) - float(scores @ scores) / 2

    def process(self, parameters: Array, design: Design, earlier: Process | None = None) -> Process:
        noise = Noise()
        if self._role is not None:
            logarithm, *tilt = parameters[self._own :]
            variance = self._law.median * np.exp(logarithm)
            if design.known_variance and self.kernel.amplitude:
                variance = design.known_variance / self.kernel.amplitude**2
            noise = Noise(float(variance), self._role, tilt[0] if tilt else 0.0)
        return Process(design, self.kernel, parameters[: self._own], noise, earlier)
