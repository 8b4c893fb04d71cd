"""Numba's cache, made to survive damaged files. It rests on Numba's private classes, so its import may fail."""

import hashlib
import pickle
from contextlib import suppress
from pathlib import Path
from typing import Any

import numba
from numba.core.caching import FunctionCache
from numba.core.serialize import dumps


class TolerantCache(FunctionCache):
    """Numba's cache of one function, for which a file that cannot be read or written is a miss."""

    def __init__(self, function: Any, folder: Path) -> None:
        # Numba reads this setting here, and has no argument for it.
        usual, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(folder)
        try:
            super().__init__(function)
        finally:
            numba.config.CACHE_DIR = usual
        self._cache_file: Any = _CheckedFiles(self._cache_file)

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            return super().load_overload(signature, context)
        except Exception:
            with suppress(OSError):
                self.flush()  # an empty index, so that the next save mends the cache
            return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with suppress(Exception):
            super().save_overload(signature, compiled)


class _CheckedFiles:
    """Damaged machine code would crash the process, and so would another entry's, which two writers can mix up."""

    def __init__(self, files: Any) -> None:
        self._files, self.flush = files, files.flush

    def save(self, key: Any, code: Any) -> None:
        pickled = dumps((key, code))
        self._files.save(key, (hashlib.sha256(pickled).digest(), pickled))

    def load(self, key: Any) -> Any:
        digest, pickled = self._files.load(key) or (None, b"")
        if digest != hashlib.sha256(pickled).digest():
            return None
        own_key, code = pickle.loads(pickled)
        return code if own_key == key else None
