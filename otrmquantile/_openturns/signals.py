"""Ctrl-C, which OpenTURNS may turn into an abort, into another error, or into nothing.

So it waits for a point where it is safe. It acts at once only within the model, or when it is pressed again.
"""

import os
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from types import FrameType
from typing import Any

from otrmquantile._core.warning import package_of
from otrmquantile._openturns.signal_links import diverted, links_to_signal


class _Handler:
    def __init__(self, usual: Callable[..., object]) -> None:
        self.usual, self.process, self.is_in_model = usual, os.getpid(), False
        self.held: tuple[Any, ...] = ()
        self.raised: BaseException | None = None

    def __call__(self, *arguments: Any) -> None:
        # A forked worker inherits the handler, but not the loop that would honour it.
        acts, self.held = self.is_in_model or self.held or os.getpid() != self.process, arguments
        if acts:
            self.act()

    def act(self) -> None:
        held, self.held = self.held, ()
        try:
            if held:
                self.usual(*held)
        except BaseException as stop:
            self.raised = stop
            raise


def _own_handler() -> _Handler | None:
    handler = _python_handler()
    return handler if isinstance(handler, _Handler) else None


@contextmanager
def uninterrupted() -> Iterator[None]:
    """Hold Ctrl-C back until ``honour_ctrl_c``, or until the outermost block ends."""
    usual = _python_handler()
    if usual is None or isinstance(usual, _Handler):
        yield
        return
    handler = _Handler(usual)
    signal.signal(signal.SIGINT, handler)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, usual)
        handler.act()


@contextmanager
def ordinary_ctrl_c() -> Iterator[None]:
    """For a block that calls OpenTURNS."""
    with uninterrupted(), diverted(), unwrapping_stops():
        yield


def honour_ctrl_c() -> None:
    if handler := _own_handler():
        handler.act()


@contextmanager
def interruptible_model() -> Iterator[None]:
    """Whatever the model makes of Ctrl-C, it ends the study."""
    handler = _own_handler() or _Handler(signal.default_int_handler)  # in another thread, one that nothing calls
    handler.act()
    handler.is_in_model, handler.raised = True, None
    try:
        with unwrapping_stops(), _handler_restored_on_reentry():
            yield
    finally:
        handler.is_in_model = False
        if handler.raised:
            raise handler.raised from None


@contextmanager
def _handler_restored_on_reentry() -> Iterator[None]:
    """Where nothing can be diverted, put Python's handler back as OpenTURNS calls into a Python model."""
    if links_to_signal() or _python_handler() is None or sys.getprofile():
        yield
        return

    def on_event(frame: FrameType, event: str, argument: object) -> None:
        caller = frame.f_back
        if event == "call" and caller and package_of(caller) == "openturns" != package_of(frame):
            sys.setprofile(None)
            restore_ctrl_c()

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
