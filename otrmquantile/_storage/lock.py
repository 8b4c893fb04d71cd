"""Keeping other processes off a checkpoint.

The system frees the lock however its process ends. It is a POSIX record lock rather than a
``flock``, which forked workers would inherit, and hold on to after their parent was killed.
"""

import errno
import os
import sys
import weakref
from contextlib import suppress
from pathlib import Path

from otrmquantile._core.warning import warn

_HELD: weakref.WeakValueDictionary[tuple[int, Path], "Lock"] = weakref.WeakValueDictionary()


class Lock:
    """Held until the last reference to it goes."""

    def __init__(self, checkpoint: Path) -> None:
        path = checkpoint.with_name(f"{checkpoint.name}.lock")
        while True:
            try:
                descriptor = os.open(path, os.O_RDWR | os.O_CREAT, 0o666)
            except OSError as error:
                raise OSError(error.errno, f"Cannot write the checkpoint {checkpoint}: {error.strerror}") from error
            if not _try_lock(descriptor, checkpoint):
                os.close(descriptor)
                raise RuntimeError(f"The checkpoint {checkpoint} is in use by another process.")
            # The last holder may have removed the file since we opened it.
            with suppress(FileNotFoundError):
                if os.path.samestat(os.fstat(descriptor), path.stat()):
                    break
            os.close(descriptor)
        weakref.finalize(self, _release, descriptor, path, os.getpid())


def lock_on(checkpoint: Path) -> Lock:
    """Shared within a process, so that running a notebook's cell again works."""
    key = os.getpid(), checkpoint
    lock = _HELD[key] = _HELD.get(key) or Lock(checkpoint)
    return lock


def _try_lock(descriptor: int, checkpoint: Path) -> bool:
    try:
        if sys.platform == "win32":
            import msvcrt

            msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)
        else:
            import fcntl

            fcntl.lockf(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        if error.errno in (errno.EACCES, errno.EAGAIN):
            return False
        warn(f"The file system of {checkpoint} has no locks: a second process is only noticed once it writes.")
    return True


def _release(descriptor: int, path: Path, owner: int) -> None:
    if os.getpid() != owner:
        return
    if sys.platform == "win32":
        os.close(descriptor)
        with suppress(OSError):  # Windows removes no open file, so it spares that of a next holder
            path.unlink()
    else:
        with suppress(OSError):  # while it is still ours, or it might be a next holder's
            path.unlink()
        os.close(descriptor)
