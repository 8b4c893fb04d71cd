"""A run that is wrong, noise that is uneven or known, and models that are random by nature."""

import pickle

import numpy as np
import openturns as ot
import pandas as pd
import pytest
from helpers import ends
from numpy.testing import assert_allclose
from scipy import stats
from sur_helpers import algorithm, covers, finished, given, quantile

TRUTH = 14.003


def response(z):
    return 10 + 2 * z[:, 0] + z[:, 1] + 0.3 * z[:, 0] * z[:, 2] + 0.2 * z[:, 1] ** 2


@pytest.mark.parametrize("seed", [0, 2])
def test_a_run_that_did_not_converge_is_named_and_widens_the_interval(seed):
    inputs = np.random.default_rng(seed).standard_normal((50, 3))
    outputs = response(inputs)
    bad = np.argsort(outputs)[-3]
    outputs[bad] -= 2
    result = given(inputs, outputs)
    assert list(result.getSuspectRuns()) == [bad]
    assert "do not predict one run" in str(result)
    assert result.getConfidenceInterval().contains([TRUTH])
    assert result.getMetaModel()(inputs[bad])[0] == pytest.approx(outputs[bad], abs=1e-4)  # it is taken to be right


def test_a_wrong_run_far_from_the_tail_needs_no_warning(rng):
    inputs = rng.standard_normal((50, 3))
    outputs = response(inputs)
    assert len(given(inputs, outputs).getSuspectRuns()) == 0
    bad = np.argsort(outputs)[10]
    outputs[bad] -= 1
    result = given(inputs, np.outer(outputs, np.linspace(1, 2, 9)))
    assert list(result.getSuspectRuns()) == [bad]
    assert result.getConfidenceInterval().contains(TRUTH * np.linspace(1, 2, 9))
    assert np.ptp(ends(result)[:, 0]) < 1  # half the standard deviation of the output


@pytest.mark.slow
def test_a_suspect_that_is_a_true_peak_is_explored(rng):
    def peaked(x):
        return x[:, 0] + 3 * np.exp(-4 * ((x - [0.3, 0.5]) ** 2).sum(axis=1))

    inputs = rng.standard_normal((200, 2))
    inputs = np.vstack([inputs[((inputs - [0.3, 0.5]) ** 2).sum(axis=1) > 1.7][:24], [[0.3, 0.5]]])
    algo = algorithm(peaked, calls=55)
    algo.setInitialDesign(inputs)
    algo.run()
    assert covers(algo, np.quantile(peaked(rng.standard_normal((10**6, 2))), 0.9))
    assert len(algo.getResult().getSuspectRuns()) == 0


def uneven(seed):
    rng = np.random.default_rng(seed)
    inputs = rng.standard_normal((60, 3))
    deviations = 0.05 * np.exp(1.5 * inputs[:, 0])
    return inputs, response(inputs) + deviations * rng.standard_normal(60), deviations**2


@pytest.mark.slow
def test_noise_that_grows_towards_the_tail():
    results = [given(*uneven(seed)[:2], Noise="estimate") for seed in range(6)]
    assert sum(result.getConfidenceInterval().contains([TRUTH]) for result in results) >= 5
    assert "noise-free response" in str(results[0]) and "setStochastic" in str(results[0])


def test_known_variances_weigh_the_runs(tmp_path):
    inputs, outputs, variances = uneven(0)
    algo = algorithm(None, ot.Normal(3), 0.95, calls=61, Checkpoint=tmp_path / "study.otq")
    algo.tell(pd.DataFrame(inputs), pd.Series(outputs), pd.Series(variances)[::-1])
    result = pickle.loads(pickle.dumps(algo.getResult()))
    assert result.getConfidenceInterval().contains([TRUTH])
    exact = np.argsort(variances)[:5]
    assert_allclose(np.ravel(result.getMetaModel()(inputs[exact])), response(inputs[exact]), atol=0.02)
    assert result.getNoiseVariance() == pytest.approx(variances.mean())
    del algo
    resumed = algorithm(None, ot.Normal(3), 0.95, calls=61, Checkpoint=tmp_path / "study.otq")
    assert quantile(resumed) == result.getQuantile()[0]
    resumed.tell(inputs[:1], outputs[:1] + 0.01)  # a replicate, whose variance is taken to be the mean
    assert resumed.getCallsNumber() == 61


