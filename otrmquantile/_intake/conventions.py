"""The one reading of the CF conventions on packed and missing values. It follows that of the netCDF4 library.

Fill values and valid ranges describe the values as they are stored. So they are looked for before unpacking or, in
values that xarray has unpacked already, after packing them again.
"""

import math
import sys
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from otrmquantile._core.arrays import Array
from otrmquantile._core.warning import warn

FILLS = ("_FillValue", "missing_value", "nodata", "nodatavals")
RANGES = ("valid_min", "valid_max", "valid_range")
PACKING = ("scale_factor", "add_offset", "_Unsigned")
# What an unwritten value reads as, where no _FillValue is given. Bytes have none: all their values are needed.
_DEFAULT_FILLS = {
    "i2": -32767,
    "u2": 65535,
    "i4": -2147483647,
    "u4": 4294967295,
    "i8": -9223372036854775806,
    "u8": 18446744073709551614,
    "f4": 9.969209968386869e36,
    "f8": 9.969209968386869e36,
}
_REPACKING = 8  # units in the last place, by which unpacking and packing again may move a float


@dataclass(frozen=True)
class Conventions:
    """How the values of one variable were stored."""

    attributes: dict[str, Any]
    stored_type: np.dtype[Any] | None = None  # None if the values are not, or no longer, those of a file
    is_unpacked: bool = False

    @staticmethod
    def of_xarray(array: Any) -> "Conventions":
        """xarray moves what it has applied to the encoding, which arithmetic then drops."""
        encoding = array.encoding
        applied = {name: encoding[name] for name in (*FILLS, *PACKING) if name in encoding}
        stored_type = np.dtype(encoding["dtype"]) if "dtype" in encoding else None
        is_unpacked = any(name in applied for name in PACKING)
        return Conventions(applied | _among(array.attrs, *FILLS, *RANGES, *PACKING), stored_type, is_unpacked)

    @staticmethod
    def of_pandas(table: Any) -> "Conventions":
        return Conventions(_among(table.attrs, *FILLS))

    def read(self, values: NDArray[Any]) -> Array:
        """Numbers, unpacked and with NaN where they are missing."""
        given = np.asarray(values)
        with np.errstate(all="ignore"):
            stored = self._packed(given) if self.is_unpacked else self._with_its_sign(given)
            found = np.array(given if self.is_unpacked else self._unpacked(stored), np.float64)
            is_missing = np.ma.getmaskarray(values) | self._are_fills(stored, given.dtype)
            is_invalid = self._are_invalid(stored, given.dtype) & ~is_missing
        if self.stored_type is not None:
            is_missing |= is_invalid
        elif is_invalid.any():
            _warn_of_stale_range()
        found[is_missing] = np.nan
        return found

    @property
    def _is_unsigned(self) -> bool:
        return self.attributes.get("_Unsigned") in ("true", "True")

    def _with_its_sign(self, stored: NDArray[Any]) -> NDArray[Any]:
        if self._is_unsigned and stored.dtype.kind == "i":
            return stored.astype(f"u{stored.dtype.itemsize}")
        return stored

    def _unpacked(self, stored: NDArray[Any]) -> NDArray[Any]:
        """In the type of the attributes, as netCDF4 does it."""
        if "scale_factor" in self.attributes:
            stored = stored * _scale(self.attributes["scale_factor"])
        if "add_offset" in self.attributes:
            stored = stored + _scale(self.attributes["add_offset"])
        return stored

    def _packed(self, values: NDArray[Any]) -> NDArray[Any]:
        offset, scale = _scale(self.attributes.get("add_offset", 0)), _scale(self.attributes.get("scale_factor", 1))
        stored = (values.astype(np.float64) - offset) / scale
        return np.rint(stored) if self._type_of(values.dtype).kind in "iu" else stored

    def _type_of(self, given: np.dtype[Any]) -> np.dtype[Any]:
        return given if self.stored_type is None else self.stored_type

    def _as_stored(self, names: tuple[str, ...], given: np.dtype[Any]) -> list[Any]:
        """The numbers of some attributes, in the stored type. Those that an integer type cannot hold are left out."""
        kind, found = self._type_of(given), []
        for number in (number for name in names for number in _numbers(self.attributes.get(name, []))):
            if kind.kind == "f":
                found.append(kind.type(number))
            elif math.isfinite(number) and number % 1 == 0 and np.iinfo(kind).min <= number <= np.iinfo(kind).max:
                found.append(self._with_its_sign(np.array(number, kind))[()])
        return found

    def _are_fills(self, stored: NDArray[Any], given: np.dtype[Any]) -> NDArray[np.bool_]:
        kind, fills = self._type_of(given), self._as_stored(FILLS, given)
        default = _DEFAULT_FILLS.get(kind.str[1:])
        if kind.kind == "f":
            # A file may have been converted from single precision, and no output is as large as the default.
            fills += [np.float32(fill) for fill in fills] + ([] if default is None else [default])
        elif default is not None and self.stored_type is not None and "_FillValue" not in self.attributes:
            fills.append(self._with_its_sign(np.array(default, kind))[()])
        are_fills = np.zeros(stored.shape, bool)
        for fill in fills:
            slack = self._slack(fill, given)
            are_fills |= np.abs(stored - fill) <= slack if slack else stored == fill
        return are_fills

    def _are_invalid(self, stored: NDArray[Any], given: np.dtype[Any]) -> NDArray[np.bool_]:
        both = self._as_stored(("valid_range",), given)
        least = both[:1] if len(both) == 2 else self._as_stored(("valid_min",), given)
        greatest = both[1:] if len(both) == 2 else self._as_stored(("valid_max",), given)
        are_invalid = np.zeros(stored.shape, bool)
        for bound in least:
            slack = self._slack(bound, given)
            are_invalid |= stored < (bound - slack if slack else bound)
        for bound in greatest:
            slack = self._slack(bound, given)
            are_invalid |= stored > (bound + slack if slack else bound)
        return are_invalid

    def _slack(self, number: Any, given: np.dtype[Any]) -> float:
        """How far from a stored float its value may be, once it has been packed again."""
        if not self.is_unpacked or self._type_of(given).kind != "f" or not np.isfinite(number):
            return 0.0
        offset, scale = _scale(self.attributes.get("add_offset", 0)), _scale(self.attributes.get("scale_factor", 1))
        return _REPACKING * float(np.finfo(given).eps) * (abs(float(number)) + abs(float(offset) / float(scale)))


