"""Sampling the posterior of one kernel, by Metropolis steps within a Gibbs sampler (Tierney, 1994)."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from otrmquantile._core.arrays import Array
from otrmquantile._sur.surrogate.kernels import FitError
from otrmquantile._sur.surrogate.marginal_likelihood import MarginalLikelihood
from otrmquantile._sur.surrogate.prior import Prior
from otrmquantile._sur.surrogate.process import Design, Process

# A step grows when it is taken and shrinks when it is not, so that 0.43 are taken: the best rate in one dimension.
_FIRST_STEP, _LONGEST_STEP, _GROWTH, _SHRINKAGE = 0.6, 3.0, 1.12, 0.92
_ATTEMPTS = 12  # at a first state whose covariance is not singular


@dataclass(frozen=True)
class ChainState:
    """All that a chain hands on from one run to the next, in types that JSON keeps exactly."""

    parameters: list[float]  # those of its prior
    steps: list[float]  # for each move, in standard deviations of the prior
    input_transforms: str = ""  # their names
    runs: int = 0  # the number that it was last sampled on
    weight: float = 0.0  # that of its kernel


class Iterate(NamedTuple):
    """Where a chain stood after one sweep."""

    prior: Prior
    state: ChainState
    log_posterior: float


def first_state(prior: Prior) -> ChainState:
    """The state at the prior's median."""
    return ChainState([0.0] * prior.moves.shape[1], [_FIRST_STEP] * len(prior.moves))


class Chain:
    """A Markov chain for one kernel.

    A sweep draws the transforms of the inputs and each cell's warp, and then makes each move.
    Several cells count by their mean log-likelihood: they are too much alike to count as independent evidence.
    ``designs`` has all the runs under each candidate transform of the inputs, by name.
    """

    def __init__(
        self,
        prior: Prior,
        state: ChainState,
        designs: dict[str, Design],
        marginal: MarginalLikelihood,
        rng: np.random.Generator,
    ) -> None:
        self._prior = prior
        self._designs = {name: design.taking(marginal.rows) for name, design in designs.items()}
        self._marginal = marginal
        self._rng = rng
        self._parameters = np.array(state.parameters)
        self._steps = np.array(state.steps)
        self._state = state if state.input_transforms in designs else replace(state, input_transforms="")
        self._process = self._first_process()

    def sweep(self) -> Iterate:
        self._move_input_transforms()
        marginal = self._marginal
        outputs = marginal.drawn_outputs(self._process, self._rng)

        def log_posterior(parameters: Array, process: Process) -> float:
            return self._prior.log_density(parameters) + marginal.log_likelihood(process, outputs)

        current = log_posterior(self._parameters, self._process)
        jumps = self._steps * self._rng.standard_normal(len(self._steps))
        for index, threshold in enumerate(np.log(self._rng.random(len(jumps)))):
            parameters = self._parameters + jumps[index] * self._prior.moves[index]
            process = self._process_or_none(parameters, self._process.design, self._process)
            if process and (proposed := log_posterior(parameters, process)) - current > threshold:
                self._parameters, self._process, current = parameters, process, proposed
                self._steps[index] = min(self._steps[index] * _GROWTH, _LONGEST_STEP)
            else:
                self._steps[index] *= _SHRINKAGE
        self._state = replace(
            self._state, parameters=self._parameters.tolist(), steps=self._steps.tolist(), runs=len(marginal.rows)
        )
        return Iterate(self._prior, self._state, current + outputs.log_priors.mean())

    def _move_input_transforms(self) -> None:
        """A move with the warps summed out: a power law is plain only if its inputs and output change together."""
        others = [name for name in self._designs if name != self._state.input_transforms]
        if not others:
            return
        name = others[self._rng.integers(len(others))]
        if process := self._process_or_none(self._parameters, self._designs[name]):
            proposed, current = (self._marginal.log_evidences(each).mean() for each in (process, self._process))
            if proposed - current > np.log(self._rng.random()):
                self._process = process
                self._state = replace(self._state, input_transforms=name)

    def _first_process(self) -> Process:
        """The process where the chain starts, with shorter scales if its covariance is singular."""
        design = self._designs[self._state.input_transforms]
        for _ in range(_ATTEMPTS):
            if process := self._process_or_none(self._parameters, design):
                return process
            self._parameters = self._parameters - self._prior.moves[-1]
        return self._prior.process(self._parameters, design)

    def _process_or_none(self, parameters: Array, design: Design, earlier: Process | None = None) -> Process | None:
        try:
            return self._prior.process(parameters, design, earlier)
        except FitError:
            return None
