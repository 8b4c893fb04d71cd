"""Compilation of the inner loops, and their spreading over threads."""

import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from itertools import pairwise
from typing import Any, TypeVar

import numba
import numpy as np
import openturns as ot

from otrmquantile._core.cache import cache_folder

Function = TypeVar("Function", bound=Callable[..., Any])
Result = TypeVar("Result")

# The 64-bit integer of compiled code, where int() would keep an unsigned 32-bit count as it is.
wide: Callable[[Any], int] = np.int64  # type: ignore[assignment]

# Starting a thread costs about as much as updating this many values.
_VALUES_PER_THREAD = 2**17


# No fast-math: vector and scalar code must round alike, or results would depend on the tiling.
# No reference counts (_nrt): the loops allocate nothing, and each slice would cost an atomic operation.
_OPTIONS = {"nogil": True, "error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}
_SWITCH = threading.RLock()


def inlined(function: Function) -> Function:
    """Compile a function that only compiled code calls: Python must not."""
    with _jit_switched_on():
        return numba.njit(no_cpython_wrapper=True, forceinline=True, **_OPTIONS)(function)


def entry_point(function: Function) -> Function:
    """Compile on first call, and keep the machine code if there is somewhere to write it."""
    with _jit_switched_on():
        compiled = numba.njit(**_OPTIONS)(function)
    if folder := cache_folder():
        with suppress(Exception):  # Numba can write no folder, or has changed its private classes
            from otrmquantile._core.tolerant_cache import TolerantCache

            compiled._cache = TolerantCache(function, folder)  # as cache=True does, with Numba's own class
    return _jit_switched_on()(compiled) if numba.config.DISABLE_JIT else compiled


@contextmanager
def _jit_switched_on() -> Iterator[None]:
    """NUMBA_DISABLE_JIT is for debugging a user's own code: ours has vectors that Python cannot run."""
    with _SWITCH:
        usual, numba.config.DISABLE_JIT = numba.config.DISABLE_JIT, 0
        try:
            yield
        finally:
            numba.config.DISABLE_JIT = usual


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
