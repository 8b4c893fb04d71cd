"""The surrogates of a study's runs, which are fitted once and serve each of its laws."""

from functools import cached_property, lru_cache

import numpy as np

from otrmquantile._core.arrays import Array, Indices
from otrmquantile._sur.basics.isolation import isolated
from otrmquantile._sur.basics.runs import Runs
from otrmquantile._sur.cheap.trends import cheap_chains, follows_the_cheap_model, with_trend
from otrmquantile._sur.inference.analysis import Analysis
from otrmquantile._sur.inference.design_coverage import DesignCoverage
from otrmquantile._sur.inference.effort import QUICK, Effort
from otrmquantile._sur.inference.infinities import Infinities
from otrmquantile._sur.inference.propagation import Propagation
from otrmquantile._sur.population.sampler import REPLICATES, SLICE, SobolSlices
from otrmquantile._sur.population.scenarios import Scenarios
from otrmquantile._sur.surrogate.groups import Chains
from otrmquantile._sur.surrogate.method import Method
from otrmquantile._sur.surrogate.outputs import divided
from otrmquantile._sur.surrogate.surrogate import fit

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
        self._analyses: dict[tuple[bytes, Effort], list[Analysis]] = {}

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
    def propagations(self) -> list[Propagation]:
        """Each surrogate under each law."""
        cheap_seed = [self._seed, CHEAP, int(self.cheap_runs.done.sum())]
        parts = [
            with_trend(each, self.cheap_runs, self.method, self._chains, cheap_seed) for each in divided(self.runs)
        ]
        surrogates = fit(parts, self.method, self._chains, [self._seed, CHAINS, int(self.runs.done.sum())])
        return [
            Propagation(surrogate, slices, self.levels, scenario)
            for scenario, slices in enumerate(_slices(self.scenarios, self._seed))
            for surrogate in surrogates
        ]

    @property
    def moved_chains(self) -> Chains:
        """The chains, brought up to the runs."""
        chains = self._chains
        for propagation in self.propagations:
            chains = chains | propagation.chains | cheap_chains(propagation.surrogate.outputs)
        return chains

    @cached_property
    @isolated()
    def follows_the_cheap_model(self) -> bool:
        """Whether the costly runs show some use for it."""
        return any(follows_the_cheap_model(each.surrogate, each.of_levels) for each in self.propagations)

    @property
    def quick_effort(self) -> Effort:
        """For a reading at every step, which takes no more points than are remembered."""
        remembered = 2 ** int(np.log2(_slices(self.scenarios, self._seed)[0].kept_slices)) * REPLICATES * SLICE
        return QUICK._replace(most_points=min(QUICK.most_points, remembered))

    def analyses(self, scenario: int, cells: Indices, effort: Effort) -> list[Analysis]:
        """One for each surrogate. Every scenario has the same draws."""
        own = [propagation for propagation in self.propagations if propagation.scenario == scenario]
        key = cells.tobytes(), effort
        if key not in self._analyses:
            shared = effort.for_scenarios(len(self.scenarios))
            self._analyses[key] = [Analysis(each, cells, shared, [self._seed, DRAWS]) for each in own]
        return [analysis.under(each) for analysis, each in zip(self._analyses[key], own, strict=True)]


@lru_cache(maxsize=1)  # every step of a study uses the same points
def _slices(scenarios: Scenarios, seed: int) -> list[SobolSlices]:
    return [SobolSlices(space, seed, len(scenarios)) for space in scenarios.spaces]
