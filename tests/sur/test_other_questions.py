"""The same runs under another law, or for another output, against closed forms."""

import pickle

import numpy as np
import openturns as ot
import pandas as pd
import pytest
import sur_helpers
from helpers import ends, quantiles
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from sur_helpers import algorithm, covers, finished, quantile, with_open_ends

import otrmquantile as otq

Z = stats.norm.ppf(0.9)
ANGLES = np.linspace(0, np.pi / 2, 40)


def named(*marginals, names=("a", "b")):
    law = ot.JointDistribution(list(marginals))
    law.setDescription(list(names))
    return law


def plane(x):
    return x[:, 0] + 2 * x[:, 1]


def given(inputs, outputs, law=None, level=0.9):
    return sur_helpers.given(inputs, outputs, law, level)


@pytest.fixture(scope="module")
def result():
    return finished(plane, named(ot.Normal(), ot.Normal()), calls=16).getResult()


@pytest.fixture(scope="module")
def inputs():
    return 1.3 * stats.norm.ppf(stats.qmc.Sobol(2, rng=0).random(32))


@pytest.fixture(scope="module")
def field(inputs):
    """Two components: a standard normal in every cell, and the second input plus 10."""
    mesh = ot.RegularGrid(0, 1, len(ANGLES))
    runs = [
        ot.Field(mesh, np.transpose([a * np.cos(ANGLES) + b * np.sin(ANGLES), 10 + b + 0 * ANGLES])) for a, b in inputs
    ]
    return given(inputs, runs)


@pytest.mark.parametrize("pinned", [0.18, 0.23])
def test_an_input_that_the_law_pins_and_the_runs_vary(rng, pinned):
    runs = np.column_stack([rng.normal(100, 8, 100), rng.uniform(0.17, 0.23, 100), rng.uniform(0.16, 0.24, 100)])
    law = ot.JointDistribution([ot.Normal(100, 8), ot.Uniform(0.17, 0.23), ot.Dirac(pinned)])
    found = given(runs, runs[:, 0] * (1 + 2 * runs[:, 2] / runs[:, 1]), law, 0.95)
    widths = np.linspace(0.17, 0.23, 2001)
    probability = stats.norm.cdf(found.getQuantile()[0] / (1 + 2 * pinned / widths), 100, 8).mean()
    assert probability == pytest.approx(0.95, abs=5e-4)
    assert found.getQuantile()[0] == pytest.approx({0.18: 328.3, 0.23: 388.7}[pinned], abs=0.3)


def test_an_input_pinned_where_no_run_was_warns(result):
    with pytest.warns(otq.SurrogateWarning):
        other = result.withDistribution(named(ot.Normal(), ot.Dirac(-6.0)))
    assert "cover only 0% of the law of the input 'b'" in other.getWarnings()[0]


def test_another_law(result):
    law, before = named(ot.Normal(0.3, 0.5), ot.Normal(-0.2, 0.8)), result.getQuantile()
    other = pickle.loads(pickle.dumps(result.withDistribution(law)))
    truth = stats.norm(-0.1, np.hypot(0.5, 1.6))
    assert other.getConfidenceInterval().contains([truth.ppf(0.9)])
    assert other.getQuantile()[0] == pytest.approx(truth.ppf(0.9), abs=0.01)
    assert other.getExceedanceProbability(1.0)[0] == pytest.approx(truth.sf(1), abs=0.003)
    assert (other.getDistribution(), other.getCallsNumber(), other.getWarnings()) == (law, 16, [])
    assert (result.getQuantile(), result.getDistribution().getMean()) == (before, [0, 0])


def test_a_law_is_matched_by_its_names(result):
    other = result.withDistribution(named(ot.Dirac(0.5), ot.Normal(), names=("b", "a")))
    assert other.getQuantile()[0] == pytest.approx(1 + Z, abs=0.01)
    assert list(result.withDistribution(ot.Normal(2)).getInputSample().getDescription()) == ["a", "b"]


def test_a_law_that_leaves_the_runs_behind_warns(result):
    with pytest.warns(otq.SurrogateWarning) as caught:
        other = result.withDistribution(named(ot.Normal(), ot.Normal(4, 1)))
    assert other.getWarnings() == [str(each.message) for each in caught]
    assert "no run was sent to test it" in str(other) and other.getUpperBound()[0] == np.inf


def test_a_table_of_inputs_is_not_covered_by_runs_at_another_pinned_value():
    algo = finished(lambda x: x.sum(axis=1), named(ot.Binomial(4, 0.5), ot.Dirac(1.0)), 0.9, calls=12)
    algo.setDistribution(named(ot.Binomial(4, 0.5), ot.Dirac(3.0)))
    algo.run()
    assert (algo.getCallsNumber(), ends(algo.getResult()).tolist()) == (10, [[6], [6]])


def test_a_study_goes_on_under_a_revised_law(tmp_path):
    path, old, new = tmp_path / "study.otq", ot.Normal(2), ot.Normal([1.5, 0], [1, 1])

    def formula(x):
        return np.exp(x.sum(axis=1) / 3)

    def script(calls, **settings):
        algo = finished(formula, old, calls=10, InitialSize=6, **settings)
        algo.setDistribution(new)
        algo.setMaximumCallsNumber(calls)
        algo.run()
        return algo

    script(15, Checkpoint=path)
    whole, again = script(20), algorithm(formula, old, calls=20, Checkpoint=path)
    again.setDistribution(new)
    again.run()
    assert (len(again.model.inputs), again.getDistribution()) == (5, new)
    assert quantile(again) == quantile(whole) and covers(whole, np.exp((1.5 + Z * 2**0.5) / 3))
    del again
    assert quantile(algorithm(formula, new, calls=20, Checkpoint=path)) == quantile(whole)
    with pytest.raises(ValueError, match=r"another input law.*setDistribution"):
        algorithm(formula, ot.Normal([2, 0], [1, 1]), Checkpoint=path)


