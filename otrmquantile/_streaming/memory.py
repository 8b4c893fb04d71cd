"""Arrays of state, laid out for vector instructions."""

import math
from pathlib import Path
from typing import Any

import numpy as np
import psutil
from numpy.typing import DTypeLike, NDArray

Counts = NDArray[np.uint32]

MAXIMUM_RUNS = 2**32 - 1  # the counts are 32-bit
TILE = 128  # cells that go through a block of runs together, while their state is in the cache
_CACHE_LINE = 64
_ROW_STEP = 32
_PADDED_FROM = 4096


def require_memory(cells: int, bytes_per_cell: int) -> None:
    """Refuse now: the system would grant the memory, and kill the process when it is used."""
    needed, installed = cells * bytes_per_cell, psutil.virtual_memory().total
    container_limit = Path("/sys/fs/cgroup/memory.max")
    if needed > 2**28 and container_limit.exists() and (limit := container_limit.read_text().strip()).isdigit():
        installed = min(installed, int(limit))
    if needed > installed:
        raise MemoryError(
            f"A dimension of {cells} needs {needed / 2**30:,.1f} GiB of memory ({bytes_per_cell} bytes per cell), "
            f"and there are {installed / 2**30:,.1f} GiB. Split the field over several machines."
        )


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
