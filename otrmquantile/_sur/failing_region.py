"""Where the model fails, judged by the nearest run."""

import numpy as np

from otrmquantile._core.arrays import Array, Mask
from otrmquantile._sur.population.space import InputSpace
from otrmquantile._sur.runs import Runs

_MARGIN = 1.25  # the border lies anywhere between a success and a failure, so stay on the near side


def seems_safe(space: InputSpace, runs: Runs, points: Array, margin: float = _MARGIN) -> Mask:
    if not runs.failed.any():
        return np.full(len(points), True)
    to_failure, to_success = (space.domain.clearance(points, runs.inputs[rows]) for rows in (runs.failed, runs.done))
    return to_failure > margin * to_success


def failed_probability(space: InputSpace, runs: Runs) -> float:
    """The probability of the inputs whose nearest run failed."""
    points, weights = space.table or (space.pilot, None)
    share = np.average(~seems_safe(space, runs, points, margin=1.0), weights=weights)
    # A region too small for the sample to see still has some probability.
    return float(max(share, 0.5 / len(points) if runs.failed.any() and weights is None else 0))
