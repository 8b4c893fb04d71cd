"""Weights that cannot be used, and weights that cannot be trusted."""

from typing import Any

import numpy as np

from otrmquantile._core.arguments import choice
from otrmquantile._core.arrays import Array
from otrmquantile._streaming.memory import Counts

FEWEST_EFFECTIVE = 10  # runs in a tail
_FEWEST_RUNS = 30  # before that, every tail has few
_EXCESS = 5.0  # a normal score: by chance, under one cell in a million has more
_ROUNDING = 1e-6  # relative, of a sum of weights that were normalised in single precision
NO_PROOF = (
    "No interval is guaranteed for weighted runs: theirs rests on the central limit theorem, and not on ranks. "
    "Leave out guaranteed=True, or draw the runs from the law itself."
)


class WeightWarning(UserWarning):
    """A few weights carry the tail, or weights that were given as likelihood ratios cannot be such."""


def as_weighting(weighting: Any, scheme: Any) -> str | None:
    if weighting is not None and scheme is not None:
        raise ValueError("The paper's schemes take no weights. Use the default scheme, scheme=None.")
    return None if weighting is None else choice(weighting, "weighting, if not None,", ("relative", "importance"))


def require_weights_as_declared(weights: Any, weighting: str | None) -> None:
    if weighting is None and weights is not None:
        raise ValueError("This estimator takes no weights. Create it with weighting='relative' or 'importance'.")
    if weighting is not None and weights is None:
        raise ValueError(
            f"This estimator has weighting={weighting!r}, so it needs weights: one for each run, or each run and cell."
        )


def misscaled_ratios(levels: Array, counts: Counts, means: Array, effective: Array, excess: Array) -> str | None:
    """All but the levels are by cell: see ``sum_ratios``.

    A low mean is no fault: it is the probability of the region that the runs have reached. But normalised ratios sum
    to 1, or to the number of blocks that were normalised apart. Right ones have a whole sum only if they are round
    numbers, as the equal ratios of a truncated law may be, and their mean then covers the tails.
    """
    sums = means * counts
    are_unequal = np.abs(effective - np.rint(effective)) > _ROUNDING
    cover_tails = means >= np.minimum(levels, 1 - levels).max()
    is_whole = (np.abs(sums - np.rint(sums)) < _ROUNDING * sums) & (means < 1)
    are_normalised = is_whole & (((np.rint(sums) == 1) & are_unequal) | ~cover_tails)
    is_wrong = are_normalised | (excess > _EXCESS)
    if not is_wrong.any():
        return None
    cell = is_wrong.argmax()
    cause = (
        f"They sum to {sums[cell]:.0f}, as if they had been normalised"
        if are_normalised[cell]
        else "That is more than chance explains, as if a density lacked its constant"
    )
    return (
        f"Likelihood ratios have a mean of 1, but in cell {cell} the weights have a mean of {means[cell]:.3g}. "
        f"{cause}, so the estimates and their intervals are wrong. Pass the ratios of the two densities as they are "
        'or, for weights that are known only up to a factor, weighting="relative".'
    )


def thin_tail(levels: Array, runs: int, in_tail: Array, effective: Array, are_ratios: bool) -> str | None:
    """Both arrays are by level and cell. A tail that is thin for want of runs is no fault of relative weights."""
    usual = np.maximum(in_tail, runs * np.minimum(levels, 1 - levels)[:, None])
    is_thin = (effective < FEWEST_EFFECTIVE) & (are_ratios | (usual > 5 * effective)) & (runs >= _FEWEST_RUNS)
    if not is_thin.any():
        return None
    level, cell = np.unravel_index(np.where(is_thin, effective, np.inf).argmin(), effective.shape)
    return (
        f"A few weights carry the tail in {np.count_nonzero(is_thin.any(axis=0))} cells. In cell {cell} at the level "
        f"{levels[level]:.12g}, its effective number of runs is {effective[level, cell]:.1f}. The estimates and "
        "their intervals may be wrong: make more runs, or sample nearer to that tail."
    )
