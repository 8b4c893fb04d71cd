"""A cheap model beside the costly one."""

import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import openturns as ot
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from sur_helpers import Recorded, algorithm

import otrmquantile as otq

SCORES = stats.norm.ppf(stats.qmc.Sobol(2, seed=0).random(2**16))


def coarse(x):
    return x[:, 0] + np.sin(2 * x[:, 0]) + np.cos(2 * x[:, 1])


def fine(x):
    return 1.2 * coarse(x) + 0.1 * x[:, 1] + 3


def useless(x):
    return np.sin(3 * x[:, 1] - x[:, 0])


def brute_force(formula=fine, level=0.9):
    return np.quantile(formula(SCORES), level, axis=0)


def helped(cheap=coarse, costly=fine, cost=0.05, calls=10, **settings):
    algo = algorithm(costly, calls=calls, **settings)
    algo.cheap = Recorded(cheap, 2)
    algo.setCheapModel(algo.cheap.function, cost)
    return algo


def result_of(algo):
    algo.run()
    return algo.getResult()


def ends(interval):
    return interval.getLowerBound()[0], interval.getUpperBound()[0]


def assert_holds(interval, truth, half_width):
    low, high = ends(interval)
    assert low < truth < high
    assert high - low < 2 * half_width


@pytest.fixture(scope="module")
def done():
    algo = helped(lambda x: 500 - 1000 * coarse(x))
    return algo, result_of(algo)


@pytest.mark.usefixtures("full_chains")
def test_a_biased_model_in_other_units_narrows_the_interval():
    result = result_of(helped(lambda x: 500 - 1000 * coarse(x)))
    alone = result_of(algorithm(fine, calls=10))
    assert_holds(result.getConfidenceInterval(), brute_force(), np.ptp(ends(alone.getConfidenceInterval())) / 6)
    assert f"The cheap model had {result.getCheapCallsNumber()} runs, and helped" in str(result)
    assert (alone.getCheapCallsNumber(), len(alone.getCheapInputSample()), len(alone.getCheapOutputSample())) == (
        0,
    ) * 3


def test_both_kinds_of_runs_are_counted_and_share_the_budget(done):
    algo, result = done
    assert (algo.getCheapCost(), algo.getCheapModel().getInputDimension()) == (0.05, 2)
    assert_array_equal(result.getInputSample(), algo.model.inputs)
    assert_array_equal(result.getCheapInputSample(), algo.cheap.inputs)
    assert_array_equal(np.ravel(result.getCheapOutputSample()), 500 - 1000 * coarse(algo.cheap.inputs))
    assert 9 < result.getCallsNumber() + 0.05 * result.getCheapCallsNumber() <= 10
    assert set(map(tuple, algo.model.inputs)) < set(map(tuple, algo.cheap.inputs))


def test_the_other_questions_are_about_the_costly_model(done):
    _, result = done
    values, quantile = fine(SCORES), brute_force()
    assert_holds(result.getExceedanceInterval(quantile), 0.1, 0.04)
    assert_holds(result.getSuperquantileInterval(), values[values > quantile].mean(), 0.5)
    assert_allclose(np.ravel(result.getMetaModel()(SCORES[:5])), values[:5], atol=0.3)
    assert_allclose(result.withOutput(lambda y: 2 * y).getQuantile(), 2 * quantile, rtol=0.02)
    narrower = result.withDistribution(ot.Normal([0, 0], [0.8, 0.8]))
    assert_allclose(narrower.getQuantile(), brute_force(lambda x: fine(0.8 * x)), rtol=0.02)
    assert str(pickle.loads(pickle.dumps(result))) == str(result)


def test_a_useless_model_soon_gets_no_more_runs():
    result = result_of(helped(useless, lambda x: x[:, 0] + 0.3 * x[:, 1] ** 2, calls=14))
    assert 0.05 * result.getCheapCallsNumber() <= 2
    assert "did not help" in str(result)
    assert_holds(result.getConfidenceInterval(), brute_force(lambda x: x[:, 0] + 0.3 * x[:, 1] ** 2), 0.2)


def test_a_tail_that_only_the_costly_model_has_is_found():
    """The bowl is highest in all four corners, and its cheap version in two."""

    def bowl(x):
        return x[:, 0] ** 2 + 2 * x[:, 1] ** 2

    square = ot.JointDistribution([ot.Uniform(-5, 5)] * 2)
    algo = helped(lambda x: bowl(x * [0.7, 1]) + x.prod(axis=1), bowl, 0.1, 14, distribution=square, levels=0.95)
    result = result_of(algo)
    assert_holds(result.getConfidenceInterval(), np.quantile(bowl(10 * stats.norm.cdf(SCORES) - 5), 0.95), 3)
    assert algo.model.inputs.prod(axis=1).min() < -15


def test_a_rough_model_never_outspends_the_costly_runs():
    algo = helped(lambda x: coarse(x) + 0.2 * np.sin(300 * x[:, 0]), cost=0.2, calls=14)
    algo.run()
    assert 4 < 0.2 * len(algo.cheap.inputs) <= len(algo.model.inputs)


def test_cheap_runs_that_fail_are_left_out_and_reported():
    def fragile(x):
        return np.where(x[:, 0] < -0.8, np.nan, coarse(x))

    algo = helped(fragile)
    with pytest.warns(otq.FailedRunWarning, match="runs of the cheap model failed"):
        result = result_of(algo)
    assert len(result.getCheapOutputSample()) == np.sum(algo.cheap.inputs[:, 0] >= -0.8) < result.getCheapCallsNumber()
    assert_holds(result.getConfidenceInterval(), brute_force(), 0.5)


