"""Where the model fails, judged by the nearest run."""

import numpy as np

from otrmquantile._core.arrays import Array, Mask
from otrmquantile._sur.domain import Domain
from otrmquantile._sur.population.space import InputSpace
from otrmquantile._sur.runs import Runs

_MARGIN = 1.25  # the border lies anywhere between a success and a failure, so stay on the near side


def seems_safe(domain: Domain, runs: Runs, points: Array, margin: float = _MARGIN) -> Mask:
    """Whether each point is nearer to a success than to a failure, by a margin."""
    if not runs.failed.any():
        return np.full(len(points), True)
    return domain.clearance(points, runs.inputs[runs.failed]) > margin * domain.clearance(
        points, runs.inputs[runs.done]
    )


def failed_probability(space: InputSpace, domain: Domain, runs: Runs) -> float:
    """The probability of the inputs whose nearest run failed."""
    points, weights = space.table or (space.pilot, None)
    share = float(np.average(~seems_safe(domain, runs, points, margin=1.0), weights=weights))
    if runs.failed.any() and weights is None:  # a region too small for the sample to see still has some probability
        return max(share, 0.5 / len(points))
    return share
