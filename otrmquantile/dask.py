"""Quantiles of Dask and xarray ensembles that do not fit in memory."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from otrmquantile._core.arguments import choice, confidence_level, flag
from otrmquantile._core.estimates import in_each_cell
from otrmquantile._core.levels import Levels
from otrmquantile._streaming.robbins_monro.scheme import RobbinsMonroScheme
from otrmquantile._streaming.stream import NAN_POLICIES, chosen_scheme
from otrmquantile._streaming.weights import NO_PROOF, as_weighting

__all__ = ["DistributedQuantile", "confidenceInterval", "quantile"]  # noqa: F822

_NO_DASK = "This needs Dask: install otrmquantile with its extra, otrmquantile[dask]."


class _Settings(NamedTuple):
    """Those of the streams, as the user gave them."""

    scheme: Any
    knots: Any
    dtype: Any
    nan_policy: Any
    weighting: Any


def __getattr__(name: str) -> Any:
    """Dask is optional, and slow to import."""
    if name != "DistributedQuantile":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    try:
        from otrmquantile._streaming.distributed.field import DistributedQuantile
    except ImportError as error:
        raise ImportError(_NO_DASK) from error
    DistributedQuantile.__module__ = __name__
    return DistributedQuantile


def quantile(
    array: Any,
    levels: float | Sequence[float],
    axis: Any = 0,
    *,
    dim: Any = None,
    scheme: RobbinsMonroScheme | str | None = None,
    nanPolicy: str = "raise",
    weights: Any = None,
    weighting: str = "relative",
    knotsNumber: int | None = None,
    dtype: Any = "float64",
) -> Any:
    """Estimate quantiles along the runs of a chunked array, lazily and without rechunking it.

    The result has the same bits as one :class:`~otrmquantile.IterativeQuantile` fed every run.
    Chunks of cells are folded in parallel; the chunks of runs of each, one after the other.

    Parameters
    ----------
    array : dask.array.Array, or a DataArray, Dataset or Variable of xarray
        The ensemble. Masked and fill values are missing ones. Its runs must be independent, and in random order.
    levels : float or sequence of float
        The levels of the quantiles, strictly between 0 and 1.
    axis : int or str, or a sequence of them
        The axis of the runs, by position or by name. Several are taken together, and ``...`` stands for all.
    dim : str or sequence of str, optional
        The same, under xarray's word for it.
    scheme, nanPolicy, weighting, knotsNumber, dtype
        As for :class:`~otrmquantile.IterativeQuantile`.
    weights : array-like, optional
        One for each run. A Series or a DataArray is aligned with the runs by label.

    Returns
    -------
    The type of ``array``
        The other axes, after a first one for the levels unless ``levels`` is a single number.
        In xarray that one is named ``"quantile"``, and the other coordinates are kept.

    Examples
    --------
    >>> import dask.array as da
    >>> import otrmquantile as otq
    >>> ensemble = da.random.default_rng(0).random((4000, 20, 30), chunks=(500, 10, 30))
    >>> maps = otq.dask.quantile(ensemble, [0.05, 0.95])
    >>> maps.shape
    (2, 20, 30)
    >>> print(maps.mean(axis=(1, 2)).compute().round(2))
    [0.05 0.95]
    """
    settings = _Settings(scheme, knotsNumber, dtype, nanPolicy, weighting)
    return _reduce(array, levels, axis if dim is None else dim, weights, settings, None, guaranteed=False)[0]


def confidenceInterval(
    array: Any,
    levels: float | Sequence[float],
    axis: Any = 0,
    *,
    dim: Any = None,
    confidence: float = 0.95,
    nanPolicy: str = "raise",
    weights: Any = None,
    weighting: str = "relative",
    knotsNumber: int | None = None,
    dtype: Any = "float64",
    guaranteed: bool = False,
    simultaneous: bool = False,
) -> tuple[Any, Any]:
    """Bound the quantiles along the runs of a chunked array, lazily.

    Computed together with :func:`quantile`, as by ``dask.compute``, it shares its one pass over the runs.

    Parameters
    ----------
    array, levels, axis, dim, nanPolicy, weights, weighting, knotsNumber, dtype
        As for :func:`quantile`.
    confidence : float
        The probability that the interval holds the quantile, for each cell on its own.
    guaranteed, simultaneous : bool
        As for :meth:`otrmquantile.IterativeQuantile.getConfidenceInterval`. Each variable of a Dataset is a field.

    Returns
    -------
    lower, upper
        Each like the result of :func:`quantile`. A side that the runs cannot bound is infinite.
    """
    if flag(guaranteed, "guaranteed") and weights is not None:
        raise ValueError(NO_PROOF)
    settings = _Settings(None, knotsNumber, dtype, nanPolicy, weighting)
    axis = axis if dim is None else dim
    in_each = partial(in_each_cell, confidence_level(confidence), simultaneous=flag(simultaneous, "simultaneous"))
    lower, upper = _reduce(array, levels, axis, weights, settings, in_each, bool(guaranteed))
    return lower, upper


def _reduce(
    array: Any,
    levels: Any,
    axis: Any,
    weights: Any,
    settings: _Settings,
    confidence_for: Callable[[int], float] | None,
    guaranteed: bool,
) -> list[Any]:
    """``confidence_for`` gives that of each interval from the number of cells. Without it, these are the estimates."""
    try:
        from otrmquantile._streaming.distributed.ensembles import reduced
        from otrmquantile._streaming.distributed.folding import fold
    except ImportError as error:
        raise ImportError(_NO_DASK) from error
    checked, policy = Levels(levels), choice(settings.nan_policy, "nanPolicy", NAN_POLICIES)
    scheme = chosen_scheme(checked, settings.scheme, settings.knots, settings.dtype)
    weighting = None if weights is None else as_weighting(settings.weighting or "relative", settings.scheme)

    def reduction(runs: Any, own: Any) -> list[Any]:
        confidence = confidence_for(max(math.prod(runs.shape[1:]), 1)) if confidence_for else None
        values = fold(runs, checked, scheme, policy, confidence, guaranteed, weighting, own)
        return [values] if confidence is None else list(values)

    results = reduced(array, axis, weights, checked, reduction)
    if np.ndim(levels):
        return results
    return [result.isel(quantile=0) if hasattr(result, "dims") else result[0] for result in results]