@pytest.mark.parametrize(
    ("law", "error", "cause"),
    [
        (ot.Normal(3), ValueError, "dimension 3, but the runs have 2 inputs"),
        ("normal", TypeError, "OpenTURNS distribution"),
        (named(ot.Normal(), ot.Normal(), names=("b", "c")), ValueError, "'b' is at position 0"),
    ],
)
def test_a_law_that_does_not_fit_changes_nothing(result, law, error, cause):
    algo = algorithm(plane, named(ot.Normal(), ot.Normal()))
    before = algo._loop.study
    for revise in algo.setDistribution, result.withDistribution:
        with pytest.raises(error, match=cause):
            revise(law)
    assert algo._loop.study is before and algo.getDistribution().getDimension() == 2


@pytest.mark.parametrize("function", [np.exp, ot.SymbolicFunction("y", "exp(y)"), lambda y: [np.exp(y[0])]])
def test_a_function_of_one_output(result, function):
    other = result.withOutput(function)
    assert other.getQuantile()[0] == pytest.approx(np.exp(Z * 5**0.5), rel=0.01)
    assert_allclose(other.getOutputSample(), np.exp(result.getOutputSample()))


def test_outputs_are_matched_to_a_function_by_name(inputs):
    both = given(inputs, pd.DataFrame({"load": inputs[:, 0], "strength": 5 + inputs[:, 1]}))
    margin = both.withOutput(ot.SymbolicFunction(["strength", "load"], ["margin"], "margin := strength - load"))
    assert list(margin.getDescription()) == ["margin"]
    assert margin.getQuantile()[0] == pytest.approx(5 + Z * 2**0.5, abs=0.01)


def test_functions_of_a_field(field):
    mesh = field.getMesh()
    first = ot.PythonFieldToPointFunction(mesh, 2, 1, lambda values: [values[0][0]])
    assert field.withOutput(first).getQuantile()[0] == pytest.approx(Z, abs=0.01)
    assert_allclose(field.withOutput(lambda values: values[-1]).getQuantile(), [Z, 10 + Z], atol=0.01)
    at_each_vertex = field.withOutput(ot.SymbolicFunction(["u", "v"], ["u + v"]))
    deviations = np.hypot(np.cos(ANGLES), 1 + np.sin(ANGLES))
    assert_allclose(np.ravel(at_each_vertex.getQuantileField().getValues()), 10 + Z * deviations, atol=0.02)


def test_the_peak_is_above_the_greatest_quantile(field, rng):
    scores = rng.standard_normal((400_000, 2)) @ [np.cos(ANGLES), np.sin(ANGLES)]
    peak = field.getPeak()
    assert_allclose(peak.getQuantile(), [np.quantile(scores.max(axis=1), 0.9), 10 + Z], atol=0.02)
    assert peak.getLowerBound()[0] > max(np.array(field.getQuantile())[::2]) + 0.3
    assert "getPeak()" in str(field)


@with_open_ends
def test_a_peak_that_may_lie_in_a_missing_cell_counts_against_the_bound(inputs):
    """The first output is lost just where it is high. The third has no value in any run, as if it were masked."""
    is_lost = inputs[:, 0] > 1
    outputs = np.column_stack([np.where(is_lost, np.nan, 5 * inputs[:, 0]), inputs[:, 1], np.full(len(inputs), np.nan)])
    with pytest.warns(otq.FailedRunWarning, match="runs failed"):
        peak = given(inputs, outputs).getPeak()
    assert_array_equal(peak.getFailedInputSample(), inputs[is_lost])
    assert peak.getUpperBound()[0] > 5 * stats.norm.ppf(0.95)


@with_open_ends
def test_a_peak_is_refused_if_every_run_lacks_some_cell(inputs):
    with pytest.raises(ValueError, match=r"no value in some cell.*nanmax"):
        given(inputs, np.where(inputs == inputs.min(axis=1, keepdims=True), np.nan, inputs)).getPeak()


@with_open_ends
def test_runs_on_which_the_function_has_no_value_have_failed(inputs):
    with pytest.warns(otq.FailedRunWarning, match="runs failed"):
        other = given(inputs, plane(inputs)).withOutput(lambda y: y[0] if y[0] > -4 else np.nan)
    assert_array_equal(other.getFailedInputSample(), inputs[plane(inputs) <= -4])


@pytest.mark.parametrize(
    ("function", "error", "cause"),
    [
        (ot.SymbolicFunction(["u", "v"], ["u"]), ValueError, "takes 2 inputs, but a run has 1 outputs"),
        (ot.PythonFieldToPointFunction(ot.RegularGrid(0, 1, 3), 1, 1, max), ValueError, "3 vertices"),
        (lambda y: y[1], ValueError, "run 0: IndexError"),
        (lambda y: [1.0] * (1 + int(y[0] > 0)), ValueError, "as many numbers for each run"),
        (lambda y: np.nan, ValueError, "finite value for only 0"),
        (lambda y: None, TypeError, "as many numbers for each run"),
        (3, TypeError, "or a callable"),
    ],
)
def test_a_function_that_does_not_fit_changes_nothing(result, function, error, cause):
    before = np.array(result.getOutputSample()), quantiles(result)
    with pytest.raises(error, match=cause):
        result.withOutput(function)
    assert_array_equal(result.getOutputSample(), before[0])
    assert_array_equal(quantiles(result), before[1])


def test_a_function_cannot_change_the_runs(result):
    before = np.array(result.getOutputSample())
    result.withOutput(lambda y: np.multiply(y, 2, out=y))
    assert_array_equal(result.getOutputSample(), before)