def test_runs_that_are_already_made_cost_nothing(tmp_path):
    algo = algorithm(fine, calls=8)
    algo.tellCheap(SCORES[:64], coarse(SCORES[:64]))
    algo.setCheckpoint(tmp_path / "study.otq")
    result = result_of(algo)
    assert (result.getCallsNumber(), result.getCheapCallsNumber(), algo.getCheapModel()) == (8, 64, None)
    assert_holds(result.getConfidenceInterval(), brute_force(), 0.2)
    del algo
    opened = otq.SURPercentileAlgorithm.FromCheckpoint(tmp_path / "study.otq", None, ot.Normal(2), 0.9)
    assert_array_equal(opened.getResult().getCheapInputSample(), SCORES[:64])


def test_ask_and_tell_resumes_exactly_and_an_executor_changes_nothing(tmp_path):
    def by_hand(path, most):
        algo = algorithm(None, calls=7, Checkpoint=path)
        algo.setCheapModel(ot.PythonFunction(2, 1, func_sample=lambda x: coarse(np.array(x))[:, None]), 0.1)
        while algo.getCallsNumber() < most and (asked := algo.ask()):
            algo.tell(asked, fine(np.array(asked)))
        return pickle.loads(pickle.dumps(algo))

    by_hand(tmp_path / "study.otq", 5)
    resumed = by_hand(tmp_path / "study.otq", 7)
    with ThreadPoolExecutor(2) as pool:
        whole = helped(calls=7, cost=0.1, Executor=pool)
        whole.run()
    studies = resumed._loop.study, whole._loop.study
    assert_array_equal(*(study.runs.inputs for study in studies))
    assert_array_equal(*(study.cheap_runs.inputs for study in studies))
    assert resumed.getCheapCost() == 0.1


@pytest.mark.slow
@pytest.mark.usefixtures("full_effort")
def test_the_intervals_of_a_field_under_two_scenarios_hold():
    """Seven costly runs seldom settle its tilt. The cells of a study miss together, so several studies are pooled."""

    def field(formula):
        def cells(x):
            return formula(np.array(x))[:, None] * np.linspace(1, 2, 24) + np.array(x)[:, :1] * np.linspace(0, 1, 24)

        return ot.PythonFunction(2, 24, func_sample=cells)

    laws = {scale: ot.Normal([0, 0], [scale, scale]) for scale in (1, 0.7)}
    truth = np.ravel([np.quantile(field(fine)(scale * SCORES), [0.5, 0.9], axis=0) for scale in laws])
    misses, errors = [], []
    for seed in range(3):
        ot.RandomGenerator.SetSeed(seed)
        algo = otq.SURScenarioAlgorithm(field(fine), laws, [0.5, 0.9])
        algo.setConvergenceStrategy(ot.Null())
        algo.setCheapModel(field(coarse), 0.05)
        algo.setMaximumCallsNumber(10)
        algo.setBlockSize(4)
        result = result_of(algo)
        assert result.getCheapCallsNumber() == result[0.7].getCheapCallsNumber() > 20
        table = result.asDataFrame()
        misses.append((truth < table["lower"]) | (table["upper"] < truth))
        errors.append(np.abs(table["quantile"] / truth - 1).max())
    assert np.mean(misses) < 0.1
    assert np.median(errors) < 0.03


@pytest.mark.parametrize(
    ("inputs", "outputs", "cost", "message"),
    [
        *((["a", "b"], ["a"], cost, "strictly between 0 and 1") for cost in (0, 1, -0.1, 20)),
        (["a", "b"], ["a"], np.nan, "cost"),
        (["a"], ["a"], 0.1, "must have the inputs of the costly one"),
        (["b", "a"], ["a"], 0.1, "same inputs, in the same order"),
        (["a", "b"], ["a", "b"], 0.1, "same outputs, but there are 1 and 2"),
    ],
)
def test_a_bad_cheap_model_changes_nothing(inputs, outputs, cost, message):
    model = ot.SymbolicFunction(["a", "b"], ["a + b"])
    algo = otq.SURPercentileAlgorithm(model, ot.Normal(2), 0.9)
    algo.setCheapModel(model, 0.5)
    with pytest.raises(ValueError, match=message):
        algo.setCheapModel(ot.SymbolicFunction(inputs, outputs), cost)
    assert (algo.getCheapModel(), algo.getCheapCost()) == (model, 0.5)


def test_what_does_not_combine_is_refused_in_either_order():
    algo = helped()
    with pytest.raises(ValueError, match="criterion must be 'linearized' or 'random'"):
        algo.setCriterion("variance")
    with pytest.raises(ValueError, match="estimator must be"):
        algo.setEstimator("simulation")
    with pytest.raises(ValueError, match="same outputs"):
        algo.tellCheap([[0.0, 0.0]], [[1.0, 2.0]])
    algo.setCheapModel(None)
    algo.setCriterion("variance")
    with pytest.raises(ValueError, match="criterion must be"):
        algo.tellCheap([[0.0, 0.0]], [[1.0]])
    assert (algo.getCheapCost(), algo.getEstimator()) == (None, "calibrated")


def test_another_cheap_model_is_refused_once_the_first_has_run():
    algo = helped(useless, calls=6)
    algo.setCheapModel(Recorded(coarse, 2).function, 0.1)
    algo.ask()
    algo.setCheapModel(None)
    with pytest.raises(RuntimeError, match="start a new study"):
        algo.setCheapModel(Recorded(useless, 2).function, 0.1)
    assert algo.getCheapModel() is None
