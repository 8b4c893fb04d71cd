"""Where a run may go."""

from dataclasses import dataclass

import numpy as np

from otrmquantile._core.arrays import Array, Mask
from otrmquantile._sur.basics.domain import Domain
from otrmquantile._sur.basics.runs import Runs
from otrmquantile._sur.population.scenarios import Scenarios

_APART = 1e-9  # widths: points that are nearer are the same
_MARGIN = 1.25  # the border lies anywhere between a success and a failure, so stay on the near side
_DRAWS = 512  # among which a run is chosen with no criterion


@dataclass(frozen=True, eq=False)
class FeasibleSet:
    """The inputs that some law allows, and that are neither taken nor likely to fail."""

    scenarios: Scenarios
    domain: Domain
    runs: Runs
    allows_repeats: bool
    random_failures: bool  # if so, a failure says nothing of the inputs near it

    def holds(self, points: Array) -> Mask:
        taken = self.runs.inputs[self.runs.failed] if self.allows_repeats else self.runs.inputs
        is_new = self.domain.clearance(points, taken) > _APART
        if self.random_failures or not self.runs.failed.any():
            return is_new
        to_failed, to_done = (
            self.domain.clearance(points, self.runs.inputs[rows]) for rows in (self.runs.failed, self.runs.done)
        )
        return is_new & (to_failed > _MARGIN * to_done)

    def blind_choice(self, farthest: bool, rng: np.random.Generator) -> Array | None:
        """A draw from the laws, or the draw farthest from the runs. None once every input has been run."""
        points = self.scenarios.from_scores(rng.standard_normal((_DRAWS, self.scenarios.inputs)))
        points = np.roll(points, rng.integers(_DRAWS) if len(self.scenarios) > 1 else 0, axis=0)  # any law may be first
        points = np.vstack([points, *(space.table[0] for space in self.scenarios.spaces if space.table)])
        clearance = self.domain.clearance(points, self.runs.inputs)
        for rows in (np.flatnonzero(self.holds(points)), np.flatnonzero(clearance > _APART)):
            if len(rows):
                return points[rows[clearance[rows].argmax() if farthest else 0]]
        return None
