"""How likely, how bad and why, against closed forms and FORM; and OpenTURNS' own ways in."""

import pickle

import numpy as np
import openturns as ot
import pytest
from numpy.testing import assert_allclose
from openturns.viewer import View
from scipy import stats
from sur_helpers import finished

import otrmquantile as otq


@pytest.fixture(scope="module")
def result():
    """Its output is lognormal, with a logarithm of deviation 0.5."""
    return finished(levels=[0.1, 0.9], calls=20).getResult()


@pytest.mark.parametrize("tail", [0.7, 0.03])
def test_exceedance(result, tail):
    threshold = np.exp(0.5 * stats.norm.isf(tail))
    assert result.getExceedanceProbability(threshold)[0] == pytest.approx(tail, rel=0.02)
    interval = result.getExceedanceInterval(threshold, 0.99)
    assert interval.contains([tail]) and interval.getVolume() < 0.02


def test_the_probability_agrees_with_the_quantile(result):
    """Each is worked out on its own, so they agree only as far as both are right."""
    for level in 0.1, 0.9:
        quantile = result.getQuantile(level)[0]
        found = [result.getExceedanceProbability(quantile * factor)[0] for factor in (0.99, 1, 1.01)]
        assert found[0] > found[1] > found[2]
        assert found[1] == pytest.approx(1 - level, abs=3e-4)
        assert result.getExceedanceInterval(quantile).contains([1 - level])


def test_a_threshold_beyond_the_runs_is_bounded_by_the_last_of_them(result):
    greatest, threshold = result.getOutputSample().getMax()[0], np.exp(0.5 * stats.norm.isf(1e-6))
    assert result.getExceedanceProbability(threshold)[0] == pytest.approx(1e-6, rel=0.3)
    assert (
        result.getExceedanceInterval(threshold).getUpperBound()
        == result.getExceedanceInterval(greatest).getUpperBound()
    )
    assert [result.getExceedanceProbability(x)[0] for x in (-np.inf, np.inf)] == [1, 0]


@pytest.mark.parametrize(("threshold", "cause"), [(np.nan, "pass infinity"), ([1, 2], "one number")])
def test_bad_thresholds(result, threshold, cause):
    with pytest.raises(ValueError, match=cause):
        result.getExceedanceProbability(threshold)


@pytest.mark.parametrize("side", [-1, 1])
def test_superquantile(result, side):
    truth = np.exp(0.125) * stats.norm.cdf(side * 0.5 - stats.norm.ppf(0.9)) / 0.1
    assert result.getSuperquantile(0.5 + side * 0.4)[0] == pytest.approx(truth, rel=0.003)
    assert result.getSuperquantileInterval(0.5 + side * 0.4, 0.99).contains([truth])


def test_a_heavy_tail_warns():
    heavy = finished(lambda x: np.exp(3 * x[:, 0]), calls=12).getResult()
    with pytest.warns(otq.SurrogateWarning, match="too heavy"):
        heavy.getSuperquantile()


@pytest.mark.slow
@pytest.mark.usefixtures("full_chains")
def test_a_switch_counts_in_the_probability_and_in_the_mean():
    switch = finished(lambda x: x[:, 1] + 20 * (x[:, 0] > 1.5), levels=0.8, calls=40).getResult()
    share = stats.norm.sf(1.5)
    limit = stats.norm.isf((0.2 - share) / (1 - share))
    assert switch.getExceedanceProbability(10)[0] == pytest.approx(share, rel=0.1)
    assert switch.getExceedanceInterval(10, 0.99).contains([share])
    truth = (20 * share + (1 - share) * stats.norm.pdf(limit)) / 0.2
    assert switch.getSuperquantile()[0] == pytest.approx(truth, rel=0.1)
    assert switch.getSuperquantileInterval(confidence=0.99).contains([truth])


def test_every_input_run_gives_exact_answers():
    exact = finished(lambda x: x[:, 0], ot.Binomial(3, 0.5), 0.75).getResult()
    assert (exact.getExceedanceProbability(1)[0], exact.getSuperquantile()[0]) == pytest.approx((0.5, 2.5))


def test_factors_of_a_linear_model_are_those_of_form():
    model = ot.SymbolicFunction(["a", "b", "c"], ["a - 2 * b + c / 4"])
    law = ot.Normal([1, 2, 3], [3, 1, 4])
    law.setDescription(["a", "b", "c"])
    vector = ot.CompositeRandomVector(model, ot.RandomVector(law))
    algo = otq.SURPercentileAlgorithm(vector, 0.95)
    algo.setInitialDesign(ot.LHSExperiment(law, 9))
    algo.setMaximumCallsNumber(14)
    algo.run()
    result, solver = pickle.loads(pickle.dumps(algo.getResult())), ot.Cobyla()
    solver.setStartingPoint(law.getMean())
    form = ot.FORM(solver, ot.ThresholdEvent(vector, ot.Greater(), result.getQuantile()[0]))
    form.run()
    assert_allclose(result.getImportanceFactors(), form.getResult().getImportanceFactors(), atol=0.005)
    assert list(result.getImportanceFactors().getDescription()) == ["a", "b", "c"] and algo.getInitialSize() == 9
    assert "Leading inputs at the level 0.95: a (64%), b (29%), c (7%)." in str(result)
    View(result.drawImportanceFactors()).close()


def test_factors_count_every_branch():
    """Each input alone passes the quantile on half of the contour, where FORM would see only one."""
    factors = finished(lambda x: x.max(axis=1), levels=0.95, calls=30).getResult().getImportanceFactors()
    assert_allclose(factors, 0.5, atol=0.05)


