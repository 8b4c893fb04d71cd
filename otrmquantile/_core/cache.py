"""Where machine code is kept.

Numba's own choice has two faults. It lies in the install folder, where it outlives the package and can hide the next
one. And it is renewed only when the file of an entry point changes, not when a file that it calls does.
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
from platformdirs import user_cache_dir

_PACKAGE = Path(__file__).parents[1]
_KEPT_FOR = 30 * 86400  # seconds without use


@cache
def cache_folder() -> Path | None:
    """A folder for this very source code, or None if none can be written."""
    sources = sorted(_PACKAGE.rglob("*.py"))
    if not sources:  # as in a ZIP file: nothing would tell one release from another
        return None
    digest = hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()
    folder = Path(numba.config.CACHE_DIR or user_cache_dir(), "otrmquantile", digest[:16])
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return None
    with suppress(OSError):
        os.utime(folder)
        _remove_unused(folder.parent)
    return folder


def _remove_unused(parent: Path) -> None:
    for folder in parent.iterdir():
        if re.fullmatch("[0-9a-f]{16}", folder.name) and time.time() - folder.stat().st_mtime > _KEPT_FOR:
            shutil.rmtree(folder, ignore_errors=True)
