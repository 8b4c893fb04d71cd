"""Files of each released format. They are never written again."""

import pickle
import pickletools
import shutil
from pathlib import Path

import numpy as np
import openturns as ot
import pytest
from campaigns import CALLS, KINDS, answer, campaign
from helpers import ends, fed, quantiles
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from sur_helpers import lognormal, lognormal_quantile

import otrmquantile as otq
from otrmquantile._sur.surrogate.noise import Role
from otrmquantile._sur.surrogate.prior import Prior

TESTS = Path(__file__).parents[1]
FORMATS = [TESTS / "format_1", TESTS / "format_2"]


def test_first_estimators_open():
    """The first had the values 1 to 30 in one cell, and 1 to 200 in the other, whose median was no longer exact."""
    estimator = otq.IterativeQuantile.Load(FORMATS[0] / "estimator.otq")
    assert (list(estimator.getCounts()), list(estimator.getDescription())) == ([30, 200], ["h[0]", "h[1]"])
    assert_allclose(quantiles(estimator), [[15.5, 104.96097606298311], [30, 198.5]])


@pytest.mark.parametrize("folder", FORMATS)
def test_paper_scheme_opens(folder):
    assert otq.IterativeQuantile.Load(folder / "paper_scheme.otq").getQuantile()[0] == 0.75


@pytest.mark.parametrize("folder", FORMATS)
@pytest.mark.parametrize("name", ["three_levels", "many_levels"])
def test_fields_open_as_they_were_and_go_on(rng, folder, name):
    """Cells of several laws, with 0 to 900 runs. Every fourth is normal. The .npz has what the writer read."""
    estimator, then = otq.IterativeQuantile.Load(folder / f"{name}.otq"), np.load(folder / f"{name}.npz")
    assert_allclose(quantiles(estimator), then["quantiles"], rtol=1e-14)
    assert_array_equal(estimator.getCounts(), then["counts"])

    runs = np.full((2000, estimator.getDimension()), np.nan)
    runs[:, ::4] = rng.normal(size=runs[:, ::4].shape)
    estimator.increment(runs[:1000])
    estimator.merge(fed(runs[1000:], estimator.getLevels(), nanPolicy="omit"))
    assert_array_equal(np.array(estimator.getCounts())[::4], then["counts"][::4] + 2000)
    levels = np.array(estimator.getLevels())[:, None]
    scores = (stats.norm.cdf(quantiles(estimator)[:, ::4]) - levels) / np.sqrt(levels * (1 - levels) / 2000)
    assert np.mean(scores**2) < 1.5


@pytest.mark.parametrize(
    ("folder", "kind", "saved"),
    [(folder, "streaming", 60) for folder in FORMATS]
    + [(folder, "SUR", 9) for folder in [*FORMATS, TESTS / "format_3"]],
)
def test_checkpoints_resume(tmp_path, folder, kind, saved):
    algo = campaign(kind, lognormal, Checkpoint=shutil.copy(folder / f"{kind.lower()}.otq", tmp_path))
    assert algo.getResult().getCallsNumber() == saved
    algo.run()
    assert len(algo.model.inputs) == CALLS[kind] - saved
    lower, upper = ends(algo.getResult())
    assert lower <= lognormal_quantile(0.9) <= upper
    assert algo.getResult().getQuantile()[0] == pytest.approx(lognormal_quantile(0.9), rel=0.1)


@pytest.mark.slow  # OpenTURNS' own objects are in it, as its latest version pickles them
@pytest.mark.parametrize(("name", "basis"), [("one", 3), ("two", 1)])
def test_pickled_studies_open_and_go_on(name, basis):
    """Each had 12 runs of a + b, with a linear basis or with exp(a) as a second output."""
    algo, result, metamodel, then = pickle.loads((TESTS / "format_3" / "sur.pickle").read_bytes())[name]
    assert (list(result.getQuantile()), result.getWarnings(), algo.getBasis().getSize()) == (then, [], basis)
    assert (result.getOuterSampling(), result.getBlockSize()) == (12, 1)
    assert metamodel([0.5, 1.0])[0] == pytest.approx(1.5, abs=0.01)
    assert result.withOutput(lambda y: 2 * y[0]).getQuantile()[0] == pytest.approx(2 * then[0], abs=0.02)
    algo.setMaximumCallsNumber(14)
    algo.run()
    assert algo.getResult().getQuantile()[0] == pytest.approx(2**0.5 * stats.norm.ppf(0.9), abs=0.005)
    assert algo.getResult().getTransforms()["output"] == {"one": "plain", "two": ["plain", "logarithm"]}[name]


def test_a_stored_study_beyond_the_limit_on_inputs_goes_on(tmp_path):
    """It had 5 runs of the sum of 101 inputs."""
    path, law = shutil.copy(FORMATS[1] / "many_inputs.otq", tmp_path), ot.Normal(101)
    with pytest.raises(ValueError, match="FromCheckpoint"):
        otq.SURPercentileAlgorithm(None, law, 0.9)
    with pytest.raises(FileNotFoundError, match=r"mistyped\.otq"):
        otq.SURPercentileAlgorithm.FromCheckpoint(tmp_path / "mistyped.otq", None, law, 0.9)
    algo = otq.SURPercentileAlgorithm.FromCheckpoint(path, None, law, 0.9)
    inputs = algo.ask()
    algo.tell(inputs, np.sum(inputs, axis=1))
    with pytest.warns(otq.SurrogateWarning):
        result = algo.getResult()
    assert "6 runs are too few for 101 inputs" in result.getWarnings()[0]
    assert_allclose(np.ravel(result.getOutputSample()), np.sum(result.getInputSample(), axis=1))


