"""How much each cell counts in the choice of a run."""

import numpy as np

from otrmquantile._core.arrays import Array, Indices
from otrmquantile._sur.inference.contours import Contours
from otrmquantile._sur.surrogate.draw import POOR_SCORE

_POOR_WEIGHT = 1e-3  # of a cell that cannot be predicted, which would draw every run to itself


def variance_weights(contours: list[Contours], cells: list[Indices], components: int) -> list[Array]:
    """For each posterior draw, weights that count its cells' variances in the user's units, and each component alike.

    The cells of a run have ``components`` units in turn. A cell that is surely dry has no error.
    """
    slopes = np.concatenate([own.draw.slopes(own.quantiles) for own in contours])
    _, component = np.unique(np.concatenate(cells) % components, return_inverse=True)
    largest = np.full(component.max() + 1, np.finfo(float).tiny)
    np.maximum.at(largest, component, slopes)
    squares = (slopes / largest[component]) ** 2 + np.finfo(float).eps
    weights = squares / np.bincount(component, squares)[component]
    parts = np.split(weights, np.cumsum([len(own) for own in cells[:-1]]).astype(int))
    return [_if_predictable(own, part) for own, part in zip(contours, parts, strict=True)]


def verdict_weights(contours: Contours, thresholds: Array, needs_reaching: bool) -> Array:
    """For one posterior draw, weights that count each cell's variance against what it must come down to for a verdict.

    A run then gains the share by which it lowers that variance, over 1 + z^2: the limit is z standard errors away.
    If a quantile ``needs_reaching``, it is undecided for as long as it lies beyond the runs.
    """
    draw, quantiles = contours.draw, contours.quantiles
    distances = draw.warped(thresholds) - quantiles
    is_beyond = (quantiles < draw.outputs.min(axis=0)) | (quantiles > draw.outputs.max(axis=0))
    distances[is_beyond & np.isfinite(thresholds) & needs_reaching] = 0
    return _if_predictable(contours, 1 / (contours.variances() + distances**2 + np.finfo(float).eps))


def _if_predictable(contours: Contours, weights: Array) -> Array:
    scores = contours.draw.leave_one_out_scores(is_trimmed=True)
    return np.where(scores > POOR_SCORE, weights, _POOR_WEIGHT * weights)
