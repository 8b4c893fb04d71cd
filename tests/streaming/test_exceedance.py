"""Exceedance probabilities of a stream, against counting and closed forms."""

import numpy as np
import openturns as ot
import pytest
from helpers import LEVELS, fed, mixed_runs
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import otrmquantile as otq


def probability(estimator, threshold):
    return np.array(estimator.getExceedanceProbability(threshold))


def interval(estimator, threshold, confidence=0.95):
    found = estimator.getExceedanceInterval(threshold, confidence)
    return np.array([found.getLowerBound(), found.getUpperBound()])


def coverage(estimator, threshold, truth):
    lower, upper = interval(estimator, threshold)
    assert (lower >= 0).all() and (upper <= 1).all()
    return np.mean((lower <= truth) & (truth <= upper))


def weighted(runs, weights, levels=LEVELS, weighting="relative"):
    estimator = otq.IterativeQuantile(levels, runs.shape[1], weighting=weighting)
    estimator.increment(runs, weights)
    return estimator


@pytest.mark.filterwarnings("ignore::otrmquantile.WeightWarning")
@pytest.mark.parametrize("size", [25, 47, 300, 3001])
@pytest.mark.parametrize("weighting", [None, "relative", "importance"])
def test_one_minus_the_level_at_the_quantile_and_falling_throughout(rng, size, weighting):
    runs = rng.normal(size=(size, 12))
    estimator = weighted(runs, weighting and rng.uniform(0.5, 1.5, runs.shape), weighting=weighting)
    for level in LEVELS:
        assert_allclose(probability(estimator, estimator.getQuantile(level)), 1 - level, rtol=1e-12)
    curves = np.array([probability(estimator, threshold) for threshold in np.linspace(-5, 5, 101)])
    assert (np.diff(curves, axis=0) <= 1e-12).all()
    assert_array_equal(curves[[0, -1]], [[1] * 12, [0] * 12])


def test_ties_are_not_above_themselves(rng):
    runs = rng.binomial(4, 0.5, (2000, 5)).astype(float)
    estimator = fed(runs)
    for threshold in (-np.inf, -1, 0, 0.5, 2, 2.999, 3, 4, np.inf):
        assert_allclose(probability(estimator, threshold), (runs > threshold).mean(axis=0), atol=1e-12)


def test_few_runs_give_the_exact_binomial_interval():
    estimator = fed(np.arange(20.0), 0.5)
    for threshold, above in ((-1, 20), (14.5, 5), (15, 4), (19, 0)):
        exact = stats.binomtest(above, 20).proportion_ci(0.9)
        assert_allclose(interval(estimator, threshold, 0.9)[:, 0], exact, atol=1e-9)


def test_near_a_level_it_is_as_good_as_counting(rng):
    runs = rng.normal(size=(5000, 1))
    counter = ot.IterativeThresholdExceedance(1, ot.Greater(), 1.62)
    counter.increment(ot.Sample(runs))
    assert probability(fed(runs), 1.62)[0] == pytest.approx(counter.getThresholdExceedance()[0] / 5000, abs=1e-3)


def test_intervals_cover_near_and_far_from_the_level(rng):
    estimator = fed(rng.normal(size=(2000, 400)), 0.95)
    for threshold in (-2.0, 0.0, 1.65, 3.0, 5.0):
        assert coverage(estimator, threshold, stats.norm.sf(threshold)) > 0.92
    assert np.diff(interval(estimator, 1.65), axis=0).mean() < 1.3 * 2 * 1.96 * np.sqrt(0.05 * 0.95 / 2000)


