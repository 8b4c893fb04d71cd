import os
import signal

import dask
import numpy as np
import pytest
from hypothesis import settings

from otrmquantile._sur.inference import answers, posterior

USERS_EFFORTS = answers.THOROUGH, posterior.QUICK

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


@pytest.fixture(autouse=True, scope="session")
def smaller_populations():
    """All the posterior draws and points would take half of the tests' time, for digits that they do not check."""
    with pytest.MonkeyPatch.context() as patch:
        thorough = answers.THOROUGH._replace(sweeps=12, draws=8, points=2**13, most_points=2**15)
        patch.setattr(answers, "THOROUGH", thorough)
        patch.setattr(posterior, "QUICK", posterior.QUICK._replace(most_points=2**15))
        yield


@pytest.fixture
def full_effort(monkeypatch):
    """As many posterior draws and points as users get."""
    monkeypatch.setattr(answers, "THOROUGH", USERS_EFFORTS[0])
    monkeypatch.setattr(posterior, "QUICK", USERS_EFFORTS[1])


@pytest.fixture(autouse=True, scope="module")
def own_dask_scheduler():
    """Clients that close out of order leave Dask pointing at a cluster that is gone."""
    with dask.config.set(scheduler="threads"):
        yield


@pytest.fixture
def rng():
    return np.random.default_rng(0)
