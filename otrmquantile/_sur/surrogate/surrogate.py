"""All that is fitted to some outputs of the runs: their regimes, and the groups of cells in each."""

from dataclasses import replace

import numpy as np

from otrmquantile._core.arrays import Array, Indices, Mask
from otrmquantile._sur.runs import Runs
from otrmquantile._sur.surrogate.cuts import TIED, cuts
from otrmquantile._sur.surrogate.groups import Chains, Groups
from otrmquantile._sur.surrogate.method import Method
from otrmquantile._sur.surrogate.outputs import Outputs, divided
from otrmquantile._sur.surrogate.regimes import Regimes


class Surrogate:
    """The posterior of one output, or of the cells of a large field. It knows no input law and no level."""

    def __init__(self, outputs: Outputs, method: Method, chains: Chains, seed: list[int]) -> None:
        self.outputs = outputs
        self.method = method
        self._chains = chains
        self._seed = seed
        self._groups: dict[str, Groups] = {}
        self._every_run = np.full(len(outputs.inputs), True)
        values = outputs.runs.outputs[outputs.runs.done]
        jumps = np.empty(0) if outputs.is_shared else self._jumps(values)
        self.regimes = Regimes(method.domain, outputs.inputs, values, jumps)

    def groups(self, index: int) -> Groups:
        """The groups of cells in one regime, fitted on first use."""
        regime = self.regimes[index]
        return self._groups_of(regime.rows, regime.name)

    def plain_groups(self) -> Groups:
        """The groups through all the runs, with no transform of the inputs or of the output."""
        method = Method(self.method.domain, replace(self.method.settings, forbids_transforms=True))
        return Groups(self.outputs, self._every_run, "", method, {}, np.random.default_rng(self._seed))

    def moved_chains(self, regimes: Indices) -> Chains:
        """The chains that have moved, once those of some regimes have been brought up to the runs."""
        for index in regimes:
            self.groups(index)
        return {name: states for groups in self._groups.values() for name, states in groups.chains.items()}

    def _groups_of(self, rows: Mask, name: str) -> Groups:
        if name not in self._groups:
            rng = np.random.default_rng([*self._seed, *name.encode()])
            self._groups[name] = Groups(self.outputs, rows, name, self.method, self._chains, rng)
        return self._groups[name]

    def _jumps(self, values: Array) -> Array:
        """The cuts, less the gaps that are mere chance: one process then predicts every run to within half of them."""
        candidates = cuts(values, self.method.domain.masses(self.outputs.inputs))
        order = np.argsort(values)
        below = np.searchsorted(values[order], candidates, "right") - 1
        sides = order[below], order[below + 1]
        is_tie = np.any([np.sum(values[rows, None] == values, axis=1) >= TIED for rows in sides], axis=0)
        if is_tie.all():
            return candidates
        ((_, member),) = self._groups_of(self._every_run, "").drawn(None)
        gaps = member.outputs[sides[1], 0] - member.outputs[sides[0], 0]
        return candidates[is_tie | (np.abs(member.leave_one_out()[0]).max() > gaps / 2)]


def fit(runs: Runs, method: Method, chains: Chains, seed: list[int]) -> list[Surrogate]:
    """The surrogates of all the outputs, whose chains go on from where they stood."""
    if runs.cells > 1 and method.known_noise:  # one variance cannot be that of several outputs
        method = Method(method.domain, replace(method.settings, noise="estimate"))
    return [Surrogate(outputs, method, chains, seed) for outputs in divided(runs)]