class StoredVariable:
    """A netCDF4 variable that gives its values as they are stored, whatever it has been set to decode."""

    def __init__(self, variable: Any) -> None:
        self._variable = variable
        self.shape, self.ndim, self.dtype = tuple(variable.shape), len(variable.shape), np.dtype(variable.dtype)
        attributes = {name: getattr(variable, name) for name in variable.ncattrs()}
        self.conventions = Conventions(_among(attributes, *FILLS, *RANGES, *PACKING), self.dtype)

    def __getitem__(self, index: Any) -> NDArray[Any]:
        variable = self._variable
        masks, scales = getattr(variable, "mask", True), getattr(variable, "scale", True)
        variable.set_auto_maskandscale(False)
        try:
            return np.asarray(variable[index])
        finally:
            variable.set_auto_mask(masks)
            variable.set_auto_scale(scales)


def is_netcdf_variable(data: Any) -> bool:
    return hasattr(data, "set_auto_mask") and hasattr(data, "shape")


def _among(attributes: Mapping[str, Any], *names: str) -> dict[str, Any]:
    return {name: attributes[name] for name in names if attributes.get(name) is not None}


def _numbers(attribute: Any) -> list[Any]:
    """Some writers give them as text."""
    found = []
    for item in np.ravel(attribute).tolist():
        try:
            found.append(item if isinstance(item, int) else float(item))
        except (TypeError, ValueError):
            continue
    return found


def _scale(attribute: Any) -> Any:
    """A scale or an offset as one float, of its own precision."""
    numbers = np.ravel(attribute)
    if len(_numbers(numbers)) != 1:
        raise ValueError(f"scale_factor and add_offset must each be one number, got {attribute!r}.")
    return numbers[0] if numbers.dtype.kind == "f" else np.float64(_numbers(numbers)[0])


def _warn_of_stale_range() -> None:
    message = (
        "Some values lie outside the valid_min, valid_max or valid_range of their array, and count as data: it was "
        "computed, not read from a file, so those attributes may be out of date. Delete them, and mask any invalid "
        "values with where()."
    )
    # A warning on a worker would never reach the user.
    (sys.modules["distributed"].warn if "distributed" in sys.modules else warn)(message)
