"""Ctrl-C, which OpenTURNS handles in its own way."""

import signal
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from types import FrameType

from otrmquantile._core.warning import package_of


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


@contextmanager
def interruptible_model() -> Iterator[None]:
    """Make Ctrl-C safe while OpenTURNS calls back into a Python model.

    During each of its calls OpenTURNS handles SIGINT by throwing a C++ exception. Thrown through
    Python frames, that can crash the process. So Python's handler is put back on re-entry.
    """
    usual = _python_handler()
    if usual is None or sys.getprofile():
        yield
        return

    def on_event(frame: FrameType, event: str, argument: object) -> None:
        caller = frame.f_back
        if event == "call" and caller and package_of(caller) == "openturns" != package_of(frame):
            sys.setprofile(None)
            signal.signal(signal.SIGINT, usual)

    sys.setprofile(on_event)
    try:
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
