"""Ctrl-C, which OpenTURNS may turn into an abort, into another error, or into nothing.

So it waits for a point where it is safe. It acts sooner only within the model, or when it is pressed again.

For the time of each call, OpenTURNS installs a handler of its own that throws a C++ exception, and that can abort the
process. Python's handler is put back as soon as such a call enters a Python model, so that this time stays short.
"""

import _thread
import ctypes
import os
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from types import FrameType
from typing import Any

from otrmquantile._core.warning import package_of
from otrmquantile._openturns.canary import Canary, watched_by

# Seconds that a run is given to return after Ctrl-C. Python only learns of the signal once compiled code has returned,
# when the run is as good as finished. This is ample for handing back its output, and short for whoever waits.
GRACE = 0.5

# Python's C interface to signals, which unlike signal.signal may be called from any thread.
_get_handler = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.c_int)(("PyOS_getsig", ctypes.pythonapi))
_set_handler = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.c_int, ctypes.c_void_p)(("PyOS_setsig", ctypes.pythonapi))


class _Handler:
    """Holds Ctrl-C until it is safe, and then calls the handler that it replaced."""

    def __init__(self, usual: Callable[..., object]) -> None:
        self.usual, self.process = usual, os.getpid()
        self.held: tuple[Any, ...] = ()
        self.raised: BaseException | None = None
        self.entry: int | None = None  # the C function through which Python receives signals
        self.run: Canary | None = None  # while the model runs in the main thread
        self.reminder: threading.Timer | None = None

    def __call__(self, *arguments: Any) -> None:
        # A forked worker inherits the handler, but not the loop that would honour it.
        # A solver has had Ctrl-C too, so its run is not worth waiting for.
        acts = self.held or os.getpid() != self.process or (self.run and self.run.has_solver)
        self.held = arguments
        if acts:
            self.act()
        elif self.run and not self.reminder:
            self.reminder = threading.Timer(GRACE, _press_again)
            self.reminder.start()

    def leave_model(self) -> None:
        self.run, reminder, self.reminder = None, self.reminder, None
        if reminder:
            reminder.cancel()
            reminder.join()

    def act(self) -> None:
        held, self.held = self.held, ()
        try:
            if held:
                if self.reminder:
                    self.reminder.cancel()
                self.usual(*held)
        except BaseException as stop:
            self.raised = stop
            raise


def _press_again() -> None:
    if hasattr(signal, "pthread_kill"):  # which also wakes a model that sleeps
        signal.pthread_kill(threading.main_thread().ident or 0, signal.SIGINT)
    else:
        _thread.interrupt_main()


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
    handler.entry = _get_handler(signal.SIGINT)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, usual)
        handler.act()


@contextmanager
def ordinary_ctrl_c() -> Iterator[None]:
    """For a block that calls OpenTURNS."""
    with uninterrupted(), unwrapping_stops():
        yield


def honour_ctrl_c() -> None:
    if handler := _own_handler():
        handler.act()


def is_ctrl_c_held() -> bool:
    handler = _own_handler()
    return handler is not None and bool(handler.held)


def was_interrupted() -> bool:
    """Whether Ctrl-C is ending the study, for a generator that only sees itself being closed."""
    handler = _own_handler()
    return handler is not None and handler.raised is not None


@contextmanager
def interruptible_model() -> Iterator[None]:
    """Whatever the model makes of Ctrl-C, it ends the study. If the model returns in time, Ctrl-C is still held."""
    handler = _own_handler() or _Handler(signal.default_int_handler)  # in another thread, one that nothing calls
    handler.act()
    canary = Canary(before_launch=handler.act)
    handler.run, handler.raised = canary, None
    try:
        with watched_by(canary), unwrapping_stops(), _handler_restored_on_reentry():
            yield
    finally:
        handler.leave_model()
        if handler.raised:
            raise handler.raised from None


@contextmanager
def _handler_restored_on_reentry() -> Iterator[None]:
    """Put Python's handler back as OpenTURNS calls into a Python model."""
    handler = signal.getsignal(signal.SIGINT)
    if not isinstance(handler, _Handler) or sys.getprofile():
        yield
        return

    def on_event(frame: FrameType, event: str, argument: object) -> None:
        caller = frame.f_back
        if event == "call" and caller and package_of(caller) == "openturns" != package_of(frame):
            sys.setprofile(None)
            _set_handler(signal.SIGINT, handler.entry)

    sys.setprofile(on_event)
    try:
        yield
    finally:
        sys.setprofile(None)
        # OpenTURNS has put back what it found, which another thread's call may have installed.
        if callable(signal.getsignal(signal.SIGINT)):
            _set_handler(signal.SIGINT, handler.entry)


def restore_ctrl_c() -> None:
    """Put Python's handler back, in case the calls of OpenTURNS in other threads have left theirs."""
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
