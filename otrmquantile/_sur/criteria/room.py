"""Where a run may go."""

from dataclasses import dataclass

import numpy as np

from otrmquantile._core.arrays import Array, Mask
from otrmquantile._sur.domain import Domain
from otrmquantile._sur.failing_region import seems_safe
from otrmquantile._sur.population.scenarios import Scenarios
from otrmquantile._sur.runs import Runs

_APART = 1e-9  # widths: points that are nearer are the same
_DRAWS = 512  # among which a run is chosen with no criterion
_OUTER = 0.1  # of the law of an input: a run so far out on either side spans enough of it


@dataclass(frozen=True, eq=False)
class Room:
    """The inputs that some law allows, and that are neither taken nor likely to fail."""

    scenarios: Scenarios
    domain: Domain
    runs: Runs
    levels: Array
    allows_repeats: bool

    def holds(self, points: Array) -> Mask:
        taken = self.runs.inputs[self.runs.failed] if self.allows_repeats else self.runs.inputs
        return (self.domain.clearance(points, taken) > _APART) & seems_safe(self.domain, self.runs, points)

    def untried(self, scenario: int, points: Array) -> Array:
        """Some of the points, and of a law's pilot, that lie where its checks ask for a run.

        There a label has a value that matters and that no run has, or an input lies far beyond runs that span little.
        """
        space, inputs = self.scenarios.spaces[scenario], self.runs.inputs
        missing, thin = space.never_run(inputs, self.levels), space.thinly_spanned(inputs, self.domain)
        if not (missing or thin):
            return points[:0]
        points = np.vstack([points, space.pilot])
        is_untried = np.full(len(points), False)
        for index, values in missing.items():
            is_untried |= np.isin(points[:, index], values)
        for index in thin:
            own, (low, high) = points[:, index], np.quantile(space.pilot[:, index], [_OUTER, 1 - _OUTER])
            is_untried |= (own <= low) & (own < inputs[:, index].min())
            is_untried |= (own >= high) & (own > inputs[:, index].max())
        return points[is_untried][:_DRAWS]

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
