"""The file format: a ZIP archive of one JSON header and of NumPy arrays, so that reading it runs no code."""

import errno
import json
import os
import time
import uuid
import zipfile
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from otrmquantile._storage.contents import Contents, portable
from otrmquantile._storage.migrations import VERSION, migrated, require_known_version

FORMAT = "otrmquantile"
_HEADER = "header.json"
# NFS gives these for a passing fault, and for a file that another node has replaced. The file is not damaged.
_PASSING_FAULTS = (errno.EIO, errno.ESTALE)
_PAUSE = 0.1  # seconds before the second try, for the fault to pass

Result = TypeVar("Result")


def as_path(path: Any) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise TypeError(f"path must be a string or a Path, got {path!r}.")
    # Resolved now: a model may change the working folder, and a link must not be replaced by a file.
    resolved = Path(path).expanduser().resolve()
    if resolved.is_dir():
        raise IsADirectoryError(f"{resolved} is a folder: give the name of a file.")
    return resolved


def _retried(action: Callable[[], Result]) -> Result:
    try:
        return action()
    except OSError as error:
        if error.errno not in _PASSING_FAULTS:
            raise
    time.sleep(_PAUSE)
    return action()


def write(path: Path, kind: str, contents: Contents) -> None:
    """Whatever happens, the path holds either what it held before or all the new contents."""
    _retried(lambda: _write(path, kind, contents))


def _write(path: Path, kind: str, contents: Contents) -> None:
    if not path.parent.is_dir():
        raise FileNotFoundError(f"Cannot write {path}: its folder does not exist.")
    draft = path.with_name(f"{draft_prefix(path)}{uuid.uuid4().hex[:12]}")
    header = {"format": FORMAT, "version": VERSION, "kind": kind} | contents.header
    try:
        with draft.open("xb") as file:
            with zipfile.ZipFile(file, "w") as archive:
                archive.writestr(_HEADER, json.dumps(header, indent=1, allow_nan=False))
                for name, array in contents.arrays.items():
                    with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                        np.lib.format.write_array(member, np.ascontiguousarray(portable(array)), allow_pickle=False)
            file.flush()
            os.fsync(file.fileno())
        _replace(draft, path)
    except OSError as error:
        raise OSError(error.errno, f"Cannot write {path}, which is as it was: {error.strerror}") from error
    finally:
        with suppress(OSError):
            draft.unlink()


def _replace(draft: Path, path: Path) -> None:
    # Windows refuses while a reader, such as a virus scanner, has the file open.
    for pause in (0.01, 0.03, 0.1, 0.3, 1.0, 2.0):
        with suppress(PermissionError):
            draft.replace(path)
            break
        time.sleep(pause)
    else:
        draft.replace(path)
    # A new name survives a power cut only once its folder is synced, which not every system can do.
    with suppress(OSError):
        folder = os.open(path.parent, os.O_RDONLY)
        try:
            os.fsync(folder)
        finally:
            os.close(folder)


def draft_prefix(path: Path) -> str:
    return f".{path.name}.draft-"


def read(path: Path, kinds: Collection[str]) -> Contents:
    try:
        return _retried(lambda: _read(path, kinds))
    except OSError as error:
        if error.errno not in _PASSING_FAULTS:
            raise
        message = f"The file system failed twice to read {path}, which may well be whole: {error.strerror}. Try again."
        raise OSError(error.errno, message) from error


def _read(path: Path, kinds: Collection[str]) -> Contents:
    with path.open("rb") as file:
        if (signature := file.read(4)) != b"PK\x03\x04"[: len(signature)]:
            raise ValueError(f"{path} is not an otrmquantile file.")
        with decoding(path):
            archive = zipfile.ZipFile(file)
            header: Any = json.loads(archive.read(_HEADER)) if _HEADER in archive.namelist() else None
        _require_known(path, header, kinds)
        with decoding(path):
            names = [name for name in archive.namelist() if name.endswith(".npy")]
            return migrated(Contents(header, {name.removesuffix(".npy"): _read_array(archive, name) for name in names}))


def _read_array(archive: zipfile.ZipFile, name: str) -> NDArray[Any]:
    with archive.open(name) as member:
        array = np.lib.format.read_array(member, allow_pickle=False)
        member.read()  # the checksum is verified at the member's end
    return array


def _require_known(path: Path, header: Any, kinds: Collection[str]) -> None:
    if not isinstance(header, dict) or header.get("format") != FORMAT:
        raise ValueError(f"{path} is not an otrmquantile file.")
    require_known_version(header, str(path))
    if header.get("kind") not in list(kinds):
        raise ValueError(f"{path} was written by {header.get('kind')}, not by {' or '.join(kinds)}.")


@contextmanager
def decoding(path: Path) -> Iterator[None]:
    """Whatever goes wrong in making sense of a file, the cause is the file, unless the file system says otherwise."""
    try:
        yield
    except MemoryError:
        raise
    except Exception as error:
        fault = error.__context__ if isinstance(error, zipfile.BadZipFile) else error  # zipfile hides some
        if isinstance(fault, OSError) and fault.errno in _PASSING_FAULTS:
            raise fault from None
        raise ValueError(f"{path} is truncated or damaged ({type(error).__name__}: {error}).") from error
