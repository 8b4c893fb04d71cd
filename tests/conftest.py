import numpy as np
import openturns as ot
import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def seeded_openturns():
    ot.RandomGenerator.SetSeed(0)


@pytest.fixture
def rng():
    return np.random.default_rng(0)
