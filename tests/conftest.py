import gc
import os
import signal

import dask
import numpy as np
import pytest
from hypothesis import settings

from otrmquantile._sur.inference import answers, posterior
from otrmquantile._sur.inference.effort import QUICK, THOROUGH
from otrmquantile._sur.surrogate import ensemble

# For each setting, the users' value and a smaller one. Theirs would double the tests' time, for digits that few check.
EFFORTS = {
    (answers, "THOROUGH"): (THOROUGH, THOROUGH._replace(sweeps=12, draws=8, points=2**13, most_points=2**15)),
    (posterior, "QUICK"): (QUICK, QUICK._replace(most_points=2**15)),
    (ensemble, "SWEEPS_PER_SHARE"): (ensemble.SWEEPS_PER_SHARE, 20),
}

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.register_profile("thorough", deadline=None, max_examples=500, database=None)


def pytest_configure(config):
    # Both are for the workers of pytest-xdist, and for the many processes that the tests start.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # idle threads would spin on each other's cores
    os.environ.pop("PYTHONDONTWRITEBYTECODE", None)  # each would parse the whole package again
    signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job ignores Ctrl-C
    chosen = config.getoption("--hypothesis-profile") or os.environ.get("HYPOTHESIS_PROFILE")
    if chosen or settings.get_current_profile_name() in ("default", "ci"):
        settings.load_profile(chosen or "seeded")


def pytest_collection_finish():
    gc.freeze()  # every full collection would go through all the imported modules


@pytest.fixture(autouse=True, scope="session")
def less_effort():
    with pytest.MonkeyPatch.context() as patch:
        for setting, (_, less) in EFFORTS.items():
            patch.setattr(*setting, less)
        yield


@pytest.fixture
def full_effort(monkeypatch):
    """As many sweeps, posterior draws and points as users get."""
    for setting, (full, _) in EFFORTS.items():
        monkeypatch.setattr(*setting, full)


@pytest.fixture
def full_chains(monkeypatch):
    """Only as many sweeps: for a test whose runs must be well chosen, or be those that another process chooses."""
    setting = ensemble, "SWEEPS_PER_SHARE"
    monkeypatch.setattr(*setting, EFFORTS[setting][0])


@pytest.fixture(autouse=True, scope="module")
def own_dask_scheduler():
    """Clients that close out of order leave Dask pointing at a cluster that is gone."""
    with dask.config.set(scheduler="threads"):
        yield


@pytest.fixture
def rng():
    return np.random.default_rng(0)
