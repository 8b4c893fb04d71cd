"""All that a set of runs says: the estimates, and their warnings."""

from collections import defaultdict

import numpy as np

from otrmquantile._core.arrays import Array, Indices, Mask
from otrmquantile._sur.inference.bands import Bands
from otrmquantile._sur.inference.checks import Check, held_to_the_runs, wild_outputs
from otrmquantile._sur.inference.estimators import Effort, Estimator
from otrmquantile._sur.inference.mixture import Mixture
from otrmquantile._sur.inference.propagation import Propagation
from otrmquantile._sur.inference.runs_alone import exceedance_of_runs, run_quantiles, tail_mean_of_runs
from otrmquantile._sur.isolation import isolated
from otrmquantile._sur.population.space import InputSpace
from otrmquantile._sur.runs import Runs


class SurrogateWarning(UserWarning):
    """The surrogate adds nothing to the runs, or goes beyond them; or they are wild, or miss part of the input law."""


class Findings:
    """For some cells, in order. ``warnings`` say why an interval may not hold; ``remarks`` leave the intervals be."""

    def __init__(self, propagation: Propagation, cells: Indices, effort: Effort, seed: list[int]) -> None:
        self._propagation, surrogate = propagation, propagation.surrogate
        self._surrogate, self._cells, self._seed, runs = surrogate, cells, seed, surrogate.runs
        self._effort = effort.shared_by(runs.cells, len(propagation.levels))
        self.mixture = Mixture(propagation, cells, self._effort, seed)
        self._check = Check(propagation.slices.space, runs)
        bands, cells_by_warning = self._estimates(propagation.levels, propagation.levels)
        self.warnings = self._check.messages(cells_by_warning)
        self.is_alone, self.is_widened = self._check.fallbacks(cells_by_warning)
        self.bands = bands.moved_to(np.sort(bands.values, axis=0))
        self.remarks = wild_outputs(surrogate.regimes, np.flatnonzero(runs.done))

    @isolated()
    def at_other_level(self, level: float) -> tuple[Bands, list[str]]:
        bands, cells_by_warning = self._estimates(np.array([level]), np.append(level, self._propagation.levels))
        return bands, self._check.messages(cells_by_warning)

    def _estimates(self, levels: Array, resolved: Array) -> tuple[Bands, dict[str, set[int]]]:
        """The populations resolve some levels, of which the first are estimated. Also the cells of each warning."""
        propagation, surrogate, method = self._propagation, self._surrogate, self._surrogate.method
        regimes_of_levels = np.array([propagation.holding(level) for level in resolved])
        bands, cells_by_warning = Bands.blank(len(levels), len(self._cells)), defaultdict[str, set[int]](set)
        for regime_index in np.unique(regimes_of_levels[: len(levels)]):
            regime, rng = surrogate.groups(regime_index).regime, np.random.default_rng(self._seed)
            for cells, members in self.mixture.members(regime_index):
                sampler = propagation.sampler(regime, members[0], resolved[regimes_of_levels == regime_index], rng)
                estimator, outputs = Estimator(members, regime, sampler, self._effort), surrogate.runs.values(cells)
                for row in np.flatnonzero(regimes_of_levels[: len(levels)] == regime_index):
                    own = estimator.bands(levels[row], method.estimator, rng)
                    own = own if method.noise else held_to_the_runs(own, outputs)
                    is_targeted = levels[row] in propagation.levels
                    own, warnings = self._check.of(own, outputs, members, regime, levels[row], is_targeted)
                    bands.put(int(row), self._cells.searchsorted(cells), own)
                    for message, are_concerned in warnings.items():
                        cells_by_warning[message].update(cells[are_concerned])
        return bands, cells_by_warning


class ExactFindings:
    """Those of a model without noise whose possible inputs have all been run. ``rows`` has the run of each."""

    def __init__(self, runs: Runs, rows: Indices, probabilities: Array, cells: Indices, levels: Array) -> None:
        self._outputs, self._probabilities = runs.values(cells)[rows], probabilities
        self.bands, self.warnings = self._estimates(levels)
        self.remarks: list[str] = []

    @staticmethod
    def of(space: InputSpace, runs: Runs, cells: Indices, levels: Array) -> "ExactFindings | None":
        """None unless every input has a run, with a value in each cell."""
        if space.table is None or runs.done.sum() < len(space.table[0]) or np.isnan(runs.values(cells)).any():
            return None
        distances = space.domain.distances(space.table[0], runs.inputs[runs.done])
        is_covered = distances.min(axis=1).max() < 1e-9
        return ExactFindings(runs, distances.argmin(axis=1), space.table[1], cells, levels) if is_covered else None

    def at_other_level(self, level: float) -> tuple[Bands, list[str]]:
        return self._estimates(np.array([level]))

    def exceedance(self, thresholds: Array) -> Bands:
        return Bands.exact(exceedance_of_runs(self._outputs, self._probabilities, thresholds).values)

    def superquantile(self, level: float, quantiles: Bands) -> tuple[Bands, Mask]:
        values = tail_mean_of_runs(self._outputs, self._probabilities, level).values
        return Bands.exact(values), np.full(values.shape[1], False)

    def _estimates(self, levels: Array) -> tuple[Bands, list[str]]:
        return Bands.exact(run_quantiles(self._outputs, self._probabilities, levels[:, None])), []
