import pickle

import numpy as np
import openturns as ot
import pytest
from helpers import LEVELS, empirical, ends, errors, fed, quantiles
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import otrmquantile as otq

DENSE = np.arange(5, 96) / 100


def coverage(estimator, level, truth):
    lower, upper = ends(estimator, level)
    return np.mean((lower <= truth) & (truth <= upper))


@pytest.mark.parametrize(("size", "levels"), [(2, DENSE), (19, DENSE), (36, DENSE), (170, [0.05, 0.95]), (700, [0.99])])
def test_exact_start_agrees_with_openturns(size, levels):
    sample = ot.Normal(40).getSample(size)
    assert_allclose(quantiles(fed(sample, levels)), sample.computeQuantilePerComponent(list(levels)), atol=1e-12)


def test_interval_of_the_exact_start(rng):
    # Tables give the 6th and the 15th of 20 runs for the median.
    assert ends(fed(rng.permutation(20) + 1.0, 0.5)).ravel().tolist() == [6, 15]


def test_an_upper_bound_needs_enough_runs(rng):
    # 0.95 ** n falls under 2.5% at n = 72.
    runs = rng.normal(size=72)
    too_few = fed(runs[:71], 0.95)
    assert ends(too_few)[1] == np.inf
    assert not too_few.getConfidenceInterval().getFiniteUpperBound()[0]
    assert errors(too_few) == np.inf
    assert ends(fed(runs, 0.95))[1] == runs.max()


@pytest.mark.parametrize("law", [stats.norm(), stats.lognorm(1), stats.pareto(2), stats.chi2(1)])
@pytest.mark.parametrize("levels", [[*LEVELS, 0.99], DENSE])
def test_as_accurate_as_stored_runs(rng, law, levels):
    runs, truth = law.rvs((1500, 600), random_state=rng), law.ppf(levels)
    estimator = fed(runs, levels)
    squared_errors = [
        ((values.T - truth) ** 2).mean(axis=0) for values in (quantiles(estimator), empirical(runs, levels))
    ]
    assert (squared_errors[0] < 1.25 * squared_errors[1]).all()
    assert min(coverage(estimator, levels[row], truth[row]) for row in (0, 1, 2, -1)) > 0.91


def test_standard_error_is_the_asymptotic_one(rng):
    levels = np.array(LEVELS)
    expected = np.sqrt(levels * (1 - levels) / 5000) / stats.norm.pdf(stats.norm.ppf(levels))
    assert_allclose(errors(fed(rng.normal(size=(5000, 100)))).mean(axis=1), expected, rtol=0.03)


@pytest.mark.parametrize("law", [stats.poisson(3), stats.poisson(40), stats.bernoulli(0.052)])
@pytest.mark.parametrize("levels", [[*LEVELS, 0.99], DENSE])
def test_discrete_intervals_cover(rng, law, levels):
    estimator = fed(law.rvs((1000, 300), random_state=rng), levels)
    assert min(coverage(estimator, level, law.ppf(level)) for level in levels) > 0.9


def test_a_sure_atom_has_no_error(rng):
    estimator = fed(0.1 * rng.poisson(3, (3000, 100)), [0.3, 0.55])
    assert_array_equal(quantiles(estimator), np.tile([[0.1 * 2], [0.1 * 3]], 100))
    assert not errors(estimator).any()


@pytest.mark.parametrize("level", [0.69, 0.71])
def test_interval_crosses_a_hole(rng, level):
    runs = rng.random((2000, 300))
    runs[runs > 0.7] += 5
    assert coverage(fed(runs, level), level, level + 5 * (level > 0.7)) > 0.9


@pytest.mark.parametrize(("levels", "size", "limit"), [(LEVELS, 100, 450), (LEVELS, 200, 160), (DENSE, 200, 1200)])
def test_size_of_the_state(rng, levels, size, limit):
    assert len(pickle.dumps(fed(rng.normal(size=(size, 8192)), levels))) <= limit * 8192


def test_a_land_mask_does_not_hold_the_exact_start(rng):
    runs = rng.normal(size=(200, 8192))
    runs[:, ::3] = np.nan
    assert len(pickle.dumps(fed(runs, nanPolicy="omit"))) <= 160 * 8192


@pytest.mark.parametrize("scheme", [None, "RM"])
def test_a_field_too_large_is_refused(scheme):
    with pytest.raises(MemoryError, match=r"needs [\d,.]+ GiB"):
        otq.IterativeQuantile(LEVELS, 10**12, scheme)