@pytest.mark.parametrize("sign", [1, -1])
def test_likelihood_ratios_reach_a_rare_tail(rng, sign):
    runs = rng.normal(4.75, size=(2000, 300))
    estimator = weighted(sign * runs, np.exp(4.75**2 / 2 - 4.75 * runs), 0.5 + sign * (0.5 - 1e-6), "importance")
    for threshold in (0.0, 4.0, 4.75, 5.5):
        assert coverage(estimator, sign * threshold, stats.norm.sf(sign * threshold)) > 0.91
    found = probability(estimator, sign * 4.7)
    assert np.mean(found if sign > 0 else 1 - found) == pytest.approx(stats.norm.sf(4.7), rel=0.02)


def test_relative_weights_change_the_law(rng):
    runs = rng.normal(size=(2000, 300))
    estimator = weighted(runs, 1e-30 * np.exp(0.5 * runs))
    for threshold in (-1.2, 0.5, 1.3, 2.1):
        assert coverage(estimator, threshold, stats.norm.sf(threshold - 0.5)) > 0.91
        assert probability(estimator, threshold).mean() == pytest.approx(stats.norm.sf(threshold - 0.5), abs=0.005)


def test_equal_weights_give_the_plain_interval(rng):
    runs = mixed_runs(rng, 40, 8)
    assert_allclose(interval(weighted(runs, np.full(40, 3.0)), 0.3), interval(fed(runs), 0.3))


def test_missing_and_infinite_values():
    runs = np.array([[1, np.nan, -np.inf], [np.inf, np.nan, np.nan], [2, np.nan, 5], [np.inf, np.nan, 5]])
    estimator = fed(runs, 0.1, nanPolicy="omit")
    assert_allclose(probability(estimator, [1e300, 0, -1e300]), [0.5, np.nan, 2 / 3])
    assert_allclose(probability(estimator, [np.inf, 0, -np.inf]), [0, np.nan, 2 / 3])
    assert np.isnan(interval(estimator, 0)[:, 1]).all()


def test_errors_say_what_to_do():
    with pytest.raises(ValueError, match="scheme=None"):
        fed([1.0, 2.0], scheme="RM").getExceedanceProbability(1)
    with pytest.raises(RuntimeError, match="before the first run"):
        otq.IterativeQuantile(0.5).getExceedanceInterval(1)


def test_knots_that_crowd_one_end_of_a_bin_do_not_narrow_the_interval(rng):
    """Round-off in 60% of the runs looks like a gap before the others, and puts their first knots' ranks far out."""
    runs = np.where(rng.random((1000, 400)) < 0.6, 1e-9 * rng.random((1000, 400)), rng.exponential(size=(1000, 400)))
    assert coverage(fed(runs, [0.05, 0.5, 0.95, 0.99]), np.log(2), 0.2) >= 0.9


def test_far_from_the_level_at_any_number_of_runs(rng):
    estimator = otq.IterativeQuantile(0.99, 300)
    for _ in range(12):
        estimator.increment(rng.normal(size=(500, 300)))
        assert coverage(estimator, stats.norm.isf(0.7), 0.7) >= 0.93


def test_far_beyond_the_level_of_importance_sampling(rng):
    runs = rng.normal(3.7, size=(4000, 300))
    estimator = weighted(runs, np.exp(3.7**2 / 2 - 3.7 * runs), 1 - 1e-4, "importance")
    for threshold in (5.0, 6.0, 7.0):
        assert coverage(estimator, threshold, stats.norm.sf(threshold)) >= 0.93


@pytest.mark.parametrize("given", [np.float32, np.float64])
@pytest.mark.parametrize("kept", ["float64", "float32"])
def test_a_threshold_is_compared_in_the_precision_of_the_runs(rng, given, kept):
    rain = rng.exponential(0.1, (2000, 4)).round(1).astype(given)
    assert_allclose(probability(fed(rain, dtype=kept), 0.1), (rain > 0.1).mean(axis=0), atol=1e-12)


def test_round_values_show_no_single_precision():
    assert probability(fed([1.0, 2.5, 2.5, 3.0, 3.0, 4.0, 4.0, 4.0]), np.nextafter(2.5, 0))[0] == 7 / 8