@pytest.mark.parametrize("cells", [2, 8])
def test_known_variances_of_several_outputs(cells):
    inputs, outputs, variances = uneven(1)
    units = 10.0 ** np.arange(cells)
    result = given(inputs, np.outer(outputs, units), variances=np.outer(variances, units**2))
    assert result.getConfidenceInterval().contains(TRUTH * units)
    assert (np.ptp(ends(result), axis=0) < units).all()


@pytest.mark.parametrize(
    ("variances", "cause"),
    [([1, -1], "not negative, got -1"), ([np.nan, 1], "got nan at run 0"), ([1, 1, 1], "3 values for 2 runs")],
)
def test_bad_variances_change_nothing(variances, cause):
    algo = algorithm(None)
    before = algo._loop.study
    for give in algo.tell, algo.setInitialDesign:
        with pytest.raises(ValueError, match=cause):
            give([[0, 0], [1, 1]], [1, 2], variances)
    assert algo._loop.study is before
    algo.tell([[0, 0], [1, 1]], [np.nan, 2], [np.nan, 1])  # a failed run has none
    assert algo.getCallsNumber() == 2


def test_the_randomness_of_a_stochastic_model_counts(rng):
    algo = finished(lambda x: x[:, 0] + rng.standard_normal(len(x)), ot.Normal(), 0.95, calls=60, Stochastic=True)
    result, truth = pickle.loads(pickle.dumps(algo.getResult())), stats.norm(0, 2**0.5)
    assert result.getConfidenceInterval().contains([truth.ppf(0.95)])
    assert result.getLowerBound()[0] > stats.norm.ppf(0.95)
    assert result.getExceedanceInterval(1.0).contains([truth.sf(1)])
    assert result.getNoiseVariance() == pytest.approx(1, rel=0.5)
    assert "randomness counts" in str(result)


def test_a_stochastic_model_repeats_its_few_inputs(rng):
    algo = finished(lambda x: rng.normal(x[:, 0], 0.3), ot.Bernoulli(0.5), 0.9, calls=30, Stochastic=True)
    assert algo.getCallsNumber() == 30 and covers(algo, 1 + 0.3 * stats.norm.ppf(0.8))
    with pytest.raises(ValueError, match="leaves out the randomness"):
        algo.setEstimator("mean")
    with pytest.raises(TypeError, match="True or False"):
        algo.setStochastic("no")
    assert (algo.getEstimator(), algo.getStochastic()) == ("calibrated", True)


def test_a_jump_that_comes_at_random_gets_wilks_bound_and_one_that_the_inputs_cause_does_not():
    rng = np.random.default_rng(3)
    inputs = rng.standard_normal((80, 2))
    outputs = inputs[:, 0] + 0.3 * rng.standard_normal(80)
    at_random, caused = outputs + 12 * (rng.random(80) < 0.1), outputs + 12 * (inputs[:, 1] > 0.5)
    wilks = np.sort(at_random)[int(stats.binom.ppf(0.95, 80, 0.95))]
    assert given(inputs, at_random, Stochastic=True).getUpperBound()[0] == wilks > 12
    assert given(inputs, caused, level=0.5, Stochastic=True).getUpperBound()[0] not in caused


@pytest.mark.parametrize("settings", [{"Noise": 0.1, "Stochastic": True}, {"Stochastic": True, "Noise": "estimate"}])
def test_noise_and_randomness_exclude_each_other(settings):
    with pytest.raises(ValueError, match="cannot tell the two apart"):
        algorithm(None, **settings)
