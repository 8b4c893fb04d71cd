"""All that a set of runs says: the estimates, and the reasons to doubt them."""

import numpy as np

from otrmquantile._core.arrays import Array
from otrmquantile._sur.inference.bands import Bands
from otrmquantile._sur.inference.checks import (
    distrust,
    held_to_the_runs,
    supported_by_runs,
    uncovered_input,
    wild_outputs,
)
from otrmquantile._sur.inference.estimators import Effort, Inference
from otrmquantile._sur.isolation import isolated
from otrmquantile._sur.population.population import weighted_quantile
from otrmquantile._sur.regimes import Regimes
from otrmquantile._sur.runs import Runs
from otrmquantile._sur.space import InputSpace
from otrmquantile._sur.surrogate.process import Surrogate


class SurrogateWarning(UserWarning):
    """The surrogate predicts its own runs badly, or they are wild, or they miss part of the input law."""


class Findings:
    """With no regimes, every input has been run and the quantiles are exact."""

    def __init__(
        self,
        space: InputSpace,
        runs: Runs,
        levels: Array,
        regimes: Regimes | None,
        estimator: str,
        effort: Effort,
        seed: list[int],
    ) -> None:
        self.space, self.runs, self._levels, self._regimes = space, runs, levels, regimes
        self._estimator, self._effort, self._seed = estimator, effort, seed
        self._outputs_of_table = None if regimes and self.surrogate.noise else outputs_of_table(space, runs)
        self._uncovered = (
            uncovered_input(space, runs.inputs[~runs.unfinished]) if self._outputs_of_table is None else None
        )
        bands, doubts = self._estimates(levels, levels)
        self.bands = bands.moved_to(np.sort(bands.values, axis=0))
        self.doubts = list(dict.fromkeys(doubts))

    @isolated()
    def at_other_level(self, level: float) -> tuple[Bands, list[str]]:
        return self._estimates(np.array([level]), np.append(self._levels, level))

    def _estimates(self, levels: Array, resolved: Array) -> tuple[Bands, list[str]]:
        if self._outputs_of_table is not None and self.space.table is not None:
            exact = [[weighted_quantile(self._outputs_of_table, self.space.table[1], level)] for level in levels]
            return Bands.exact(np.array(exact)), []
        regimes, parts, doubts = self.regimes, [], []
        inferences: dict[int, Inference] = {}
        holders = {level: regimes.holding(level) for level in resolved}
        for level in levels:
            regime = regimes[holder := holders[level]]
            if holder not in inferences:
                own = np.array([other for other in resolved if holders[other] == holder])
                inferences[holder] = Inference(self.space, regime, own, self._effort, np.random.default_rng(self._seed))
            bands = inferences[holder].estimate(level, self._estimator)
            bands = bands if self.surrogate.noise else held_to_the_runs(bands, regimes.outputs)
            if doubt := self._uncovered or distrust(regime, level, bands.values.item(), len(regimes.outputs)):
                bands = bands.widened(supported_by_runs(regimes, level))
                doubts.append(doubt)
            parts.append(bands)
        return Bands.joined(parts, -2), doubts

    def remarks(self) -> list[str]:
        """What the user must know, though it does not put the intervals in doubt."""
        wild = self._regimes and wild_outputs(self._regimes, np.flatnonzero(self.runs.done))
        return [wild] if wild else []

    @property
    def regimes(self) -> Regimes:
        if self._regimes is None:
            raise RuntimeError(f"There is no surrogate: the {self.runs.calls} runs cover every input.")
        return self._regimes

    @property
    def surrogate(self) -> Surrogate:
        """That of the regime of the lowest level."""
        return self.regimes[self.regimes.of_levels[0]].surrogates[0]


def outputs_of_table(space: InputSpace, runs: Runs) -> Array | None:
    """The output at each possible input, if they are few and have all been run."""
    if space.table is None or runs.done.sum() < len(space.table[0]):
        return None
    distances = space.distances(space.table[0], runs.inputs[runs.done])
    return runs.outputs[runs.done][distances.argmin(axis=1)] if distances.min(axis=1).max() < 1e-9 else None
