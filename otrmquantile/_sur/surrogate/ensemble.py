"""A chain for each kernel, carried on from run to run, and the processes drawn from them all."""

import math
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy.special import softmax

from otrmquantile._core.arrays import Array
from otrmquantile._sur.surrogate.chain import Chain, ChainState, Iterate, first_state
from otrmquantile._sur.surrogate.marginal_likelihood import MarginalLikelihood
from otrmquantile._sur.surrogate.prior import Prior
from otrmquantile._sur.surrogate.process import Design, Process

States = dict[str, ChainState]  # by the name of the prior

# A chain catches up with new runs in sweeps proportional to their share of all the runs, from a tenth to a half.
SWEEPS_PER_SHARE = 40
_LEAST_WEIGHT = 0.01  # a kernel with less is not sampled,
_REVIEW_GROWTH = 1.15  # until the runs have grown by this factor
MANY_RUNS = 300  # beyond, a sweep is dear and the parameters are well known, so there are fewer sweeps


class Ensemble:
    """The chains of one group of cells. ``designs`` has the runs under each candidate transform of the inputs."""

    def __init__(self, designs: dict[str, Design], priors: list[Prior], states: States) -> None:
        self._designs = designs
        self._priors = {prior.name: prior for prior in priors}
        self._runs = len(designs[""].inputs)
        self.states: States = {}
        for name, prior in self._priors.items():
            first = first_state(prior)
            state = states.get(name, first)
            if len(state.parameters) != len(first.parameters):  # as when an input has begun to vary
                state = first
            self.states[name] = state

    @property
    def has_started(self) -> bool:
        return any(state.runs for state in self.states.values())

    def advanced(self, marginal: MarginalLikelihood, rng: np.random.Generator) -> "Ensemble":
        """With its chains brought up to the runs."""
        names = [
            name
            for name, state in self.states.items()
            if state.weight >= _LEAST_WEIGHT or not state.runs <= self._runs < _REVIEW_GROWTH * state.runs
        ]
        iterates = {name: self._caught_up(name, marginal, rng)[1] for name in names}
        states = {name: replace(state, weight=0.0) for name, state in self.states.items()}
        for name, weight in zip(names, _weights(list(iterates.values())), strict=True):
            states[name] = replace(iterates[name][-1].state, weight=float(weight))
        return Ensemble(self._designs, list(self._priors.values()), states)

    def current(self, rng: np.random.Generator | None = None) -> Process:
        """Where the chain of one kernel stands: one drawn by its weight or, with no generator, the weightiest."""
        weights = np.array([state.weight for state in self.states.values()])
        if rng is None or not weights.any():
            return self._weightiest
        return self._at(rng.choice(len(weights), p=weights / weights.sum()))

    @cached_property
    def _weightiest(self) -> Process:
        return self._at(int(np.argmax([state.weight for state in self.states.values()])))

    def sample(self, marginal: MarginalLikelihood, sweeps: int, count: int, rng: np.random.Generator) -> list[Process]:
        """The most probable process that the chains meet, then others spread over the kernels by their weights."""
        # With many runs, a kernel that has fallen behind will not recover.
        weighty = [name for name, state in self.states.items() if state.weight >= _LEAST_WEIGHT]
        names = weighty if weighty and self._runs > MANY_RUNS else list(self.states)
        chains, iterates = map(list, zip(*(self._caught_up(name, marginal, rng) for name in names), strict=True))
        # In stages, so that a kernel whose chain was behind can recover, and one with no weight takes little time.
        for stage in (sweeps // 4, sweeps - sweeps // 4):
            weights = _weights(iterates)
            chains = [chain for chain, weight in zip(chains, weights, strict=True) if weight >= _LEAST_WEIGHT**2]
            iterates = [[chain.sweep() for _ in range(_afforded(stage, marginal))] for chain in chains]
        pooled = [iterate for own in iterates for iterate in own]
        cumulated = np.cumsum(np.repeat(_weights(iterates), len(iterates[0]))) / len(iterates[0])
        picks = np.searchsorted(cumulated[:-1], (np.arange(count - 1) + rng.random()) / max(count - 1, 1))
        chosen = [max(pooled, key=lambda iterate: iterate.log_posterior), *(pooled[pick] for pick in picks)]
        return [self._process(iterate.prior, iterate.state) for iterate in chosen]

    def _caught_up(
        self, name: str, marginal: MarginalLikelihood, rng: np.random.Generator
    ) -> tuple[Chain, list[Iterate]]:
        """One kernel's chain, and the later half of the sweeps that it has taken to catch up."""
        chain = Chain(self._priors[name], self.states[name], self._designs, marginal, rng)
        share = abs(self._runs - self.states[name].runs) / self._runs
        sweeps = _afforded(math.ceil(SWEEPS_PER_SHARE * min(max(share, 0.1), 0.5)), marginal)
        return chain, [chain.sweep() for _ in range(sweeps)][(sweeps - 1) // 2 :]

    def _at(self, index: int) -> Process:
        name = list(self.states)[index]
        return self._process(self._priors[name], self.states[name])

    def _process(self, prior: Prior, state: ChainState) -> Process:
        design = self._designs.get(state.input_transforms, self._designs[""])
        return prior.process(np.array(state.parameters), design).at_rest()


def _afforded(sweeps: int, marginal: MarginalLikelihood) -> int:
    return math.ceil(sweeps * min(MANY_RUNS / marginal.rows.sum(), 1) ** 2)


def _weights(iterates: list[list[Iterate]]) -> Array:
    """The kernels' weights, from their iterates. With like priors, a mean log posterior stands for an evidence."""
    return softmax([np.mean([iterate.log_posterior for iterate in own]) for own in iterates])
