"""Sampling the posterior of one kernel, by Metropolis steps within a Gibbs sampler (Tierney, 1994)."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from otrmquantile._core.arrays import Array
from otrmquantile._sur.surrogate.kernels import FitError, Kernel
from otrmquantile._sur.surrogate.likelihood import Likelihood
from otrmquantile._sur.surrogate.method import Method
from otrmquantile._sur.surrogate.process import Design, Process

# Of the variance of the noise over the process's. Smooth models have amplitudes far above their outputs' spread.
_MEDIAN_NOISE, _NOISE_SPREAD = np.exp(-8.0), 6.0
# A step grows when it is taken and shrinks when it is not, so that 0.43 are taken: the best rate in one dimension.
_FIRST_STEP, _LONGEST_STEP, _GROWTH, _SHRINKAGE = 0.6, 3.0, 1.12, 0.92
_ATTEMPTS = 12  # at a first state whose covariance is not singular


@dataclass(frozen=True)
class ChainState:
    """All that a chain hands on from one run to the next, in types that JSON keeps exactly."""

    parameters: list[float]  # the kernel's, then the logarithm of the noise over its median if there is noise
    steps: list[float]  # for each move, in standard deviations of the prior
    input_transforms: str = ""  # their names
    runs: int = 0  # the number that it was last sampled on
    weight: float = 0.0  # that of its kernel


class Draw(NamedTuple):
    """Where a chain stood after one sweep."""

    kernel: Kernel
    state: ChainState
    log_posterior: float


def first_state(kernel: Kernel, method: Method) -> ChainState:
    """The state at the prior's median."""
    moves = _moves(kernel, method)
    return ChainState([0.0] * moves.shape[1], [_FIRST_STEP] * len(moves))


def process_at(
    kernel: Kernel, parameters: Array, design: Design, method: Method, earlier: Process | None = None
) -> Process:
    """The process at the parameters of a chain."""
    if not method.noise:
        return Process(design, kernel, parameters, 0.0, earlier)
    if method.known_noise and kernel.amplitude:
        noise = method.known_noise / kernel.amplitude**2
    else:
        noise = _MEDIAN_NOISE * np.exp(parameters[-1])
    return Process(design, kernel, parameters[:-1], float(noise), earlier)


def _moves(kernel: Kernel, method: Method) -> Array:
    """The directions in which a chain moves, (moves, parameters): each parameter alone, then all the scales."""
    spreads, is_scale = kernel.spreads, kernel.is_scale
    if method.noise:
        spreads, is_scale = np.append(spreads, _NOISE_SPREAD), np.append(is_scale, False)
    return spreads * np.vstack([np.eye(len(spreads)), is_scale])


class Chain:
    """A Markov chain for one kernel.

    A sweep draws the transforms of the inputs and each cell's warp, then makes each move. Several cells count by their
    mean log-likelihood: they are too much alike to count as independent evidence. ``designs`` has the same runs under
    each candidate transform of the inputs, by name.
    """

    def __init__(
        self,
        kernel: Kernel,
        state: ChainState,
        designs: dict[str, Design],
        likelihood: Likelihood,
        method: Method,
        rng: np.random.Generator,
    ) -> None:
        self.kernel = kernel
        self._designs = designs
        self._likelihood = likelihood
        self._method = method
        self._rng = rng
        self._parameters = np.array(state.parameters)
        self._steps = np.array(state.steps)
        self._state = state if state.input_transforms in designs else replace(state, input_transforms="")
        self._moves = _moves(kernel, method)
        self._process = self._first_process()

    def sweep(self) -> Draw:
        self._move_input_transforms()
        likelihood, design = self._likelihood, self._process.design
        columns, log_priors = likelihood.with_warps(likelihood.drawn_warps(self._process, self._rng))

        def log_posterior(parameters: Array, process: Process) -> float:
            return self._log_prior(parameters) + likelihood.log_likelihoods(process, columns).sum() / likelihood.count

        current = log_posterior(self._parameters, self._process)
        jumps = self._steps * self._rng.standard_normal(len(self._steps))
        for index, threshold in enumerate(np.log(self._rng.random(len(jumps)))):
            parameters = self._parameters + jumps[index] * self._moves[index]
            process = self._process_or_none(parameters, design, self._process)
            if process and (proposed := log_posterior(parameters, process)) - current > threshold:
                self._parameters, self._process, current = parameters, process, proposed
                self._steps[index] = min(self._steps[index] * _GROWTH, _LONGEST_STEP)
            else:
                self._steps[index] *= _SHRINKAGE
        self._state = replace(
            self._state, parameters=self._parameters.tolist(), steps=self._steps.tolist(), runs=len(likelihood.rows)
        )
        return Draw(self.kernel, self._state, current + float(log_priors.mean()))

    def _move_input_transforms(self) -> None:
        """A move with the warps summed out: a power law is plain only if its inputs and output change together."""
        others = [name for name in self._designs if name != self._state.input_transforms]
        if not others:
            return
        name = others[self._rng.integers(len(others))]
        if process := self._process_or_none(self._parameters, self._designs[name]):
            proposed, current = (self._likelihood.log_evidences(each).mean() for each in (process, self._process))
            if proposed - current > np.log(self._rng.random()):
                self._process, self._state = process, replace(self._state, input_transforms=name)

    def _first_process(self) -> Process:
        """The process where the chain starts, with shorter scales if its covariance is singular."""
        design = self._designs[self._state.input_transforms]
        for _ in range(_ATTEMPTS):
            if process := self._process_or_none(self._parameters, design):
                return process
            self._parameters = self._parameters - self._moves[-1]
        return process_at(self.kernel, self._parameters, design, self._method)

    def _process_or_none(self, parameters: Array, design: Design, earlier: Process | None = None) -> Process | None:
        try:
            return process_at(self.kernel, parameters, design, self._method, earlier)
        except FitError:
            return None

    def _log_prior(self, parameters: Array) -> float:
        if not self._method.noise:
            return self.kernel.log_prior(parameters)
        return self.kernel.log_prior(parameters[:-1]) - (parameters[-1] / _NOISE_SPREAD) ** 2 / 2
