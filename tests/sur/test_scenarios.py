"""Several input laws from one set of runs, and verdicts on a limit."""

import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import openturns as ot
import pytest
from helpers import ends
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import otrmquantile as otq

STRESS = ot.SymbolicFunction(["load", "thickness"], ["exp(load / 4) / thickness"])


def law(thickness, names=("load", "thickness")):
    distribution = ot.JointDistribution([ot.Normal(), ot.Dirac(thickness)])
    distribution.setDescription(names)
    return distribution


LAWS = {thickness: law(thickness) for thickness in (2, 1, 1.5, 3)}


def quantile(thickness, level=0.95):
    return np.exp(stats.norm.ppf(level) / 4) / thickness


def study(function=STRESS, laws=LAWS, levels=0.95, **settings):
    algo = otq.SURScenarioAlgorithm(function, laws, levels)
    for name, value in ({"MaximumCallsNumber": 16} | settings).items():
        getattr(algo, f"set{name}")(value)
    return algo


@pytest.fixture(scope="module")
def decided():
    ot.RandomGenerator.SetSeed(0)
    algo = study(MaximumCallsNumber=30, Threshold=0.9)
    algo.run()
    return algo, algo.getResult()


def test_every_scenario_gets_its_verdict_and_the_study_stops(decided):
    algo, result = decided
    assert result.getScenarios() == algo.getScenarios() == list(result) == [2, 1, 1.5, 3]
    assert list(result.getVerdict()) == ["below", "above", "above", "below"]
    assert (result.getStopReason(), result.getWarnings()) == ("decided", [])
    assert result.getCallsNumber() == len(result.getOutputSample()) < 20
    assert set(np.array(result.getInputSample())[:, 1]) == set(LAWS)
    assert_allclose([result[key].getQuantile()[0] for key in LAWS], [quantile(key) for key in LAWS], rtol=0.01)
    assert list(result.getVerdict(0.6)) == ["above", "above", "above", "below"]
    assert result[0.1 * 3 * 5].getDistribution() == algo.getDistribution(1.5) == LAWS[1.5]


def test_the_table_and_the_graphs(decided):
    algo, result = decided
    rows = [line.split() for line in str(result).splitlines()[2:6]]
    assert [(row[0], row[8:]) for row in rows] == [
        ("2", ["below"]),
        ("1", ["above", "worst"]),
        ("1.5", ["above"]),
        ("3", ["below"]),
    ]
    assert "Input law of 1.5: load ~ Normal" in result._repr_html_()
    curve, *_, limit = result.drawQuantiles().getDrawables()
    assert_allclose(curve.getData(), [[key, quantile(key)] for key in sorted(LAWS)], rtol=0.01)
    assert_array_equal(np.array(limit.getData())[:, 1], 0.9)
    fragility = np.array(result.drawExceedanceProbability().getDrawable(0).getData())
    assert_allclose(fragility[:, 1], stats.norm.sf(4 * np.log(0.9 * fragility[:, 0])), atol=0.01)
    assert algo.drawQuantileConvergence(3).getDrawable(0).getData()[-1, 1] == result[3].getQuantile()[0]
    assert_allclose(result[3].getQuantileHistory(), quantile(3), rtol=0.1)
    assert algo.drawDesign().getXTitle() == "load"


def test_a_scenario_has_an_ordinary_result(decided):
    _, result = decided
    assert_allclose(result[2].withDistribution(law(1.75)).getQuantile(), quantile(1.75), rtol=0.02)
    assert_allclose(result[2].withOutput(lambda y: 10 * y).getQuantile(), 10 * quantile(2), rtol=0.02)
    twin = pickle.loads(pickle.dumps(result))
    assert (str(twin), repr(twin), list(twin.getLevels())) == (str(result), repr(result), [0.95])
    assert str(pickle.loads(pickle.dumps(result[3]))) == str(result[3])
    assert twin.getClassName() == "SURScenarioResult"
    with pytest.raises(KeyError, match=r"no scenario 7\. Pass one of 2, 1, 1\.5, 3"):
        result[7]


def test_one_scenario_is_the_study_of_one_law():
    results = []
    for kind, laws in (otq.SURScenarioAlgorithm, {"only": ot.Normal(2)}), (otq.SURPercentileAlgorithm, ot.Normal(2)):
        ot.RandomGenerator.SetSeed(1)
        algo = kind(ot.SymbolicFunction(["a", "b"], ["a + sin(b)"]), laws, 0.9)
        algo.setMaximumCallsNumber(10)
        algo.run()
        results.append(algo.getResult())
    assert results[0]["only"].getConfidenceInterval() == results[1].getConfidenceInterval()


def test_named_scenarios_with_several_levels_outputs_and_failures():
    def model(x):
        return [np.nan] * 2 if x[0] > 1.3 else [x[0] + x[1], x[0] - x[1]]

    laws = {
        "<b>late</b>": ot.JointDistribution([ot.Uniform(0, 1.5), ot.Dirac(1)]),
        "early": ot.JointDistribution([ot.Uniform(0, 1), ot.Uniform(0, 1)]),
    }
    algo = study(ot.PythonFunction(2, 2, model), laws, [0.1, 0.5], BlockSize=3)
    algo.tell([[1.45, 1]], [[np.nan] * 2])
    with (
        ThreadPoolExecutor(2) as pool,
        pytest.warns(otq.FailedRunWarning, match=". of 16 runs failed"),
        pytest.warns(otq.SurrogateWarning, match="In the scenario '<b>late</b>': . of 16 runs failed.* open"),
    ):
        algo.setExecutor(pool)
        algo.run()
        result = algo.getResult()
    assert_allclose(result["early"].getQuantiles(), [[0.2**0.5, 0.2**0.5 - 1], [1, 0]], atol=0.01)
    assert_allclose(result["<b>late</b>"].getQuantiles(), [[1.15, -0.85], [1.75, -0.25]], atol=0.01)
    # The part of the late scenario that fails may be its lowest tenth.
    assert list(result.getVerdict([1.0, -0.9], 0.1)) == ["undecided", "below"]
    algo.setRandomFailures(True)
    with pytest.warns(otq.FailedRunWarning, match="left out"):
        result = algo.getResult()
    assert list(result.getVerdict([1.5, 0.5], 0.5)) == ["above", "below"]
    assert list(result.getVerdict([1.0, -0.9], 0.1)) == ["above", "below"]
    assert "<b>" not in result._repr_html_()
    assert result.drawQuantiles(1).getDrawables()[-1].getTextAnnotations() == tuple(laws)


