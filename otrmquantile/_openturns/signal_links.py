"""Keeping OpenTURNS from installing its own handler of Ctrl-C.

For the time of each call, its extension modules install one that throws a C++ exception. Thrown in another thread,
through Python frames or through a destructor, that aborts the process. No mask of signals helps, since the threads
of BLAS would then receive it. So the modules' calls of C's ``signal`` are sent to ``PyOS_getsig``, which returns
the handler and changes nothing.
"""

import ctypes
import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path

import numpy as np
import openturns as ot

_MEMORY = "/proc/self/mem"


class _Holders:
    def __init__(self) -> None:
        self.lock, self.count = threading.RLock(), 0


_holders = _Holders()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_holders.__init__)  # type: ignore[misc]


@contextmanager
def diverted() -> Iterator[None]:
    """Until the last thread leaves the block."""
    links = links_to_signal()
    try:
        with _holders.lock:
            _holders.count += 1
            if _holders.count == 1 and links:
                _point(links, ctypes.pythonapi.PyOS_getsig)
        yield
    finally:
        with _holders.lock:
            _holders.count = max(_holders.count - 1, 0)
            if _holders.count == 0 and links:
                _point(links, ctypes.CDLL(None).signal)


def _address(function: object) -> int:
    return ctypes.cast(function, ctypes.c_void_p).value or 0  # type: ignore[arg-type]


def _point(links: list[int], function: object) -> None:
    with open(_MEMORY, "r+b", buffering=0) as memory:
        for link in links:
            os.pwrite(memory.fileno(), np.uintp(_address(function)).tobytes(), link)


@cache
def links_to_signal() -> list[int]:
    """Where the linker has put the address of ``signal`` for OpenTURNS' modules. Only Linux tells."""
    folder = Path(ot.__file__).resolve().parent
    data: dict[str, list[list[int]]] = {}
    links: list[int] = []
    with suppress(OSError):
        for line in Path("/proc/self/maps").read_text(errors="replace").splitlines():
            span, *_, file = line.split(maxsplit=5)
            if file.startswith(f"{folder}/_"):
                # The linker's table lies in a module's last two segments.
                data[file] = [*data.get(file, [])[-1:], [int(end, 16) for end in span.split("-")]]
        with open(_MEMORY, "r+b", buffering=0) as memory:
            for start, end in (span for spans in data.values() for span in spans):
                words = np.frombuffer(os.pread(memory.fileno(), end - start, start), np.uintp)
                links += (start + words.itemsize * np.flatnonzero(words == _address(ctypes.CDLL(None).signal))).tolist()
        _point(links, ctypes.CDLL(None).signal)  # changes nothing, but fails if the system forbids it
        return links
    return []
