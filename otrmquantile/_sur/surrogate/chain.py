"""Sampling the posterior of one kernel, by Metropolis steps within a Gibbs sampler (Tierney, 1994)."""

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from otrmquantile._core.arrays import Array
from otrmquantile._sur.surrogate.kernels import FitError
from otrmquantile._sur.surrogate.likelihood import Likelihood, Warped
from otrmquantile._sur.surrogate.prior import Prior, Suspects
from otrmquantile._sur.surrogate.process import Design, Process

# A step grows when it is taken and shrinks when it is not, so that 0.43 are taken: the best rate in one dimension.
_FIRST_STEP, _LONGEST_STEP, _GROWTH, _SHRINKAGE = 0.6, 3.0, 1.12, 0.92
_ATTEMPTS = 12  # at a first state whose covariance is not singular
# Two runs may be wrong, each with this probability. More than that are the model's own roughness.
MOST_SUSPECTS, _SUSPICION = 2, 0.05
_SUSPECT_VARIANCES = np.exp(np.arange(-12.0, 1, 2))  # at unit amplitude, equally likely


@dataclass(frozen=True)
class ChainState:
    """All that a chain hands on from one run to the next, in types that JSON keeps exactly."""

    parameters: list[float]  # those of its prior
    steps: list[float]  # for each move, in standard deviations of the prior
    input_transforms: str = ""  # their names
    runs: int = 0  # the number that it was last sampled on
    weight: float = 0.0  # that of its kernel
    suspects: Suspects = field(default_factory=list)


class Draw(NamedTuple):
    """Where a chain stood after one sweep."""

    prior: Prior
    state: ChainState
    log_posterior: float


def first_state(prior: Prior) -> ChainState:
    """The state at the prior's median."""
    return ChainState([0.0] * prior.moves.shape[1], [_FIRST_STEP] * len(prior.moves))


class Chain:
    """A Markov chain for one kernel.

    A sweep draws the transforms of the inputs, each cell's warp and a run that may be wrong, and then makes each move.
    Several cells count by their mean log-likelihood: they are too much alike to count as independent evidence.
    ``designs`` has all the runs under each candidate transform of the inputs, by name.
    """

    def __init__(
        self,
        prior: Prior,
        state: ChainState,
        designs: dict[str, Design],
        likelihood: Likelihood,
        trusts_runs: bool,
        rng: np.random.Generator,
    ) -> None:
        self._prior = prior
        self._designs = {name: design.taking(likelihood.rows) for name, design in designs.items()}
        self._likelihood = likelihood
        self._trusts_runs = trusts_runs
        self._rng = rng
        self._parameters = np.array(state.parameters)
        self._steps = np.array(state.steps)
        self._state = state if state.input_transforms in designs else replace(state, input_transforms="")
        self._rows = np.flatnonzero(likelihood.rows).tolist()  # a state numbers its suspects among all the runs
        self._suspects = [(self._rows.index(row), variance) for row, variance in state.suspects if row in self._rows]
        self._process = self._first_process()

    def sweep(self) -> Draw:
        self._move_input_transforms()
        likelihood = self._likelihood
        outputs = likelihood.drawn_outputs(self._process, self._rng)
        if not self._trusts_runs:
            self._draw_suspect(outputs)

        def log_posterior(parameters: Array, process: Process) -> float:
            return self._prior.log_density(parameters) + likelihood.log_likelihood(process, outputs)

        current = log_posterior(self._parameters, self._process)
        jumps = self._steps * self._rng.standard_normal(len(self._steps))
        for index, threshold in enumerate(np.log(self._rng.random(len(jumps)))):
            parameters = self._parameters + jumps[index] * self._prior.moves[index]
            process = self._process_or_none(parameters, self._suspects, self._process.design, self._process)
            if process and (proposed := log_posterior(parameters, process)) - current > threshold:
                self._parameters, self._process, current = parameters, process, proposed
                self._steps[index] = min(self._steps[index] * _GROWTH, _LONGEST_STEP)
            else:
                self._steps[index] *= _SHRINKAGE
        self._state = replace(
            self._state,
            parameters=self._parameters.tolist(),
            steps=self._steps.tolist(),
            runs=len(likelihood.rows),
            suspects=[(self._rows[row], variance) for row, variance in self._suspects],
        )
        log_priors = outputs.log_priors.mean() + len(self._suspects) * self._log_odds
        return Draw(self._prior, self._state, current + log_priors)

    @property
    def _log_odds(self) -> float:
        """The prior odds of one run being wrong by one variance, against none being wrong."""
        return float(np.log(_SUSPICION / (1 - _SUSPICION) / len(self._rows) / len(_SUSPECT_VARIANCES)))

    def _draw_suspect(self, outputs: Warped) -> None:
        """A Gibbs step on one of the places for a wrong run: it draws the run and its variance together, or none."""
        place = self._rng.integers(MOST_SUSPECTS)
        others = self._suspects[:place] + self._suspects[place + 1 :]
        process: Process | None = self._process
        if others != self._suspects:
            process = self._process_or_none(self._parameters, others, self._process.design, self._process)
        if process is None:
            return
        with_one = self._likelihood.log_likelihoods_with_error(process, outputs, _SUSPECT_VARIANCES)
        with_none = self._likelihood.log_likelihood(process, outputs)
        log_weights = np.append(with_one + self._log_odds, with_none)
        drawn = int(np.argmax(log_weights + self._rng.gumbel(size=len(log_weights))))
        if drawn < with_one.size:
            size, row = divmod(drawn, len(self._rows))
            others = [*others, (row, float(_SUSPECT_VARIANCES[size]))]
            process = self._process_or_none(self._parameters, others, process.design, process)
        if process:
            self._suspects, self._process = others, process

    def _move_input_transforms(self) -> None:
        """A move with the warps summed out: a power law is plain only if its inputs and output change together."""
        others = [name for name in self._designs if name != self._state.input_transforms]
        if not others:
            return
        name = others[self._rng.integers(len(others))]
        if process := self._process_or_none(self._parameters, self._suspects, self._designs[name]):
            proposed, current = (self._likelihood.log_evidences(each).mean() for each in (process, self._process))
            if proposed - current > np.log(self._rng.random()):
                self._process = process
                self._state = replace(self._state, input_transforms=name)

    def _first_process(self) -> Process:
        """The process where the chain starts, with shorter scales if its covariance is singular."""
        design = self._designs[self._state.input_transforms]
        for _ in range(_ATTEMPTS):
            if process := self._process_or_none(self._parameters, self._suspects, design):
                return process
            self._parameters = self._parameters - self._prior.moves[-1]
        return self._prior.process(self._parameters, self._suspects, design)

    def _process_or_none(
        self, parameters: Array, suspects: Suspects, design: Design, earlier: Process | None = None
    ) -> Process | None:
        try:
            return self._prior.process(parameters, suspects, design, earlier)
        except FitError:
            return None
