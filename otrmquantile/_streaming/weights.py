"""Weights that cannot be used, and weights that cannot be trusted."""

from typing import Any

import numpy as np

from otrmquantile._core.arguments import choice
from otrmquantile._core.arrays import Array, real_array
from otrmquantile._intake.axes import Axis

FEWEST_EFFECTIVE = 10  # runs in a tail
_FEWEST_RUNS = 30  # before that, every tail has few


class WeightWarning(UserWarning):
    """A few weights carry the tail, so the estimate and its interval rest on a few runs."""


def as_weighting(weighting: Any, scheme: Any) -> str | None:
    if weighting is not None and scheme is not None:
        raise ValueError("The paper's schemes take no weights. Use the default scheme, scheme=None.")
    return None if weighting is None else choice(weighting, "weighting, if not None,", ("relative", "importance"))


def aligned_weights(weights: Any, runs: Any) -> Any:
    """In the order of the runs, if both have labels along them."""
    if hasattr(weights, "dims") and hasattr(runs, "dims"):
        for name in set(getattr(weights, "indexes", ())) & set(getattr(runs, "indexes", ())):
            order = Axis.of(runs.indexes[name], name).order_of(Axis.of(weights.indexes[name], name))
            weights = weights if order is None else weights.isel({name: order})
    elif hasattr(weights, "iloc") and hasattr(runs, "iloc") and len(runs) == len(weights):
        order = Axis.of(runs.index).order_of(Axis.of(weights.index))
        return weights if order is None else weights.iloc[order]
    return weights


def checked_weights(weights: Any, runs: int, weighting: str | None) -> Array | None:
    if weighting is None and weights is not None:
        raise ValueError("This estimator takes no weights. Create it with weighting='relative' or 'importance'.")
    if weighting is None:
        return None
    if weights is None:
        raise ValueError(f"This estimator has weighting={weighting!r}, so it needs weights: one for each run.")
    given = real_array(weights, "weights")
    if given.size != runs or given.shape[1:] not in ((), (1,)):
        raise ValueError(f"weights must have one value for each of the {runs} runs, got the shape {given.shape}.")
    is_fit = (given.ravel() >= 0) & np.isfinite(given.ravel())
    if not is_fit.all():
        run = is_fit.argmin()
        raise ValueError(f"weights must be finite and not negative, got {given.ravel()[run]} at run {run}.")
    return given.flatten()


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