def test_a_map_answers_for_every_cell():
    angles, z = np.linspace(0, 1.5, 12), stats.norm.ppf(0.9)
    floors = np.where(np.arange(12) < 8, -np.inf, 0.5)
    field = ot.PythonPointToFieldFunction(
        2,
        ot.RegularGrid(0, 1, 12),
        1,
        lambda x: np.maximum(x[0] * np.cos(angles) + x[1] * np.sin(angles), floors)[:, None],
    )
    algo = otq.SURPercentileAlgorithm(field, ot.Normal(2), 0.9)
    algo.setMaximumCallsNumber(24)  # of which four are corners
    algo.run()
    result, thresholds = algo.getResult(), np.linspace(-1, 1.6, 12)
    assert_allclose(np.ravel(result.getExceedanceField(thresholds).getValues()), stats.norm.sf(thresholds), atol=0.01)
    assert_allclose(result.getExceedanceProbability(result.getQuantile()), 0.1, atol=1.5e-3)
    assert_allclose(result.getSuperquantile(), stats.norm.pdf(z) / 0.1, atol=0.03)
    assert_allclose(np.array(result.getImportanceFactors())[:, 0], np.cos(angles) ** 2, atol=0.03)


def test_a_seldom_wet_cell_is_not_sure_how_seldom():
    """The water level is standard normal, and the highest grounds are wet in one run or in none."""
    grounds = np.linspace(0, 3, 13)
    field = ot.PythonPointToFieldFunction(
        3, ot.RegularGrid(0, 1, 13), 1, lambda x: np.maximum(np.sum(x) / np.sqrt(3) - grounds, 0)[:, None]
    )
    algo = otq.SURPercentileAlgorithm(field, ot.Normal(3), 0.9)
    algo.setMaximumCallsNumber(20)
    algo.run()
    result, chances = algo.getResult(), stats.norm.sf(grounds)
    interval, is_high = result.getExceedanceInterval(0.0, 0.99), grounds > 1.5
    lower, upper = np.array([interval.getLowerBound(), interval.getUpperBound()])
    assert ((lower <= chances) & (chances <= upper))[is_high].all() and upper[0] - lower[0] < 0.05
    mean_depths = (stats.norm.pdf(grounds) - grounds * chances) / 0.1
    with pytest.warns(otq.SurrogateWarning, match="same output.* superquantile's 95% interval is open above"):
        assert (np.array(result.getSuperquantileInterval().getUpperBound()) >= mean_depths)[is_high].all()


def test_a_process_is_streamed():
    mesh = ot.RegularGrid(0, 0.5, 3)
    gaussian = ot.GaussianProcess(ot.SquaredExponential([1.0], [0.5]), mesh)
    algo = otq.QuantileSimulationAlgorithm(
        ot.CompositeProcess(ot.ValueFunction(ot.SymbolicFunction("x", "exp(x)"), mesh), gaussian), levels=0.9
    )
    algo.setMaximumCoefficientOfVariation(0)
    algo.setMaximumCallsNumber(1234)
    algo.setBlockSize(100)
    algo = pickle.loads(pickle.dumps(algo))
    algo.run()
    result = algo.getResult()
    assert (result.getCallsNumber(), algo.getMaximumOuterSampling(), result.getSampling()) == (1234, 13, "MonteCarlo")
    assert result.getConfidenceInterval(confidence=0.999).contains([np.exp(0.5 * stats.norm.ppf(0.9))] * 3)
    assert_allclose(result.getCoefficientOfVariation(), np.divide(result.getStandardDeviation(), result.getQuantile()))


@pytest.mark.parametrize("kind", [otq.SURPercentileAlgorithm, otq.QuantileSimulationAlgorithm])
def test_arguments_that_are_missing_or_too_many(kind):
    with pytest.raises(TypeError, match="has its own law"):
        kind(ot.RandomVector(ot.Normal()), ot.Normal(), 0.9)
    with pytest.raises(TypeError, match="a distribution and the levels"):
        kind(ot.SymbolicFunction("x", "x"), 0.9)


def test_the_design_is_drawn_in_the_leading_inputs():
    graph = finished(lambda x: x @ [0.1, 1, 0, 2], ot.Normal(4)).drawDesign()
    assert (graph.getXTitle(), graph.getYTitle()) == ("X3", "X1")
    assert graph.getDrawable(0).getImplementation().getClassName() == "Contour"


def test_a_count_is_passed_only_by_the_next():
    count = finished(lambda x: np.floor(x.sum(axis=1)), calls=30).getResult()
    found = [count.getExceedanceProbability(threshold)[0] for threshold in (0, 0.5, 1)]
    assert_allclose(found, stats.norm.sf(np.array([1, 1, 2]) / np.sqrt(2)), atol=0.015)


def test_a_tail_that_a_jump_cuts_short():
    """The output is x up to 1.5, and -5 beyond: the tail is the part of the normal law just below 1.5."""
    result = finished(lambda x: np.where(x[:, 0] < 1.5, x[:, 0], -5.0), calls=25).getResult()
    level = result.getLevels()[0]
    quantile = stats.norm.ppf(stats.norm.cdf(1.5) - (1 - level))
    interval = result.getSuperquantileInterval()
    assert interval.contains([stats.truncnorm.mean(quantile, 1.5)])
    assert 0.01 < interval.getVolume() < 1
