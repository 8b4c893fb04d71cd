"""How much each cell counts in the choice of a run."""

import numpy as np

from otrmquantile._core.arrays import Array, Indices
from otrmquantile._sur.inference.contours import Contours
from otrmquantile._sur.surrogate.member import POOR_SCORE

_POOR_WEIGHT = 1e-3  # of a cell that cannot be predicted, which would draw every run to itself


def importances(contours: list[Contours], cells: list[Indices], components: int) -> list[Array]:
    """For each member, weights that count its cells' variances in the user's units, and each component alike.

    The cells of a run have ``components`` units in turn. A cell that is surely dry has no error.
    """
    slopes = np.concatenate([own.member.slopes(own.quantiles) for own in contours])
    _, component = np.unique(np.concatenate(cells) % components, return_inverse=True)
    largest = np.full(component.max() + 1, np.finfo(float).tiny)
    np.maximum.at(largest, component, slopes)
    squares = (slopes / largest[component]) ** 2 + np.finfo(float).eps
    weights = squares / np.bincount(component, squares)[component]
    scores = np.concatenate([own.member.leave_one_out_scores(is_trimmed=True) for own in contours])
    weights = np.where(scores > POOR_SCORE, weights, _POOR_WEIGHT * weights)
    return np.split(weights, np.cumsum([len(own) for own in cells[:-1]]).astype(int))
