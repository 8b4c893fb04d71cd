"""Properties that hold for every scheme."""

import copy
import pickle

import numpy as np
import openturns as ot
import pytest
from helpers import LEVELS, errors, fed, mixed_runs, quantiles
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

import otrmquantile as otq

pytestmark = pytest.mark.parametrize(
    "scheme", [None, "RM", "ARM", "KARM", otq.RobbinsMonroScheme("linear", 2.0, kesten=True, plannedSize=300)]
)

seeds = st.integers(0, 2**32).map(np.random.default_rng)
level_lists = st.lists(st.floats(0.001, 0.999), min_size=1, max_size=25)


def assert_same(first, second):
    assert_array_equal(quantiles(first), quantiles(second))
    assert first.getCounts() == second.getCounts()
    if first.getScheme() is None:
        assert_array_equal(errors(first), errors(second))


@given(rng=seeds, levels=level_lists, cuts=st.lists(st.integers(0, 400), max_size=8))
def test_blocks_do_not_matter(scheme, rng, levels, cuts):
    runs = mixed_runs(rng, 400, 9)
    split = otq.IterativeQuantile(levels, 9, scheme)
    for block in np.split(runs, sorted(cuts)):
        split.increment(block)
    assert_same(split, fed(runs, levels, scheme=scheme))


def test_one_by_one(scheme, rng):
    runs = mixed_runs(rng, 400, 140)
    single = otq.IterativeQuantile(LEVELS, 140, scheme)
    for run in runs:
        single.increment(run)
    assert_same(single, fed(runs, scheme=scheme))


def test_threads_do_not_matter(scheme, rng):
    runs, usual = mixed_runs(rng, 250, 5001), ot.TBB.GetThreadsNumber()
    try:
        ot.TBB.SetThreadsNumber(1)
        serial = fed(runs, scheme=scheme)
        ot.TBB.SetThreadsNumber(3)
        assert_same(fed(runs, scheme=scheme), serial)
    finally:
        ot.TBB.SetThreadsNumber(usual)


@given(rng=seeds, levels=level_lists, size=st.integers(1, 600))
def test_ordered_and_within_the_data(scheme, rng, levels, size):
    runs = mixed_runs(rng, size, 8) ** 3
    values = quantiles(fed(runs, sorted(levels), scheme=scheme))
    assert (np.diff(values, axis=0) >= 0).all()
    assert ((runs.min(axis=0) <= values) & (values <= runs.max(axis=0))).all()


@given(rng=seeds, power=st.integers(-200, 200), shift=st.integers(-1000, 1000))
def test_scaling_and_shifting(scheme, rng, power, shift):
    runs = rng.normal(size=(300, 4))
    plain = quantiles(fed(runs, scheme=scheme))
    np.testing.assert_allclose(quantiles(fed(runs + shift, scheme=scheme)) - shift, plain, atol=1e-8)
    if not isinstance(scheme, otq.RobbinsMonroScheme):  # a fixed constant has a unit
        assert_array_equal(quantiles(fed(runs * 2.0**power, scheme=scheme)), plain * 2.0**power)


@given(rng=seeds, cut=st.integers(0, 400))
def test_copies_go_on_alike(scheme, rng, cut):
    runs = mixed_runs(rng, 400, 8)
    original = fed(runs[:cut], scheme=scheme)
    original.setName("heights")
    for twin in pickle.loads(pickle.dumps(original)), copy.deepcopy(original), copy.copy(original):
        twin.increment(runs[cut:])
        assert_same(twin, fed(runs, scheme=scheme))
        assert (twin.getName(), twin.getIterationNumber()) == ("heights", 400)
    assert original.getIterationNumber() == cut


@pytest.mark.parametrize("block", [1, 700])
def test_each_cell_sees_only_its_own_values(scheme, rng, block):
    runs = mixed_runs(rng, 700, 40)
    runs[rng.random(runs.shape) < np.linspace(0, 0.6, 40)] = np.nan
    runs[:, 5] = np.nan
    runs[:600, 6] = np.nan  # wakes after the others have left their exact start
    field = otq.IterativeQuantile(LEVELS, 40, scheme, "omit")
    for start in range(0, 700, block):
        field.increment(runs[start : start + block])

    assert list(field.getCounts()) == (~np.isnan(runs)).sum(axis=0).tolist()
    values = quantiles(field)
    assert np.isnan(values[:, 5]).all()
    for cell in set(range(40)) - {5}:
        alone = fed(runs[~np.isnan(runs[:, cell]), cell], scheme=scheme)
        assert_array_equal(values[:, cell], quantiles(alone)[:, 0])
        if scheme is None:
            assert_array_equal(errors(field)[:, cell], errors(alone)[:, 0])
