"""Small streams that trip other quantile estimators."""

import pickle

import numpy as np
import openturns as ot
import pandas as pd
import pytest
import xarray as xr
from helpers import LEVELS, empirical, errors, fed, quantiles
from numpy.testing import assert_allclose, assert_array_equal

import otrmquantile as otq


@pytest.mark.parametrize(
    ("runs", "levels", "expected"),
    [
        ([123], [0.001, 0.5, 0.999], [123, 123, 123]),
        ([1, 2, 3], [0.1, 0.9], [1, 3]),
        ([5, 0, 0, 0, 0], [0.01, 0.99], [0, 5]),
        ([*range(1, 20), 1e6], [0.9], [18.5]),
        ([1, 2, 3, 4, np.inf], [0.5, 0.75, 0.95], [3, np.inf, np.inf]),
        ([-np.inf, -1.7e308, 1.7e308, np.inf], [0.2, 0.5], [-np.inf, 0]),
    ],
)
def test_few_runs(runs, levels, expected):
    assert quantiles(fed(runs, levels)).ravel().tolist() == expected


@pytest.mark.filterwarnings("ignore::otrmquantile.StreamOrderWarning")
def test_a_few_large_runs_then_a_constant():
    assert quantiles(fed([*range(100, 110), *[1] * 990], 0.95)) == 1


def test_infinity_never_gives_nan(rng):
    runs = rng.choice([-np.inf, np.inf, 0.0, 1.0], (300, 200)) + rng.random((300, 200))
    for size in 2, 30, 300:
        estimator = fed(runs[:size], [0.1, 0.25, 0.5, 0.75, 0.9])
        assert not np.isnan([quantiles(estimator), errors(estimator)]).any()
    assert not np.isnan(quantiles(fed([-np.inf, np.inf], 0.5)))


def test_extreme_levels_of_a_uniform_law(rng):
    values = quantiles(fed(rng.random((1000, 50)), [0.001, 0.005, 0.01]))
    assert (values > 0).all()
    assert (np.diff(values, axis=0) > 0).all()


def test_median_of_two_values(rng):
    runs = rng.permuted(np.tile(np.repeat([10.0, 40.0], [700, 300])[:, None], 200), axis=0)
    assert (quantiles(fed(runs, 0.5)) == 10).all()


def test_dry_days(rng):
    rain = rng.exponential(size=(1000, 200)) * (rng.random((1000, 200)) > 0.6)
    assert (quantiles(fed(rain, 0.25)) == 0).all()


@pytest.mark.filterwarnings("ignore::otrmquantile.StreamOrderWarning")
def test_constant_start(rng):
    runs = np.vstack([np.zeros((40, 200)), rng.exponential(size=(960, 200))])
    levels = np.array(LEVELS)[:, None]
    standard_error = np.sqrt(levels * (1 - levels) / 1000) / (1 - levels)
    assert (np.abs(quantiles(fed(runs)) - empirical(runs)) < 3 * standard_error).mean(axis=1).min() >= 0.99


@pytest.mark.filterwarnings("ignore::otrmquantile.StreamOrderWarning")
def test_start_of_rounding_noise(rng):
    runs = np.vstack([1e-15 * rng.normal(size=(40, 100)), 5 + rng.normal(size=(4960, 100))])
    assert np.median(np.abs(quantiles(fed(runs, 0.5)) - empirical(runs, 0.5))) < 0.1


@pytest.mark.parametrize("position", [0, 1, 35, 36, 100, 178, 500, 999])
@pytest.mark.parametrize("outlier", [1e30, -1e30])
def test_one_huge_outlier(rng, position, outlier):
    runs = rng.normal(size=(1000, 50))
    clean = fed(runs)
    runs[position] = outlier
    spoilt = fed(runs)
    moves = np.abs(quantiles(spoilt) - quantiles(clean)) / errors(clean)
    assert moves.mean() < 0.15
    assert moves.max() < 1.2
    assert np.isclose(errors(spoilt), errors(clean), rtol=0.25).mean() > 0.95


@pytest.mark.parametrize(("scale", "shift"), [(1e-12, 0), (1e12, 0), (1e-250, 0), (1e250, 0), (1, 1e9)])
def test_scale_and_shift(rng, scale, shift):
    runs = rng.normal(size=(1000, 20))
    moved, plain = fed(scale * runs + shift), fed(runs)
    assert_allclose((quantiles(moved) - shift) / scale, quantiles(plain), atol=1e-4 if shift else 1e-9)
    assert_allclose(errors(moved) / scale, errors(plain), rtol=1e-3)


