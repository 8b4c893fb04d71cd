"""Ctrl-C, which OpenTURNS handles in its own way.

For the time of each call, its extension modules install a handler that throws a C++ exception. Thrown in another
thread, through Python frames or through a destructor, that aborts the process. No mask of signals helps, since
the threads of BLAS would then receive it.
"""

import ctypes
import os
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from types import FrameType

import numpy as np
import openturns as ot

from otrmquantile._core.warning import package_of

_MEMORY = "/proc/self/mem"


@contextmanager
def uninterrupted() -> Iterator[None]:
    """Hold Ctrl-C back until the block ends, so that it never leaves a state half updated."""
    usual = _python_handler()
    if usual is None:
        yield
        return
    held = []
    signal.signal(signal.SIGINT, lambda *arguments: held.append(arguments))
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, usual)
        if held:
            usual(*held[0])


class _Keeper:
    """Counts the threads that need Python's handler to stay."""

    def __init__(self) -> None:
        self.lock, self.holders = threading.RLock(), 0


_keeper = _Keeper()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_keeper.__init__)  # type: ignore[misc]


@contextmanager
def ordinary_ctrl_c() -> Iterator[None]:
    """Within the block, Ctrl-C raises KeyboardInterrupt as it does without OpenTURNS.

    The modules' calls of C's ``signal`` go to ``PyOS_getsig``, which returns the handler and changes nothing.
    """
    links = _links_to_signal()
    try:
        with _keeper.lock:
            _keeper.holders += 1
            if _keeper.holders == 1 and links:
                _point(links, ctypes.pythonapi.PyOS_getsig)
                restore_ctrl_c()
        with unwrapping_stops():
            yield
    finally:
        with _keeper.lock:
            _keeper.holders = max(_keeper.holders - 1, 0)
            if _keeper.holders == 0 and links:
                _point(links, ctypes.CDLL(None).signal)


def _address(function: object) -> int:
    return ctypes.cast(function, ctypes.c_void_p).value or 0  # type: ignore[arg-type]


def _point(links: list[int], function: object) -> None:
    with open(_MEMORY, "r+b", buffering=0) as memory:
        for link in links:
            os.pwrite(memory.fileno(), np.uintp(_address(function)).tobytes(), link)


@cache
def _links_to_signal() -> list[int]:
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


@contextmanager
def interruptible_model() -> Iterator[None]:
    """Where the links cannot be reached, put Python's handler back as OpenTURNS calls into a Python model."""
    if _links_to_signal() or _python_handler() is None or sys.getprofile():
        with unwrapping_stops():
            yield
        return

    def on_event(frame: FrameType, event: str, argument: object) -> None:
        caller = frame.f_back
        if event == "call" and caller and package_of(caller) == "openturns" != package_of(frame):
            sys.setprofile(None)
            restore_ctrl_c()

    sys.setprofile(on_event)
    try:
        with unwrapping_stops():
            yield
    finally:
        sys.setprofile(None)


def restore_ctrl_c() -> None:
    """Put Python's handler back, which only the main thread can do when the model runs in others."""
    if (usual := _python_handler()) is not None:
        signal.signal(signal.SIGINT, usual)


def _python_handler() -> Callable[..., object] | None:
    """That of Ctrl-C, if there is one and this thread may replace it."""
    usual = signal.getsignal(signal.SIGINT)
    return usual if threading.current_thread() is threading.main_thread() and callable(usual) else None


@contextmanager
def unwrapping_stops() -> Iterator[None]:
    """OpenTURNS reports Ctrl-C and sys.exit as errors. They are meant for the program, so raise them as themselves."""
    try:
        yield
    except Exception as error:
        name, _, status = _wrapped(error).partition(": ")
        if str(error).startswith("Interruption in") or name.startswith("KeyboardInterrupt"):
            raise KeyboardInterrupt from None
        if name == "SystemExit":
            raise SystemExit(int(status) if status.isdigit() else status or None) from None
        raise


def _wrapped(error: Exception) -> str:
    """OpenTURNS 1.27 turns a Python exception into text, whose last line names it."""
    return str(error).rstrip().rpartition("\n")[2] if str(error).startswith("InternalException") else ""
