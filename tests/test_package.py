import errno
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numba
import pytest

import otrmquantile
from otrmquantile._core import cache, compiled


def successor(number):
    return number + 1


def python(code, folder=None, **environment):
    done = subprocess.run(
        [sys.executable, "-c", code],
        capture_output=True,
        text=True,
        env=os.environ | environment,
        cwd=folder,
        check=False,
    )
    return done.stdout + done.stderr


def test_import_is_silent_and_compiles_nothing():
    code = """
import sys
import numba.core.event
with numba.core.event.install_recorder("numba:compile") as recorder:
    import otrmquantile
print(len(recorder.buffer), "matplotlib" in sys.modules)
"""
    assert python(code) == "0 False\n"


def test_works_where_no_cache_can_be_written():
    code = """
import tempfile
def refuse(*arguments, **options):
    raise PermissionError
tempfile.TemporaryFile = refuse  # how Numba tries a folder; root may write anywhere
import numba.core.event
import otrmquantile as otq
estimator = otq.IterativeGeometricQuantile(2)  # which has the least to compile
with numba.core.event.install_recorder("numba:compile") as recorder:
    estimator.increment([[3, 4]] * 5)
print(estimator.getQuantile(), len(recorder.buffer) > 0)
"""
    assert python(code) == "[3,4] True\n"


def test_machine_code_follows_every_file_and_stays_out_of_the_package(tmp_path):
    package = shutil.copytree(Path(otrmquantile.__file__).parent, tmp_path / "otrmquantile")
    (package / "caller.py").write_text(
        "from otrmquantile._core.compiled import entry_point\n"
        "from otrmquantile.callee import number\n"
        "call = entry_point(lambda: number())"
    )
    code = "from otrmquantile.caller import call; print(call(), len(call.stats.cache_hits))"
    unused = tmp_path / "cache" / "otrmquantile" / ("0" * 16)
    unused.mkdir(parents=True)
    os.utime(unused, (0, 0))
    outputs = []
    for number in (1, 1, 22):
        (package / "callee.py").write_text(f"import numba\nnumber = numba.njit(lambda: {number})")
        outputs.append(python(code, tmp_path, NUMBA_CACHE_DIR=str(tmp_path / "cache")))
    assert outputs == ["1 0\n", "1 1\n", "22 0\n"]
    assert not unused.exists()
    assert not list(package.glob("__pycache__/caller*.nbi"))


def test_a_faulty_cache_is_a_miss_and_is_mended(tmp_path, monkeypatch):
    monkeypatch.setattr(compiled, "cache_folder", lambda: tmp_path)

    def hits():
        function = compiled.entry_point(successor)
        assert function(1) == 2
        return len(function.stats.cache_hits)

    def flipped(data):
        middle = len(data) // 2
        return data[:middle] + bytes([data[middle] ^ 255]) + data[middle + 1 :]

    def over_quota(*arguments):
        raise OSError(errno.EDQUOT, "Disk quota exceeded")

    with monkeypatch.context() as patch:
        patch.setattr(os, "replace", over_quota)
        assert hits() == 0
    assert [hits(), hits()] == [0, 1]
    for pattern, damage in [("*.nbi", b""), ("*.nbi", b"junk"), ("*.nbc", b""), ("*.nbc", None)]:
        (file,) = tmp_path.rglob(pattern)
        file.write_bytes(flipped(file.read_bytes()) if damage is None else damage)
        assert [hits(), hits()] == [0, 1]


def test_each_processor_has_its_folder(tmp_path, monkeypatch):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    folders = set()
    for name, features in [("haswell", "+avx2"), ("haswell", "-avx2"), ("znver3", "+avx2")]:
        monkeypatch.setattr(numba.config, "CPU_NAME", name)
        monkeypatch.setattr(numba.config, "CPU_FEATURES", features)
        folders.add(cache.cache_folder.__wrapped__())
    assert len(folders) == 3


def test_no_home_means_no_cache(tmp_path, monkeypatch):
    pwd = pytest.importorskip("pwd")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")
    monkeypatch.setattr(pwd, "getpwuid", {}.__getitem__)
    for name in ("HOME", "XDG_CACHE_HOME"):
        monkeypatch.delenv(name, raising=False)
    assert (cache.cache_folder.__wrapped__(), list(tmp_path.iterdir())) == (None, [])


@pytest.mark.slow
def test_numba_switched_off_and_with_its_private_classes_gone():
    code = """
import numba.core.caching, numba.core.ccallback, numba.np.ufunc
del numba.core.caching.FunctionCache
import numpy as np
import otrmquantile as otq
from otrmquantile._core import compiled, lanes
estimator = otq.IterativeGeometricQuantile(2)
estimator.increment([[3, 4]] * 5)
# The knots would take ten seconds to compile. This has their vectors, and a function that is inlined.
@compiled.entry_point
def least(rows):
    return lanes.least(lanes.greater(lanes.load(lanes.row(rows, 0), 0), lanes.copies(2.0)))
print(estimator.getQuantile(), least(np.arange(8.0)[None]), numba.config.DISABLE_JIT)
"""
    assert python(code, NUMBA_DISABLE_JIT="1") == "[3,4] 2.0 1\n"