def test_untidy_levels(rng):
    runs = rng.normal(size=500)
    untidy, clean = fed(runs, np.float32([0.9, 0.1, 0.9, 0.5])), fed(runs, [0.1, 0.5, 0.9])
    assert_array_equal(quantiles(untidy), quantiles(clean)[[2, 0, 2, 1]])
    assert list(untidy.getLevels()) == [0.9, 0.1, 0.9, 0.5]
    assert untidy.getQuantile(0.1) == clean.getQuantile(np.float32(0.1))


def read_only(runs):
    runs.flags.writeable = False
    return runs


@pytest.mark.parametrize(
    "convert",
    [
        lambda runs: runs.astype(np.int16),
        lambda runs: runs.astype(np.float32),
        lambda runs: runs.astype(">f8"),
        lambda runs: runs.astype(object),
        lambda runs: np.repeat(runs, 2, axis=1)[:, ::2],
        lambda runs: pd.DataFrame(runs).astype("Int64"),
        read_only,
        np.asfortranarray,
        np.ma.array,
        np.ndarray.tolist,
        pd.DataFrame,
        xr.DataArray,
        ot.Sample,
    ],
)
def test_kinds_of_array(rng, convert):
    runs = rng.integers(1000, size=(300, 3)).astype(float)
    estimator = otq.IterativeQuantile(LEVELS, 3)
    estimator.increment(convert(runs.copy()))
    assert_array_equal(quantiles(estimator), quantiles(fed(runs)))


@pytest.mark.parametrize(
    "convert", [lambda masked: masked, list, lambda masked: pd.DataFrame(masked).astype("Float64")]
)
def test_masked_means_nan(rng, convert):
    masked = np.ma.masked_greater(rng.normal(size=(300, 3)), 1)
    expected = quantiles(fed(masked.filled(np.nan), nanPolicy="omit"))
    assert_array_equal(quantiles(fed(convert(masked), nanPolicy="omit")), expected)
    with pytest.raises(ValueError, match="masked"):
        fed(convert(masked))


def test_the_callers_array_stays_the_callers(rng):
    runs = rng.normal(size=(20, 3))
    original = runs.copy()
    estimators = fed(runs), fed(runs)
    assert_array_equal(runs, original)
    runs[:] = 0
    for estimator in estimators:
        assert_allclose(quantiles(estimator), empirical(original))


@pytest.mark.parametrize("level", [0.01, 0.5, 0.99])
@pytest.mark.parametrize("direction", [1, -1])
def test_sorted_stream_warns(level, direction):
    with pytest.warns(otq.StreamOrderWarning, match="not in random order") as caught:
        estimator = fed(np.arange(1000.0)[::direction], level)
    assert caught[0].filename.endswith("helpers.py")
    with pytest.warns(otq.StreamOrderWarning):
        estimator.getQuantile()


def test_drifting_stream_warns(rng):
    with pytest.warns(otq.StreamOrderWarning):
        fed(rng.normal(size=5000) + np.linspace(0, 2.5, 5000))


@pytest.mark.parametrize("empty", [ot.Sample(0, 3), ot.Sample(), [], np.empty((0, 3))])
def test_empty_sample(rng, empty):
    estimator = fed(rng.normal(size=(50, 3)))
    before = pickle.dumps(estimator)
    estimator.increment(empty)
    assert pickle.dumps(estimator) == before


@pytest.mark.parametrize(
    ("bad", "error", "message"),
    [
        ([[1, 2], [3, 4]], ValueError, "Run 0 .* 2 cells"),
        ([[1, 2, 3], [4, 5]], ValueError, "run 1 has 2 cells"),
        (ot.Point(2), ValueError, "2 cells"),
        (1.0, ValueError, "1 cells"),
        ([[1, 2, 3], [4, 5, "6"]], TypeError, "'6' at run 1, cell 2"),
        ([[1, 2, 3], [4, None, 6]], TypeError, "None at run 1, cell 1"),
        (np.array([[1, 2, 3], [4, 5j, 6]]), TypeError, "5j at run 1, cell 1"),
        ([[1, 2, 3], [4, 5, np.nan]], ValueError, "NaN .* at run 1, cell 2"),
        (np.zeros((1, 3), "datetime64[ns]"), TypeError, "dates"),
    ],
)
@pytest.mark.parametrize("scheme", [None, "KARM"])
def test_bad_block_changes_nothing(rng, scheme, bad, error, message):
    estimator = fed(rng.normal(size=(50, 3)), scheme=scheme)
    before = pickle.dumps(estimator)
    with pytest.raises(error, match=message):
        estimator.increment(bad)
    assert pickle.dumps(estimator) == before
