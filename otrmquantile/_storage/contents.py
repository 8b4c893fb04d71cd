"""What is saved of an object, in a file or a pickle."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

APART = "apart/"  # begins the name of an array that never changes, which a checkpoint writes only once

Arrays = dict[str, NDArray[Any]]


def portable(array: NDArray[Any]) -> NDArray[Any]:
    """With signed integers of 64 bits for those of 32, which are NumPy's default on Windows before NumPy 2."""
    return array.astype(np.int64) if array.dtype.kind == "i" and array.dtype.itemsize == 4 else array


class Contents(NamedTuple):
    """A header, and arrays by name."""

    header: dict[str, Any]
    arrays: Arrays

    def __or__(self, other: "Contents") -> "Contents":
        return Contents(self.header | other.header, self.arrays | other.arrays)

    def array(self, name: str, dtype: Any, *shape: int | None) -> NDArray[Any]:
        """The array, checked. None stands for any length."""
        array = portable(self.arrays[name])
        fits = len(shape) == array.ndim and all(n in (None, m) for n, m in zip(shape, array.shape, strict=True))
        if not fits or not np.can_cast(array.dtype, dtype, "equiv"):
            raise ValueError(f"{name} has the type {array.dtype} and the shape {array.shape}")
        return array.astype(dtype, copy=False)
