"""Where machine code is kept.

Numba's own choice has two faults. It lies in the install folder, where it outlives the package and can hide the next
one. And it is renewed only when the file of an entry point changes, not when a file that it calls does.

The cache only saves time: whatever goes wrong with it, the code is compiled instead.
"""

import hashlib
import os
import re
import shutil
import tempfile
import time
from contextlib import suppress
from functools import cache
from pathlib import Path

import numba
from llvmlite.binding import get_host_cpu_features, get_host_cpu_name
from platformdirs import user_cache_dir

_PACKAGE = Path(__file__).parents[1]
_KEPT_FOR = 30 * 86400  # seconds without use


def _processor() -> str:
    """The name and the features for which Numba compiles."""
    name, features = numba.config.CPU_NAME, numba.config.CPU_FEATURES
    return f"{name or get_host_cpu_name()} {get_host_cpu_features().flatten() if features is None else features}"


@cache
def cache_folder() -> Path | None:
    """A folder for this very source code on this kind of processor, or None if none can be written."""
    try:
        sources = sorted(_PACKAGE.rglob("*.py"))
        if not sources:  # as in a ZIP file: nothing would tell one release from another
            return None
        digest = hashlib.sha256(b"".join(path.read_bytes() for path in sources) + _processor().encode()).hexdigest()
        # With no home, "~" is either left as it is, for expanduser to refuse, or refused at once.
        root = Path(numba.config.CACHE_DIR or user_cache_dir()).expanduser().absolute()
        folder = root / "otrmquantile" / digest[:16]
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except (OSError, RuntimeError, KeyError, AttributeError):
        return None
    with suppress(OSError):
        os.utime(folder)
        _remove_unused(folder.parent)
    return folder


def _remove_unused(parent: Path) -> None:
    for folder in parent.iterdir():
        if re.fullmatch("[0-9a-f]{16}", folder.name) and time.time() - folder.stat().st_mtime > _KEPT_FOR:
            shutil.rmtree(folder, ignore_errors=True)
