"""The surrogates of a study's runs, which are fitted once and serve each of its laws."""

from functools import cached_property, lru_cache

import numpy as np

from otrmquantile._core.arrays import Array, Indices
from otrmquantile._sur.basics.isolation import isolated
from otrmquantile._sur.basics.runs import Runs
from otrmquantile._sur.cheap.posterior import CheapPosterior
from otrmquantile._sur.cheap.trends import cheap_posterior, follows_the_cheap_model, with_trend
from otrmquantile._sur.inference.design_coverage import DesignCoverage
from otrmquantile._sur.inference.effort import QUICK, Effort
from otrmquantile._sur.inference.infinities import Infinities
from otrmquantile._sur.inference.posterior_sample import PosteriorSample
from otrmquantile._sur.inference.propagation import Propagation
from otrmquantile._sur.population.sampler import REPLICATES, SLICE, SobolSlices
from otrmquantile._sur.population.scenarios import Scenarios
from otrmquantile._sur.surrogate.groups import Chains
from otrmquantile._sur.surrogate.method import Method
from otrmquantile._sur.surrogate.outputs import divided
from otrmquantile._sur.surrogate.surrogate import Surrogate, fit

DESIGN, SEARCH, DRAWS, CHAINS, CHEAP = range(5)  # separate streams of random numbers


class Posterior:
    """Nothing is fitted until it is needed."""

    def __init__(
        self,
        runs: Runs,
        cheap_runs: Runs,
        method: Method,
        chains: Chains,
        seed: int,
        scenarios: Scenarios,
        levels: Array,
        random_failures: bool,
    ) -> None:
        self.infinities = Infinities(runs)
        self.runs = self.infinities.runs
        self.random_failures = random_failures
        self.method = method
        self.scenarios = scenarios
        self.levels = levels
        self.cheap_runs = cheap_runs
        self._chains = chains
        self._seed = seed
        self._samples: dict[tuple[bytes, Effort], list[PosteriorSample]] = {}

    @property
    def can_fit(self) -> bool:
        return self.runs.done.sum() >= self.method.fewest_runs

    @property
    def has_noise(self) -> bool:
        return self.method.settings.has_noise(self.runs)

    @cached_property
    def coverages(self) -> list[DesignCoverage]:
        """How the runs cover each law."""
        return self.coverages_by(self.runs)

    def coverages_by(self, runs: Runs) -> list[DesignCoverage]:
        cheap_runs = int(self.cheap_runs.done.sum()) if len(self.cheap_runs) and self.follows_the_cheap_model else 0
        return [
            DesignCoverage(space, self.method.domain, runs, self.scenarios.overlap(index), cheap_runs)
            for index, space in enumerate(self.scenarios.spaces)
        ]

    @cached_property
    @isolated()
    def _fitted(self) -> tuple[list[Surrogate], list[CheapPosterior | None]]:
        """The surrogates, and for each the posterior of any cheap model, which serves as its trend."""
        parts, seed = divided(self.runs), [self._seed, CHEAP, int(self.cheap_runs.done.sum())]
        cheap = [cheap_posterior(outputs, self.cheap_runs, self.method, self._chains, seed) for outputs in parts]
        parts = [with_trend(outputs, own) if own else outputs for outputs, own in zip(parts, cheap, strict=True)]
        return fit(parts, self.method, self._chains, [self._seed, CHAINS, int(self.runs.done.sum())]), cheap

    @cached_property
    @isolated()
    def propagations(self) -> list[list[Propagation]]:
        """By scenario and surrogate."""
        return [
            [Propagation(surrogate, slices, self.levels, scenario) for surrogate in self._fitted[0]]
            for scenario, slices in enumerate(_slices(self.scenarios, self._seed))
        ]

    def samples(self, cells: Indices, effort: Effort) -> list[PosteriorSample]:
        """One for each surrogate."""
        key = cells.tobytes(), effort
        if key not in self._samples:
            laws, levels, seed = len(self.scenarios), len(self.levels), [self._seed, DRAWS]
            self._samples[key] = [
                PosteriorSample(surrogate, cells, effort.for_a_surrogate(surrogate.outputs, laws, levels), seed)
                for surrogate in self._fitted[0]
            ]
        return self._samples[key]

    @property
    def moved_chains(self) -> Chains:
        """The chains, brought up to the runs."""
        chains = self._chains
        for own in self.propagations:
            for propagation, cheap in zip(own, self._fitted[1], strict=True):
                chains = chains | propagation.chains | (cheap.chains if cheap else {})
        return chains

    @cached_property
    @isolated()
    def follows_the_cheap_model(self) -> bool:
        """Whether the costly runs show some use for it, where the quantiles are."""
        return any(
            cheap and follows_the_cheap_model(propagation.surrogate, propagation.of_levels)
            for own in self.propagations
            for propagation, cheap in zip(own, self._fitted[1], strict=True)
        )

    @property
    def quick_effort(self) -> Effort:
        """For a reading at every step, which takes no more points than are remembered."""
        remembered = 2 ** int(np.log2(_slices(self.scenarios, self._seed)[0].kept_slices)) * REPLICATES * SLICE
        return QUICK._replace(most_points=min(QUICK.most_points, remembered))


@lru_cache(maxsize=1)  # every step of a study uses the same points
def _slices(scenarios: Scenarios, seed: int) -> list[SobolSlices]:
    return [SobolSlices(space, seed, len(scenarios)) for space in scenarios.spaces]
