"""A chain for each kernel, carried on from run to run, and the processes drawn from them all."""

import math
from dataclasses import replace

import numpy as np
from scipy.special import softmax

from otrmquantile._core.arrays import Array
from otrmquantile._sur.surrogate.chain import Chain, ChainState, Draw, first_state, process_at
from otrmquantile._sur.surrogate.kernels import Kernel
from otrmquantile._sur.surrogate.likelihood import Likelihood
from otrmquantile._sur.surrogate.method import Method
from otrmquantile._sur.surrogate.process import Design, Process

States = dict[str, ChainState]  # by the name of the kernel

# A chain catches up with new runs in sweeps proportional to their share of all the runs, within these bounds.
_FEWEST_SWEEPS, _MOST_SWEEPS, _SWEEPS_PER_SHARE = 4, 20, 40
_LEAST_WEIGHT = 0.01  # a kernel with less is not sampled,
_REVIEW_GROWTH = 1.15  # until the runs have grown by this factor


class Ensemble:
    """The chains of one group of cells. ``designs`` has the runs under each candidate transform of the inputs."""

    def __init__(self, designs: dict[str, Design], method: Method, states: States) -> None:
        self._designs = designs
        self._method = method
        self._runs = len(designs[""].inputs)
        self._kernels = {method.name_of(kernel): kernel for kernel in method.kernels}
        self.states: States = {}
        for name, kernel in self._kernels.items():
            first = first_state(kernel, method)
            state = states.get(name, first)
            # An input that has begun to vary adds a parameter.
            self.states[name] = state if len(state.parameters) == len(first.parameters) else first

    @property
    def has_started(self) -> bool:
        return any(state.runs for state in self.states.values())

    def advanced(self, likelihood: Likelihood, rng: np.random.Generator) -> "Ensemble":
        """With its chains brought up to the runs."""
        names = [
            name
            for name, state in self.states.items()
            if state.weight >= _LEAST_WEIGHT or not state.runs <= self._runs < _REVIEW_GROWTH * state.runs
        ]
        draws = {name: self._caught_up(self._chain(name, likelihood, rng), name) for name in names}
        states = {name: replace(state, weight=0.0) for name, state in self.states.items()}
        for name, weight in zip(names, _weights(list(draws.values())), strict=True):
            states[name] = replace(draws[name][-1].state, weight=float(weight))
        return Ensemble(self._designs, self._method, states)

    def current(self, rng: np.random.Generator | None = None) -> Process:
        """Where the chain of one kernel stands: one drawn by its weight or, with no generator, the weightiest."""
        names, weights = list(self.states), np.array([state.weight for state in self.states.values()])
        name = names[rng.choice(len(names), p=weights / weights.sum()) if rng and weights.any() else weights.argmax()]
        return self._process(self._kernels[name], self.states[name])

    def sample(self, likelihood: Likelihood, sweeps: int, count: int, rng: np.random.Generator) -> list[Process]:
        """The most probable process that the chains meet, then others spread over the kernels by their weights."""
        chains = {name: self._chain(name, likelihood, rng) for name in self.states}
        draws = [self._caught_up(chain, name) for name, chain in chains.items()]
        # In stages, so that a kernel whose chain was behind can recover, and one with no weight takes little time.
        for stage in (sweeps // 4, sweeps - sweeps // 4):
            kept = [name for name, weight in zip(chains, _weights(draws), strict=True) if weight >= _LEAST_WEIGHT**2]
            chains = {name: chains[name] for name in kept}
            draws = [[chain.sweep() for _ in range(stage)] for chain in chains.values()]
        pooled = [draw for own in draws for draw in own]
        cumulated = np.cumsum(np.repeat(_weights(draws), len(draws[0]))) / len(draws[0])
        picks = np.searchsorted(cumulated[:-1], (np.arange(count - 1) + rng.random()) / max(count - 1, 1))
        chosen = [max(pooled, key=lambda draw: draw.log_posterior), *(pooled[pick] for pick in picks)]
        return [self._process(draw.kernel, draw.state) for draw in chosen]

    def _chain(self, name: str, likelihood: Likelihood, rng: np.random.Generator) -> Chain:
        designs = self._designs
        if not likelihood.rows.all():
            designs = {key: replace(own, inputs=own.inputs[likelihood.rows]) for key, own in designs.items()}
        return Chain(self._kernels[name], self.states[name], designs, likelihood, self._method, rng)

    def _caught_up(self, chain: Chain, name: str) -> list[Draw]:
        """The later half of the sweeps that it takes."""
        share = abs(self._runs - self.states[name].runs) / self._runs
        sweeps = min(max(math.ceil(_SWEEPS_PER_SHARE * share), _FEWEST_SWEEPS), _MOST_SWEEPS)
        return [chain.sweep() for _ in range(sweeps)][(sweeps - 1) // 2 :]

    def _process(self, kernel: Kernel, state: ChainState) -> Process:
        design = self._designs.get(state.input_transforms, self._designs[""])
        return process_at(kernel, np.array(state.parameters), design, self._method)


def _weights(draws: list[list[Draw]]) -> Array:
    """Of the kernels, from the draws of each. With like priors, a mean log posterior stands for an evidence."""
    return softmax([np.mean([draw.log_posterior for draw in own]) for own in draws])
