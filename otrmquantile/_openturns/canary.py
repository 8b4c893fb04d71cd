"""Noticing that Ctrl-C reached a model's external solver.

``os.system`` makes the caller ignore Ctrl-C, and the model may do anything with the status. But Ctrl-C goes to the
whole process group. So a run that starts a solver also gets an idle child process, the canary, whose death tells.
"""

import os
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache

_LAUNCHES = frozenset({"os.system", "subprocess.Popen"})  # Python's audit events
_IDLE_COMMAND = ["head", "-n", "1"]  # ends when it is sent a line, or when this process dies


class Canary:
    """That of one call of the model. It costs nothing until a solver starts."""

    def __init__(self, before_launch: Callable[[], None]) -> None:
        self.before_launch, self.has_solver = before_launch, False
        self._lock, self._is_over, self._saw_ctrl_c = threading.RLock(), False, False
        self._process: int | None = None
        self._pipe: tuple[int, ...] = ()

    def start(self) -> None:
        with self._lock:
            if self.has_solver or self._is_over:
                return
            self.has_solver = True
            # Windows' os.system does not hide Ctrl-C. A background job ignores it, and so do its solvers.
            if sys.platform == "win32" or signal.getsignal(signal.SIGINT) == signal.SIG_IGN:
                return
            with suppress(OSError):
                self._pipe = os.pipe()
                self._process = os.posix_spawnp(
                    _IDLE_COMMAND[0],
                    _IDLE_COMMAND,
                    os.environ,
                    file_actions=[
                        (os.POSIX_SPAWN_DUP2, self._pipe[0], 0),
                        (os.POSIX_SPAWN_OPEN, 1, os.devnull, os.O_WRONLY, 0),
                    ],
                    setsigdef=[signal.SIGINT],  # another thread may be within os.system
                )

    def saw_ctrl_c(self, wait: bool = False) -> bool:
        with self._lock, suppress(ChildProcessError):  # a model may collect every child
            if self._process is not None:
                ended, status = os.waitpid(self._process, 0 if wait else os.WNOHANG)
                if ended:
                    self._process, self._saw_ctrl_c = None, os.waitstatus_to_exitcode(status) == -signal.SIGINT
        return self._saw_ctrl_c

    def dismiss(self) -> bool:
        """Return whether it saw Ctrl-C."""
        with self._lock:
            self._is_over = True
            try:
                if self._pipe:
                    os.write(self._pipe[1], b"\n")
                return self.saw_ctrl_c(wait=True)
            finally:
                for end in self._pipe:
                    os.close(end)


_by_thread: dict[int, Canary] = {}
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_by_thread.clear)


@contextmanager
def watched_by(canary: Canary) -> Iterator[None]:
    """Raise KeyboardInterrupt if Ctrl-C came after a solver started: what the model returns is then worthless."""
    _listen()
    thread = threading.get_ident()
    outer, _by_thread[thread] = _by_thread.get(thread), canary  # a model may itself run a study
    try:
        yield
    finally:
        _by_thread.pop(thread, None)
        if outer:
            _by_thread[thread] = outer
        if canary.dismiss():
            raise KeyboardInterrupt from None


@cache
def _listen() -> None:
    sys.addaudithook(_on_event)


def _on_event(event: str, arguments: object) -> None:
    if event not in _LAUNCHES:
        return
    if own := _by_thread.get(threading.get_ident()):
        own.before_launch()
        if own.saw_ctrl_c():  # or the rest of the block would be run for nothing
            raise KeyboardInterrupt
    # A thread that runs no model may have been started by any that does.
    for canary in [own] if own else list(_by_thread.values()):
        canary.start()
