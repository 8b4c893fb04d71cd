"""What each library's containers say of their values. None of them is imported, so none is required."""

import hashlib
from typing import Any, NamedTuple

import numpy as np
import openturns as ot

from otrmquantile._core.arrays import Array, real_array
from otrmquantile._intake.axes import Axis

FILL_ATTRIBUTES = ("_FillValue", "missing_value", "nodata", "nodatavals")
_NETCDF_FILL = 9.969209968386869e36  # what an unwritten value reads as, where no _FillValue is given


class Unpacked(NamedTuple):
    """The numbers of a container, and all that it said of them."""

    values: Array
    axes: tuple[Axis, ...] = ()  # one for each axis of the values, or none at all
    is_one_run: bool = False  # if not, its shape decides
    unit: str | None = None
    mesh: ot.Mesh | None = None
    grids: tuple[tuple[str, tuple[str, ...], Any], ...] = ()  # coordinates that no index covers: name, axes, values


def unpacked(data: Any, unit: str | None, reads_description: bool, name: str = "data") -> Unpacked:
    """In the given unit, if the data can be converted to it. ``name`` is that of the argument, for errors."""
    if isinstance(data, ot.Field):
        values = data.getValues()
        return Unpacked(np.asarray(values), (Axis(), Axis.of(values.getDescription())), True, mesh=data.getMesh())
    if isinstance(data, ot.Point):
        axes = (Axis.of(data.getDescription()),) if isinstance(data, ot.PointWithDescription) else ()
        return Unpacked(np.asarray(data).reshape(len(data)), axes, True)
    if isinstance(data, ot.Sample):
        axes = (Axis(), Axis.of(data.getDescription())) if reads_description and len(data) else ()  # type: ignore[assignment]
        return Unpacked(real_array(data, name), axes)
    if hasattr(data, "data_vars"):
        raise TypeError(f"{name} is a Dataset: pass one of its variables, or dataset.to_dataarray().")
    if hasattr(data, "dims"):
        return _from_xarray(data, unit, name)
    if hasattr(data, "set_auto_mask"):
        values = real_array(masked(data[...], vars(data)), name)
        return Unpacked(values, tuple(map(Axis, data.dimensions)), unit=getattr(data, "units", None))
    if hasattr(data, "iloc"):
        values, own = masked(real_array(data, name), data.attrs), data.attrs.get("units")
        return Unpacked(
            real_array(values, name), tuple(map(Axis.of, data.axes)), unit=own if isinstance(own, str) else None
        )
    if hasattr(data, "columns"):
        return Unpacked(real_array(data, name), (Axis(), Axis.of(getattr(data, "column_names", data.columns))))
    values, unit = magnitude(data, unit)
    return Unpacked(real_array(values, name), unit=unit)


def is_labelled(data: Any) -> bool:
    return isinstance(data, ot.Field | ot.PointWithDescription) or any(
        hasattr(data, name) for name in ("dims", "iloc", "units", "unit")
    )


def is_quantity(data: Any) -> bool:
    """Whether it is one of pint, astropy or unyt, or an xarray object that holds one."""
    return magnitude(data.data if hasattr(data, "dims") else data, None)[1] is not None


def magnitude(data: Any, unit: str | None) -> tuple[Any, str | None]:
    """The numbers and the unit of a quantity of pint, astropy or unyt. Anything else has no unit."""
    own = getattr(data, "units", getattr(data, "unit", None))
    if own is None or not hasattr(data, "to"):
        return data, None
    try:
        converted = data if unit is None else data.to(unit)
    except Exception as error:  # each library has its own type
        raise ValueError(
            f"The data are in {own}, which cannot be converted to {unit}, the unit of the earlier runs."
        ) from error
    return converted.magnitude if hasattr(converted, "magnitude") else converted.value, str(
        own
    ) if unit is None else unit


def decoded(array: Any) -> Any:
    """An xarray object with NaN for its fill values. It stays lazy."""
    if packing := {"scale_factor", "add_offset", "_Unsigned"} & set(array.attrs):
        raise ValueError(
            f"The data are still packed ({', '.join(sorted(packing))}): decode them with xarray.decode_cf."
        )
    fills = _fill_values(array.attrs)
    if array.dtype.kind == "f" and array.dtype.itemsize >= 4 and not hasattr(array.data, "units"):
        fills.append(_NETCDF_FILL)
    is_filled = None
    for fill in fills:
        # In the type of the data, or a float32 fill would not equal its attribute.
        matches = array == (array.dtype.type(fill) if array.dtype.kind == "f" else fill)
        is_filled = matches if is_filled is None else is_filled | matches
    return array if is_filled is None else array.where(~is_filled)


def masked(values: Any, attributes: Any) -> Any:
    """A NumPy array with its fill values masked."""
    for fill in _fill_values(attributes):
        values = np.ma.masked_where(values == np.array(fill).astype(values.dtype), values)
    return values


def _fill_values(attributes: Any) -> list[Any]:
    given = (np.ravel(attributes.get(name, [])) for name in FILL_ATTRIBUTES)
    return [fill for fills in given if fills.dtype.kind in "iuf" for fill in fills if not np.isnan(fill)]


def axes_of(array: Any) -> tuple[Axis, ...]:
    """Those of an xarray object, which stays lazy."""
    indexes = getattr(array, "indexes", {})
    return tuple(Axis.of(indexes[name], name) if name in indexes else Axis(str(name)) for name in array.dims)


def _from_xarray(array: Any, unit: str | None, argument: str) -> Unpacked:
    values, own = magnitude(decoded(array).data, unit)
    indexes = getattr(array, "indexes", {})
    grids = tuple(
        (str(name), tuple(map(str, grid.dims)), grid.variable)
        for name, grid in getattr(array, "coords", {}).items()
        if not set(grid.dims) <= set(indexes)
    )
    own = own or array.attrs.get("units")
    return Unpacked(real_array(values, argument), axes_of(array), unit=None if own is None else str(own), grids=grids)


def digest(values: Any) -> str:
    """Words, any one of which is enough to show the same values: numbers have one for float64 and one for float32."""
    array = np.asarray(values)
    kinds: list[Any] = [np.float64, np.float32] if array.dtype.kind in "biuf" else [str]
    return " ".join(hashlib.sha256(array.astype(kind).tobytes()).hexdigest()[:32] for kind in kinds)
