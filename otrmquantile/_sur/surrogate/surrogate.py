"""All that is fitted to the runs of a study: its regimes, and the groups of cells in each."""

from dataclasses import replace

import numpy as np

from otrmquantile._core.arrays import Array, Indices
from otrmquantile._sur.runs import Runs
from otrmquantile._sur.surrogate.cuts import TIED, cuts
from otrmquantile._sur.surrogate.groups import Chains, Groups
from otrmquantile._sur.surrogate.method import Method
from otrmquantile._sur.surrogate.regimes import Regime, Regimes


class Surrogate:
    """It knows no input law and no level."""

    def __init__(self, runs: Runs, method: Method, chains: Chains, seed: list[int]) -> None:
        self.runs, self.method, self.chains = runs, method, chains
        self._seed, self._groups = seed, dict[str, Groups]()
        inputs, outputs = runs.inputs[runs.done], runs.outputs[runs.done] * (runs.cells == 1)  # a field has no cut
        self._whole = Regime("", np.full(len(inputs), True), (), outputs[:0], outputs[:0])
        masses = method.domain.masses(inputs)
        self.regimes = Regimes(method.domain, inputs, outputs, masses, self._jumps(outputs, cuts(outputs, masses)))

    def chains_with(self, regimes: Indices) -> Chains:
        """The chains, once those of some regimes have been brought up to the runs."""
        for index in regimes:
            self.groups(index)
        chains = self.chains
        for groups in self._groups.values():
            chains = chains | groups.chains
        return chains

    def groups(self, index: int) -> Groups:
        """Those of one regime."""
        return self._groups_of(self.regimes[index])

    def plain_groups(self) -> Groups:
        """Through all the runs, on the plain scales."""
        method = replace(self.method, has_own_basis=True)
        return Groups(self.runs, self._whole, method, {}, np.random.default_rng(self._seed))

    def _groups_of(self, regime: Regime) -> Groups:
        if regime.name not in self._groups:
            rng = np.random.default_rng([*self._seed, *regime.name.encode()])
            self._groups[regime.name] = Groups(self.runs, regime, self.method, self.chains, rng)
        return self._groups[regime.name]

    def _jumps(self, outputs: Array, candidates: Array) -> Array:
        """The cuts, less the gaps that are mere chance: one process then predicts every run to within half of them."""
        order = np.argsort(outputs)
        below = np.searchsorted(outputs[order], candidates, "right") - 1
        sides = order[below], order[below + 1]
        is_tie = np.any([np.sum(outputs[rows, None] == outputs, axis=1) >= TIED for rows in sides], axis=0)
        if is_tie.all():
            return candidates
        ((_, member),) = self._groups_of(self._whole).drawn(None)
        gaps = member.outputs[sides[1], 0] - member.outputs[sides[0], 0]
        return candidates[is_tie | (np.abs(member.leave_one_out()[0]).max() > gaps / 2)]
