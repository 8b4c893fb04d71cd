"""Verdicts on a limit, and intervals that hold in every cell at once."""

import pickle

import dask.array as da
import numpy as np
import openturns as ot
import pandas as pd
import pytest
from helpers import ends, fed
from numpy.testing import assert_array_equal
from scipy import integrate, stats

import otrmquantile as otq
from otrmquantile._streaming.sequential import counts_above

QUANTILE = stats.norm.ppf(0.95)


def campaign(threshold, formulas=("a",), levels=0.95, **settings):
    algo = otq.QuantileSimulationAlgorithm(ot.SymbolicFunction(["a"], list(formulas)), ot.Normal(), levels)
    for name, value in ({"Sampling": "MonteCarlo", "Threshold": threshold} | settings).items():
        getattr(algo, f"set{name}")(value)
    return algo


def is_below_by_quadrature(above, runs):
    def ratio(rate):
        return (rate / 0.05) ** above * ((1 - rate) / 0.95) ** (runs - above)

    return integrate.quad(ratio, 0, 0.05)[0] / 0.05 >= 20


@pytest.mark.parametrize("scheme", [None, "KARM"])
def test_a_limit_that_no_run_passes_takes_88_runs(scheme):
    algo = campaign(10.0, Scheme=scheme)
    algo.run()
    result = algo.getResult()
    assert (result.getCallsNumber(), result.getStopReason(), list(result.getVerdict())) == (88, "decided", ["below"])
    assert "With 95% confidence, the quantile at the level 0.95 is below the limit 10." in str(result)


def test_the_study_stops_where_the_exact_count_says_so():
    seen = []
    model = ot.PythonFunction(1, 1, lambda x: (seen.append(x[0]), x)[1])
    algo = otq.QuantileSimulationAlgorithm(model, ot.Normal(), 0.95)
    algo.setBlockSize(1)
    algo.setKnotsNumber(8)
    algo.setThreshold(1.9)
    algo.setMaximumCallsNumber(5000)
    algo.run()
    verdicts = [is_below_by_quadrature(above, runs) for runs, above in enumerate(np.cumsum(np.array(seen) > 1.9), 1)]
    assert verdicts.index(True) == len(seen) - 1 > 100  # and not at the default target of precision


def test_looking_again_and_again_is_seldom_wrong(rng):
    estimator, was_wrong = otq.IterativeQuantile(0.95, 1000), np.full((2, 1000), False)
    for _ in range(40):
        estimator.increment(rng.normal(size=(25, 1000)))
        was_wrong |= np.array(estimator.getVerdict(QUANTILE)) == np.array([["below"], ["above"]])
    assert 0 < was_wrong.mean(axis=1).max() <= 0.05
    assert np.mean(np.array(estimator.getVerdict(2.1)) == "below") > 0.95
    assert np.mean(np.array(estimator.getVerdict(1.2)) == "above") > 0.95


def test_the_knots_bound_the_count_above_any_threshold(rng):
    runs = np.round(rng.normal(size=(700, 200)), 1)
    runs[:, ::2] += rng.random((700, 100)) / 100
    table = fed(runs, 0.9, knotsNumber=8)._stream.tracker.table(np.arange(200))
    for thresholds in runs[0], runs.max(axis=0), runs.min(axis=0) - 1, rng.normal(size=200):
        least, most = counts_above(table, thresholds)
        above = np.sum(runs > thresholds, axis=0)
        assert np.all(least <= above + 1e-6) and np.all(above <= most + 1e-6)


def test_each_cell_and_level_has_its_verdict():
    algo = campaign(pd.Series({"y2": np.inf, "y0": 3.0, "y1": 5.0}), ["a", "a + 10", "a"], [0.05, 0.95])
    algo.run()
    result = algo.getResult()
    assert result.getStopReason() == "decided"
    assert list(result.getVerdict(level=0.05)) == list(result.getVerdict(level=0.95)) == ["below", "above", "below"]
    assert list(result.getVerdict(0.0, 0.95, confidence=0.99)) == ["above"] * 3
    assert "below for y0, above for y1, below for y2" in str(pickle.loads(pickle.dumps(result)))


def test_a_dry_quantile_is_below_a_limit_of_zero():
    algo = campaign(0.0, ["max(a - 2.5, 0)"], Dtype="float32")
    algo.run()
    assert list(algo.getResult().getVerdict()) == ["below"]


def test_the_count_survives_a_checkpoint_and_a_limit_may_come_late(tmp_path):
    def calls(*stages):
        ot.RandomGenerator.SetSeed(3)
        path = tmp_path / f"{len(list(tmp_path.iterdir()))}.otq"
        for threshold, budget in stages:
            algo = campaign(threshold, MaximumCallsNumber=budget, MaximumCoefficientOfVariation=0, Checkpoint=path)
            algo.run()
        assert algo.getResult().getStopReason() == "decided"
        return algo.getCallsNumber()

    whole = calls((1.9, 5000))
    assert whole == calls((1.9, 80), (1.9, 5000)) <= calls((None, 80), (1.9, 5000)) < 2 * whole


def test_importance_sampling_decides_a_rare_level():
    for threshold, verdict in (3.9, "below"), (3.55, "above"):  # the quantile is 3.72
        algo = campaign(threshold, levels=0.9999, ImportanceDistribution=ot.Normal(3.7, 1), BlockSize=50)
        algo.run()
        assert (algo.getResult().getStopReason(), algo.getResult().getVerdict()[0]) == ("decided", verdict)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [((np.nan,), "For no limit, pass infinity"), (([1, 2],), "one for each of the 1 cells"), ((1, 0.4), "above 0.5")],
)
def test_a_bad_limit_changes_nothing(arguments, message):
    algo = campaign(3.0)
    with pytest.raises(ValueError, match=message):
        algo.setThreshold(*arguments)
    assert list(algo.getThreshold()) == [3.0]


def test_a_verdict_needs_a_threshold(rng):
    with pytest.raises(ValueError, match="No threshold was set"):
        fed(rng.random((5, 1)), 0.5).getVerdict()


def test_simultaneous_intervals_share_the_risk(rng):
    runs = rng.normal(size=(400, 20))
    estimator, each = fed(runs, 0.9, superquantiles=True), 1 - 0.05 / 20
    assert_array_equal(ends(estimator, simultaneous=True), ends(estimator, confidence=each))
    assert estimator.getUpperBound(simultaneous=True) == estimator.getUpperBound(confidence=each)
    assert estimator.getLowerBound(simultaneous=True) == estimator.getLowerBound(confidence=each)
    assert estimator.getExceedanceInterval(1.0, simultaneous=True) == estimator.getExceedanceInterval(1.0, each)
    assert estimator.getSuperquantileInterval(simultaneous=True) == estimator.getSuperquantileInterval(None, each)
    lazy = otq.dask.confidenceInterval(da.from_array(runs.reshape(400, 4, 5), (100, 2, 5)), 0.9, simultaneous=True)
    assert_array_equal(np.reshape(da.compute(*lazy), (2, 20)), ends(estimator, confidence=each))
    assert np.isinf(fed(runs[:50], 0.9).getUpperBound(simultaneous=True)).all()  # 0.9^50 is above 0.05 / 20
