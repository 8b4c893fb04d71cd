"""Compilation of the inner loops, and their spreading over threads."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from itertools import pairwise
from typing import Any, TypeVar

import numba
import numpy as np
import openturns as ot

from otrmquantile._core.cache import TolerantCache, cache_folder

Function = TypeVar("Function", bound=Callable[..., Any])
Result = TypeVar("Result")

# The 64-bit integer of compiled code, where int() would keep an unsigned 32-bit count as it is.
wide: Callable[[Any], int] = np.int64  # type: ignore[assignment]

# Starting a thread costs about as much as updating this many values.
_VALUES_PER_THREAD = 2**17


# No fast-math: vector and scalar code must round alike, or results would depend on the tiling.
# No reference counts (_nrt): the loops allocate nothing, and each slice would cost an atomic operation.
_OPTIONS = {"nogil": True, "error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}


def inlined(function: Function) -> Function:
    """Compile a function that only compiled code calls: Python must not."""
    return numba.njit(no_cpython_wrapper=True, forceinline=True, **_OPTIONS)(function)


def entry_point(function: Function) -> Function:
    """Compile on first call, and keep the machine code if there is somewhere to write it."""
    compiled = numba.njit(**_OPTIONS)(function)
    if folder := cache_folder():
        with suppress(OSError, RuntimeError):  # Numba found no folder that it can write
            compiled._cache = TolerantCache(function, folder)  # as cache=True does, with Numba's own class
    return compiled


def over_cells(task: Callable[[int, int], Result], runs: int, cells: int, alignment: int = 1) -> list[Result]:
    """Call ``task(first, last)`` on ranges that cover the cells, with OpenTURNS' number of threads."""
    threads = min(runs * cells // _VALUES_PER_THREAD, cells // 1024)
    if threads < 2 or (threads := min(threads, ot.TBB.GetThreadsNumber())) < 2:
        return [task(0, cells)]
    starts = [cells * share // threads // alignment * alignment for share in range(threads)]
    own, *others = pairwise([*starts, cells])
    # A pool that outlived the call would be dead in a forked child.
    with ThreadPoolExecutor(len(others)) as pool:
        futures = [pool.submit(task, *span) for span in others]
        return [task(*own), *(future.result() for future in futures)]
