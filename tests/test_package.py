import os
import subprocess
import sys


def python(code, **environment):
    done = subprocess.run(
        [sys.executable, "-c", code],
        capture_output=True,
        text=True,
        env=os.environ | environment,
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
import otrmquantile as otq
estimator = otq.IterativeQuantile(0.5, scheme=otq.RobbinsMonroScheme(constant=1))
estimator.increment([0, 2])
print(estimator.getQuantile())
"""
    assert python(code) == "[0.5]\n"
