"""Quantiles of Dask and xarray ensembles that do not fit in memory."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np

from otrmquantile._core.arguments import choice
from otrmquantile._core.levels import Levels
from otrmquantile._streaming.robbins_monro.scheme import RobbinsMonroScheme, as_scheme
from otrmquantile._streaming.stream import NAN_POLICIES

__all__ = ["quantile"]


def quantile(
    array: Any,
    levels: float | Sequence[float],
    axis: int = 0,
    *,
    dim: Hashable | None = None,
    scheme: RobbinsMonroScheme | str | None = None,
    nanPolicy: str = "raise",
) -> Any:
    """Estimate quantiles along the runs of a chunked array, lazily and without rechunking it.

    The result has the same bits as one :class:`~otrmquantile.IterativeQuantile` fed every run.
    Chunks of cells are folded in parallel; the chunks of runs of each, one after the other.

    Parameters
    ----------
    array : dask.array.Array or xarray.DataArray
        The ensemble. Its runs must be independent, and in random order.
    levels : float or sequence of float
        The levels of the quantiles, strictly between 0 and 1.
    axis : int
        The axis of the runs.
    dim : str, optional
        For a DataArray, the name of that axis.
    scheme, nanPolicy
        As for :class:`~otrmquantile.IterativeQuantile`.

    Returns
    -------
    dask.array.Array or xarray.DataArray
        The other axes, after a first one for the levels unless ``levels`` is a single number.
        In a DataArray that one is named ``"quantile"``, and the other coordinates are kept.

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
    try:
        import dask.array as da

        from otrmquantile._streaming.distributed.folding import fold
    except ImportError as error:
        raise ImportError("This needs Dask: install otrmquantile with its extra, otrmquantile[dask].") from error
    checked, scheme, policy = Levels(levels), as_scheme(scheme), choice(nanPolicy, "nanPolicy", NAN_POLICIES)
    if hasattr(array, "data_vars"):
        raise TypeError("array is a Dataset: pass one of its variables, or use dataset.map.")
    is_labelled = hasattr(array, "dims")
    if dim is not None:
        if not is_labelled or dim not in array.dims:
            raise ValueError(f"dim is {dim!r}, but the array's named dimensions are {getattr(array, 'dims', ())}.")
        axis = array.get_axis_num(dim)

    runs = da.moveaxis(da.asanyarray(array.data if is_labelled else array), axis, 0)
    if np.isnan(runs.shape).any():
        raise ValueError("The sizes of the chunks are unknown: call compute_chunk_sizes() on the array first.")
    if len(runs) == 0:
        raise ValueError("There is no run along that axis.")
    if runs.dtype.kind not in "biufO":
        raise TypeError(f"array must hold real numbers, got {runs.dtype}.")

    values = fold(runs, checked, scheme, policy)
    result = _labelled(values, array, array.dims[axis], checked) if is_labelled else values
    return result if np.ndim(levels) else result[0]


def _labelled(values: Any, array: Any, dim: Hashable, levels: Levels) -> Any:
    kept = {name: coordinate for name, coordinate in array.coords.items() if dim not in coordinate.dims}
    dims = ["quantile", *(name for name in array.dims if name != dim)]
    return type(array)(values, kept | {"quantile": levels.given}, dims, array.name, array.attrs)