def test_weighted_stream_opens_and_goes_on():
    """It had the values 0 to 399, shuffled, each weighing one more than itself: the CDF is nearly (x / 400)^2."""
    estimator = otq.IterativeQuantile.Load(FORMATS[1] / "weighted.otq")
    assert (estimator.getWeighting(), estimator.getIterationNumber()) == ("relative", 400)
    assert_allclose(quantiles(estimator).ravel(), [200, 360], atol=2)
    values = np.arange(400.0) * 173 % 400
    estimator.increment(values, weights=400 - values)
    assert_allclose(quantiles(estimator).ravel(), [100, 324], atol=4)


def test_a_small_state_opens_with_its_proof():
    """It had 500 standard normal runs."""
    estimator = otq.IterativeQuantile.Load(TESTS / "format_4" / "small.otq")
    assert (estimator.getKnotsNumber(), estimator.getDtype(), estimator.getIterationNumber()) == (8, "float32", 500)
    assert_allclose(estimator.getQuantile(), [1.2070566, 1.2806236])
    assert_allclose(estimator.getUpperBound(guaranteed=True), [1.3040001, 1.4223786])


def test_scenarios_with_cheap_runs_open(tmp_path):
    path = shutil.copy(TESTS / "format_4" / "scenarios.otq", tmp_path)
    laws = {"low": ot.Normal(2), "high": ot.Normal([1, 0], [1, 1])}
    result = otq.SURScenarioAlgorithm.FromCheckpoint(path, None, laws, 0.9).getResult()["high"]
    assert (result.getCallsNumber(), result.getCheapCallsNumber()) == (7, 20)
    a, b = np.array(result.getCheapInputSample()).T
    assert_allclose(np.ravel(result.getCheapOutputSample()), 2 * a + np.sin(b))


def test_the_chains_of_a_checkpoint_go_on_from_where_they_stood(tmp_path):
    path = shutil.copy(TESTS / "format_4" / "scenarios.otq", tmp_path)
    laws = {"low": ot.Normal(2), "high": ot.Normal([1, 0], [1, 1])}
    study = otq.SURScenarioAlgorithm.FromCheckpoint(path, None, laws, 0.9)._loop.study
    assert study.chains["group 0"].keys() == {Prior(kernel, Role.NUGGET, False).name for kernel in study.method.kernels}


@pytest.mark.slow  # OpenTURNS' own objects are in it, as its latest version pickles them
def test_pickled_results_keep_their_numbers_but_no_verdict_that_ignored_a_failure():
    """Each is of a + b, from 14 runs. One run of the first failed. The last is twice the metamodel of the second."""
    failed, scenarios, composed, then = pickle.loads((TESTS / "format_4" / "results.pickle").read_bytes())
    assert [*failed.getUpperBound(), *(scenarios[key].getUpperBound()[0] for key in scenarios)] == then
    assert list(failed.getVerdict(9.0)) == list(pickle.loads(pickle.dumps(failed)).getVerdict(9.0)) == ["undecided"]
    assert list(scenarios.getVerdict()) == ["below", "above"] and "above" in str(scenarios)
    assert composed([0.5, 1.0])[0] == pytest.approx(3, rel=0.01)


def test_geometric_quantile_opens_and_goes_on():
    """It had 300 points around the circle of radius 1 and centre (3, -2)."""
    estimator = otq.IterativeGeometricQuantile.Load(FORMATS[1] / "geometric.otq")
    assert_allclose(estimator.getQuantile(), [3, -2], atol=0.1)
    estimator.increment([4.0, -2.0])
    assert estimator.getIterationNumber() == 301


def test_field_checkpoint_resumes(tmp_path):
    """It had 10 runs of a field that is standard normal in each of its 70 cells."""
    folder, angles, calls = shutil.copytree(FORMATS[1] / "map", tmp_path / "map"), np.linspace(0, 1.5, 70), []

    def field(x):
        calls.append(x)
        return (x[0] * np.cos(angles) + x[1] * np.sin(angles))[:, None]

    function = ot.PythonPointToFieldFunction(2, ot.RegularGrid(0, 1, 70), 1, field)
    algo = otq.SURPercentileAlgorithm(function, ot.Normal(2), 0.9)
    algo.setMaximumCallsNumber(12)
    algo.setCheckpoint(folder / "study.otq")
    algo.run()
    assert len(calls) == 2
    assert_allclose(algo.getResult().getQuantile(), stats.norm.ppf(0.9), atol=0.02)


@pytest.mark.parametrize("kind", KINDS)
def test_pickles_name_nothing_private(kind):
    algo = campaign(kind, function=ot.SymbolicFunction(["a", "b"], ["a + b"]))
    answer(algo)
    del algo.model
    for thing in algo, algo.getResult(), fed([1.0, 2.0], scheme="KARM"):
        texts = [argument for _, argument, _ in pickletools.genops(pickle.dumps(thing)) if isinstance(argument, str)]
        assert not [text for text in texts if text.startswith("otrmquantile.")]
    assert_array_equal(quantiles(pickle.loads(pickle.dumps(algo.getResult()))), quantiles(algo.getResult()))
