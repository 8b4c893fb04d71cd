"""Where a run may go."""

from dataclasses import dataclass

import numpy as np

from otrmquantile._core.arrays import Array, Mask
from otrmquantile._sur.domain import Domain
from otrmquantile._sur.failing_region import seems_safe
from otrmquantile._sur.population.space import InputSpace
from otrmquantile._sur.runs import Runs

_APART = 1e-9  # widths: points that are nearer are the same
_DRAWS = 512  # among which a run is chosen with no criterion


@dataclass(frozen=True, eq=False)
class Room:
    """The inputs that the law allows, and that are neither taken nor likely to fail."""

    space: InputSpace
    domain: Domain
    runs: Runs
    levels: Array
    allows_repeats: bool

    def holds(self, points: Array) -> Mask:
        taken = self.runs.inputs[self.runs.failed] if self.allows_repeats else self.runs.inputs
        return (self.domain.clearance(points, taken) > _APART) & seems_safe(self.domain, self.runs, points)

    def untried_cases(self, points: Array) -> Array:
        """Some of the points, and of the law's pilot, at which a label has a value that matters and that no run has."""
        missing = self.space.never_run(self.runs.inputs, self.levels)
        if not missing:
            return points[:0]
        points = np.vstack([points, self.space.pilot])
        is_untried = np.any([np.isin(points[:, index], values) for index, values in missing.items()], axis=0)
        return points[is_untried][:_DRAWS]

    def blind_choice(self, farthest: bool, rng: np.random.Generator) -> Array | None:
        """A draw from the input law, or the draw farthest from the runs. None once every input has been run."""
        points = self.space.law.from_scores(rng.standard_normal((_DRAWS, self.space.law.dimension)))
        if self.space.table is not None:
            points = np.vstack([points, self.space.table[0]])
        clearance = self.domain.clearance(points, self.runs.inputs)
        for rows in (np.flatnonzero(self.holds(points)), np.flatnonzero(clearance > _APART)):
            if len(rows):
                return points[rows[clearance[rows].argmax() if farthest else 0]]
        return None
