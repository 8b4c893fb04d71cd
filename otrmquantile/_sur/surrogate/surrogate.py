"""All that is fitted to some outputs of the runs: their regimes, and the groups of cells in each."""

from dataclasses import replace

import numpy as np

from otrmquantile._core.arrays import Array, Indices, Mask
from otrmquantile._sur.surrogate.groups import Chains, Groups
from otrmquantile._sur.surrogate.likelihood import piles_up
from otrmquantile._sur.surrogate.method import Method
from otrmquantile._sur.surrogate.outputs import Outputs
from otrmquantile._sur.surrogate.regimes import Regimes

_GREATEST_EFFECT = 10  # of a category, over the range of the runs on either side: beyond, it is a regime of its own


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
        self.regimes = Regimes(method.domain, outputs.inputs, values, self._jumps(values))

    def groups(self, index: int) -> Groups:
        """The groups of cells in one regime, fitted on first use."""
        regime = self.regimes[index]
        return self._groups_of(regime.rows, regime.name)

    def plain_groups(self) -> Groups:
        """The groups through all the runs, as they are."""
        method = Method(self.method.domain, replace(self.method.settings, is_plain=True))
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
        """The cuts, less the gaps that a categorical input explains or that are mere chance.

        A gap is chance if one process predicts every run to within half of it.
        """
        candidates = self.outputs.candidate_cuts(self.method.domain)
        order = np.argsort(values)
        below = np.searchsorted(values[order], candidates, "right") - 1
        sides = order[below], order[below + 1]
        # Runs that share a value are no process's doing.
        is_tie = np.any([piles_up(np.sum(values[rows, None] == values, axis=1), 1) for rows in sides], axis=0)
        is_open = np.array([not self._is_effect_of_a_category(values, cut) for cut in candidates], bool)
        if (is_tie | ~is_open).all():
            return candidates[is_tie]
        ((_, draw),) = self._groups_of(self._every_run, "").drawn(None)
        gaps = draw.outputs[sides[1], 0] - draw.outputs[sides[0], 0]
        return candidates[is_tie | (is_open & (np.abs(draw.leave_one_out.errors).max() > gaps / 2))]

    def _is_effect_of_a_category(self, values: Array, cut: float) -> bool:
        """Whether an input has other categories above a cut than below it, and a process can span the gap."""
        is_above = values > cut
        gap = values[is_above].min() - cut
        if gap > _GREATEST_EFFECT * max(np.ptp(values[is_above]), np.ptp(values[~is_above])):
            return False
        columns = self.outputs.inputs[:, self.method.domain.spacings > 0]
        return any(not np.isin(column[is_above], column[~is_above]).any() for column in columns.T)


def fit(parts: list[Outputs], method: Method, chains: Chains, seed: list[int]) -> list[Surrogate]:
    """The surrogates of all the outputs, whose chains go on from where they stood."""
    has_one_variance = method.settings.noise not in (0, "estimate")
    if has_one_variance and sum(len(outputs.cells) for outputs in parts) > 1:  # which cannot be that of them all
        method = Method(method.domain, replace(method.settings, noise="estimate"))
    return [Surrogate(outputs, method, chains, seed) for outputs in parts]
