"""Studies that draw their runs, and stop on a proof."""

import pickle
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from pathlib import Path

import numpy as np
import openturns as ot
import pytest

import otrmquantile as otq

LAW, LEVEL, LIMIT = ot.Normal(2), 0.8, 1.5  # the quantile is 0.84
MODEL = ot.SymbolicFunction(["X0", "X1"], ["0.6 * X0 + 0.8 * X1"])


def proving(function=None, limit=LIMIT, law=LAW):
    ot.RandomGenerator.SetSeed(0)
    algo = otq.SURPercentileAlgorithm(function, law, LEVEL)
    algo.setThreshold(limit, guaranteed=True)
    return algo


def guarantee_of(algo):
    study = algo._loop.study
    return study.guarantees[0]


def by_hand(algo, model=MODEL):
    while inputs := algo.ask():
        algo.tell(inputs, model(inputs))
    return algo


@cache
def reference():
    algo = proving(MODEL)
    algo.run()
    return algo.getResult()


def test_it_stops_at_the_first_run_that_proves_the_limit():
    result = reference()
    assert (result.getStopReason(), result.getVerdict()[0]) == ("decided", "below")
    assert 14 <= result.getCallsNumber() < 60  # Wilks' number is 14
    assert 0.84 < result.getUpperBound(guaranteed=True)[0] <= LIMIT
    assert "for any model, the quantile at the level 0.8 is below" in str(pickle.loads(pickle.dumps(result)))
    assert "Wilks" not in str(result)  # whose number of runs must be fixed beforehand
    algo = proving()
    inputs = algo.ask(result.getCallsNumber() - 1)
    algo.tell(inputs, MODEL(inputs))
    assert guarantee_of(algo).ends(LEVEL, 0.05)[1, 0] > LIMIT


def test_it_proves_above_too():
    assert by_hand(proving(limit=-0.5)).getResult().getVerdict()[0] == "above"


def test_the_bets_wait_for_the_runs_that_were_drawn_first_and_a_cancelled_one_comes_again():
    algo, size = proving(), reference().getCallsNumber()
    inputs = algo.ask(size)
    assert inputs == reference().getInputSample()
    for row in reversed([*range(5), *range(6, size)]):
        algo.tell([inputs[row]], [MODEL(inputs[row])])
    assert guarantee_of(algo).size == 5
    algo.cancel([inputs[5]])
    assert algo.ask()[0] == inputs[5]
    algo.tell([inputs[5]], [MODEL(inputs[5])])
    assert len(algo.ask()) == 0
    assert guarantee_of(algo).ends(LEVEL, 0.05)[1, 0] == reference().getUpperBound(guaranteed=True)[0]


def test_a_checkpoint_and_an_executor_draw_the_same_runs(tmp_path):
    algo = proving()
    algo.setCheckpoint(tmp_path / "study.otq")
    inputs = algo.ask(15)
    algo.tell(inputs[:12], MODEL(inputs[:12]))
    algo = proving(MODEL)
    algo.setCheckpoint(tmp_path / "study.otq")
    algo.setBlockSize(4)
    with ThreadPoolExecutor(2) as executor:
        algo.setExecutor(executor)
        algo.run()
    size = reference().getCallsNumber()
    assert size <= algo.getCallsNumber() < size + 4
    assert algo.getResult().getInputSample()[:size] == reference().getInputSample()


def test_a_solver_that_fails_in_the_tail_is_never_below():
    algo = proving()
    algo.setMaximumCallsNumber(80)
    inputs = algo.ask(80)
    outputs = np.ravel(MODEL(inputs))
    algo.tell(inputs, np.where(outputs > 0.5, np.nan, outputs))
    assert guarantee_of(algo).ends(LEVEL, 0.05)[1, 0] == np.inf


def test_chosen_runs_are_learnt_from_and_not_bet_on():
    algo, design = proving(), ot.LHSExperiment(LAW, 20).generate()
    algo.setInitialDesign(design, MODEL(design))
    by_hand(algo)
    assert guarantee_of(algo).size == algo.getCallsNumber() - 20 >= 14


def test_the_repeats_of_a_discrete_law_cost_no_run():
    algo = by_hand(proving(limit=5.5, law=ot.JointDistribution([ot.Binomial(6, 0.4)] * 2)))
    assert guarantee_of(algo).size > algo.getCallsNumber()
    assert algo.getResult().getVerdict()[0] == "below"


@pytest.mark.filterwarnings("ignore::otrmquantile.SurrogateWarning")  # the usual interval may be open
def test_each_scenario_is_drawn_from_until_it_is_decided():
    laws = {"mild": ot.Normal([-2, -2], [1, 1]), "close": LAW, "harsh": ot.Normal([2, 2], [1, 1])}
    algo = otq.SURScenarioAlgorithm(MODEL, laws, LEVEL)
    algo.setThreshold(LIMIT, guaranteed=True)
    algo.run()
    assert list(algo.getResult().getVerdict()) == ["below", "below", "above"]
    counts = np.bincount(algo._loop.study.input_draws.laws)[1:]
    assert counts[2] < counts[0] <= counts[1]


def test_random_runs_of_a_fixed_budget_are_a_sample_unless_a_rule_may_stop_them():
    algo = otq.SURPercentileAlgorithm(None, LAW, LEVEL)
    algo.setCriterion("random")
    algo.setInitialSize(5)
    algo.setMaximumCallsNumber(30)
    inputs = algo.ask(20)
    algo.tell(inputs, MODEL(inputs))
    assert (guarantee_of(algo).size, guarantee_of(algo).is_open) == (15, False)
    algo.setStopCallback(lambda: False)
    assert guarantee_of(by_hand(algo)).is_open


@pytest.mark.slow  # OpenTURNS' own objects are in it, as its latest version pickles them
def test_the_runs_of_an_earlier_release_prove_nothing_and_the_study_goes_on_to_a_proof():
    """It had 12 runs of a + b, whose quantile is 1.81."""
    algo, result, _, _ = pickle.loads((Path(__file__).parents[2] / "format_3" / "sur.pickle").read_bytes())["one"]
    with pytest.raises(ValueError, match="earlier release"):
        result.getUpperBound(guaranteed=True)
    algo.setThreshold(4.0, guaranteed=True)
    algo.setMaximumCallsNumber(100)
    algo.run()
    assert algo.getResult().getVerdict()[0] == "below"
    assert guarantee_of(algo).size == algo.getCallsNumber() - 12 >= 29  # Wilks' number


def test_what_allows_no_proof_is_refused_before_any_run():
    algo = proving(MODEL)
    algo.setNoise(0.1)
    with pytest.raises(ValueError, match="noise-free"):
        algo.run()
    algo = otq.SURPercentileAlgorithm(MODEL, LAW, 0.999)
    with pytest.raises(ValueError, match="2995 random runs"):
        algo.setThreshold(4.0, guaranteed=True)
    with pytest.raises(TypeError, match="True or False"):
        algo.setThreshold(4.0, guaranteed="yes")


def test_a_stream_proves_its_verdict_unless_it_has_weights():
    algo = otq.QuantileSimulationAlgorithm(MODEL, LAW, LEVEL)
    algo.setThreshold(LIMIT, guaranteed=True)
    algo.run()
    assert algo.getResult().getVerdict(guaranteed=True)[0] == "below"
    algo.setImportanceDistribution(ot.Normal([1, 1], [1, 1]))
    with pytest.raises(ValueError, match="weighted runs"):
        algo.run()