def test_a_scenario_that_the_runs_do_not_reach_warns_and_is_undecided():
    inputs = np.column_stack(
        [np.tile(np.linspace(-2.5, 2.5, 6), 3) + np.repeat([0, 0.1, 0.2], 6), np.repeat([1, 1.5, 2], 6)]
    )
    algo = study(None, MaximumCallsNumber=20)
    algo.setInitialDesign(inputs, STRESS(inputs))
    with pytest.warns(otq.SurrogateWarning, match="In the scenario 3: the runs cover only 0% .* 'thickness'"):
        result = algo.getResult()
    assert list(result.getVerdict(5.0)) == ["below", "below", "below", "undecided"]
    assert [len(result[key].getWarnings()) for key in LAWS] == [0, 0, 0, 1]
    assert algo.ask()[0, 1] == 3


def test_resuming_by_ask_and_tell_is_exact(tmp_path):
    def inputs(*budgets):
        ot.RandomGenerator.SetSeed(2)
        path = tmp_path / f"{len(budgets)}.otq"
        for budget in budgets:
            algo = study(
                None,
                MaximumCallsNumber=budget,
                InitialSize=6,
                Threshold=quantile(2),
                ConvergenceStrategy=ot.Null(),
                Checkpoint=path,
            )
            while asked := algo.ask():
                algo.tell(asked, STRESS(asked))
            found = pickle.loads(pickle.dumps(algo))._loop.study.runs.inputs
            del algo
        return found

    assert_array_equal(inputs(10), inputs(8, 10))
    assert otq.SURScenarioAlgorithm.FromCheckpoint(tmp_path / "1.otq", STRESS, LAWS, 0.95).getCallsNumber() == 10
    with pytest.raises(ValueError, match="other scenarios"):
        study(laws=LAWS | {4: law(4)}, Checkpoint=tmp_path / "1.otq")


@pytest.mark.parametrize(
    ("laws", "error", "message"),
    [
        ([law(1)], TypeError, "must map a number or a name"),
        ({}, ValueError, "from 1 to 100"),
        (dict.fromkeys(range(101), law(1)), ValueError, "from 1 to 100 scenarios, got 101"),
        ({1: law(1), 2: ot.Normal(3)}, ValueError, "scenario 2 has the inputs"),
        ({1: law(1), "b": law(2, ["load", "width"])}, ValueError, "scenario 'b' has the inputs"),
        ({np.nan: law(1)}, TypeError, "finite number or a name"),
        ({1: law(1), 2: "normal"}, TypeError, "In the scenario 2"),
    ],
)
def test_bad_scenarios_are_refused(laws, error, message):
    with pytest.raises(error, match=message):
        study(laws=laws)


def test_a_scenario_may_name_its_inputs_in_another_order():
    turned = law(2).getMarginal([1, 0])
    assert study(laws={1: law(1), 2: turned}).getDistribution(2).getMean() == [0, 2]


def test_runs_go_to_the_output_that_is_undecided():
    model = ot.SymbolicFunction(["a", "b"], ["sin(2 * a) + a + b / 9", "sin(2 * b) + b + a / 9"])
    algo = otq.SURPercentileAlgorithm(model, ot.Normal(2), 0.9)
    algo.setMaximumCallsNumber(18)
    algo.setInitialSize(12)
    algo.setThreshold([np.inf, 1.8])
    algo.run()
    assert np.median(np.array(algo.getResult().getOutputSample())[12:, 1]) == pytest.approx(1.8, abs=0.2)


def test_a_limit_for_cells_that_are_not_known_yet_is_checked_later():
    algo = otq.SURPercentileAlgorithm(None, ot.Normal(), 0.9)
    algo.setThreshold([1.0, 2.0])
    with pytest.raises(ValueError, match="one for each of the 3 cells"):
        algo.tell([[0.0]], [[1.0, 2.0, 3.0]])
    assert algo.getCallsNumber() == 0


def test_simultaneous_intervals_hold_in_every_cell_of_a_narrow_pulse(rng):
    def pulse(x):
        return np.exp(-8 * (x[:, :1] - np.linspace(-4, 4, 200)) ** 2 / (2 + x[:, 1:] ** 2))

    inputs = rng.normal(size=(14, 2))
    algo = otq.SURPercentileAlgorithm(None, ot.Normal(2), 0.9)
    algo.setInitialDesign(inputs, pulse(inputs))
    with pytest.warns(otq.SurrogateWarning, match="open above"):
        result = algo.getResult()
    lower, upper = ends(result, simultaneous=True)
    assert np.all(lower <= ends(result)[0]) and np.all(upper >= ends(result)[1])
    truth = np.quantile(pulse(rng.normal(size=(2**14, 2))), 0.9, axis=0)
    assert np.all((lower <= truth) & (truth <= upper))
