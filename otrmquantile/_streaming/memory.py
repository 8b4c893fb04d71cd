"""Arrays of state, laid out for vector instructions."""

import math
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

Counts = NDArray[np.uint32]

MAXIMUM_RUNS = 2**32 - 1  # the counts are 32-bit
TILE = 128  # cells that go through a block of runs together, while their state is in the cache
_CACHE_LINE = 64  # bytes
_ROW_STEP = 32  # cells: an odd multiple of it keeps a row's length from being a power of two
_PADDED_FROM = 4096  # cells: padding then adds under 2%


def padded(cells: int) -> int:
    """A row length that keeps every row of a large field on a cache line, and rows in different cache sets."""
    if cells < _PADDED_FROM:
        return cells
    return _ROW_STEP * (math.ceil(cells / _ROW_STEP) | 1)


def aligned_zeros(shape: tuple[int, ...], dtype: DTypeLike = np.float64) -> NDArray[Any]:
    """Zeros that begin on a cache line: a vector that straddles two costs double."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    memory = np.zeros(size + _CACHE_LINE, np.uint8)
    offset = -memory.ctypes.data % _CACHE_LINE
    return memory[offset : offset + size].view(dtype).reshape(shape)
