"""Failed runs, infinite ones and categories that were never run, against each bound."""

import itertools
import pickle

import numpy as np
import openturns as ot
import pytest
from helpers import ends
from scipy import stats
from sur_helpers import algorithm, finished, given, with_open_ends

import otrmquantile as otq
from otrmquantile._sur.inference.design_coverage import _beyond_all
from otrmquantile._sur.inference.intervals import SCORES

pytestmark = [with_open_ends, pytest.mark.filterwarnings("ignore::otrmquantile.FailedRunWarning")]


def beyond(value):
    """It gives this value where a + b passes 1.8, in a tenth of the law."""
    return lambda x: np.where(x.sum(axis=1) > 1.8, value, x.sum(axis=1))


def test_a_solver_that_fails_in_the_tail_leaves_no_bound():
    algo = finished(beyond(np.nan), levels=0.95, calls=22, Threshold=2.8)
    result = algo.getResult()
    assert (result.getUpperBound()[0], result.getVerdict()[0], result.getStopReason()) == (
        np.inf,
        "undecided",
        "budget",
    )
    assert 0.04 < result.getUnknownProbability()[0] < 0.25
    assert result.getExceedanceInterval(10.0).getUpperBound()[0] > 0.1
    assert result.getSuperquantileInterval().getUpperBound()[0] == np.inf
    assert [message for message in result.getWarnings() if "open" in message and "setRandomFailures" in message]


@pytest.mark.filterwarnings("ignore:.*gross outliers")
@pytest.mark.parametrize("value", [np.inf, 1e30])
def test_an_output_past_any_limit_is_above_it(value):
    result = pickle.loads(pickle.dumps(finished(beyond(value), levels=0.95, calls=40, Threshold=2.8).getResult()))
    assert (result.getVerdict()[0], result.getStopReason(), result.getQuantile()[0]) == ("above", "decided", value)
    assert result.getExceedanceInterval(1e20).contains([stats.norm.sf(1.8 / 2**0.5)])
    assert result.getSuperquantile()[0] == pytest.approx(value) and len(result.getFailedInputSample()) == 0


def test_a_scenario_in_which_every_run_fails_is_undecided():
    laws = {key: ot.JointDistribution([ot.Uniform(low, low + 1), ot.Normal()]) for key, low in [("old", 0), ("new", 2)]}
    model = ot.PythonFunction(2, 1, lambda x: [np.nan if x[0] > 1.5 else x[0] + x[1]])
    algo = otq.SURScenarioAlgorithm(model, laws, 0.9)
    algo.setMaximumCallsNumber(20)
    algo.run()
    result = algo.getResult()
    assert list(result.getVerdict(100.0)) == ["below", "undecided"]
    assert result["new"].getUnknownProbability()[0] > 0.9
    with pytest.raises(TypeError, match=r"getDistribution\('old'\)"):
        algo.getDistribution()


def test_failed_runs_move_the_level_of_each_bound_unless_they_are_chance(rng):
    inputs = rng.standard_normal((200, 2))
    outputs = np.where(np.arange(200) < 4, np.nan, inputs[:, 0])
    result = given(inputs, outputs, level=0.8)
    most = stats.binomtest(4, 200).proportion_ci(0.95).high
    assert result.getUnknownProbability()[0] == pytest.approx(0.02)
    lower, upper = stats.norm.cdf(ends(result).ravel())
    assert 0.8 - most - 0.002 < lower < 0.78 and 0.82 < upper < 0.8 + most + 0.002
    chance = pickle.loads(pickle.dumps(given(inputs, outputs, level=0.8, RandomFailures=True)))
    assert chance.getUnknownProbability()[0] == 0 and np.ptp(ends(chance)) < 0.01


def test_a_missing_value_counts_in_its_own_cell(rng):
    inputs = rng.standard_normal((50, 2))
    outputs = inputs[:, :1] + np.arange(8)
    outputs[np.argsort(inputs[:, 0])[-2:], 3] = np.nan
    result = given(inputs, outputs, level=0.9)
    assert np.isinf(result.getUpperBound()).tolist() == [cell == 3 for cell in range(8)]
    assert list(result.getUnknownProbability()) == pytest.approx(0.04 * (np.arange(8) == 3), abs=1e-6)


def test_chosen_runs_shrink_what_a_lone_failure_leaves_unknown():
    algo = algorithm(lambda x: x[:, 0], calls=10, InitialSize=9)
    algo.tell([[-0.3, 0.2]], [np.nan])
    algo.run()
    before = algo.getResult().getUnknownProbability()[0]
    algo.setMaximumCallsNumber(26)
    algo.run()
    assert algo.getResult().getUnknownProbability()[0] < before / 5 and algo.getResult().getUpperBound()[0] < 1.6


def test_unseen_categories_rank_beyond_the_seen_ones_as_often_as_in_any_order():
    leading = np.array(
        [next(i for i in range(5) if i not in places) for places in itertools.combinations(range(12), 4)]
    )
    expected = [np.sum([np.mean(leading >= count) > stats.norm.sf(score) for count in range(1, 5)]) for score in SCORES]
    assert _beyond_all(4, 8).tolist() == expected


def test_a_whole_number_that_acts_in_order_is_no_label(rng):
    law = ot.JointDistribution([ot.Normal(), ot.FiniteDiscreteDistribution(np.arange(100.0)[:, None])])
    inputs = np.array(law.getSample(30))
    assert given(inputs, inputs @ [1, 0.02], law, 0.8).getUnknownProbability()[0] == 0
    assert given(inputs, inputs[:, 0], law, 0.8).getUnknownProbability()[0] > 0.7


@pytest.mark.parametrize("cells", [2, 8])
def test_a_cell_that_never_has_a_value_leaves_the_others_their_bounds(rng, cells):
    inputs = rng.standard_normal((30, 2))
    outputs = inputs[:, :1] + np.append(np.nan, np.zeros(cells - 1))
    result = given(inputs, outputs, level=0.8)
    assert result.getVerdict(5.0)[0] == "undecided" and np.isnan(result.getUpperBound()[0])
    assert list(result.getUpperBound())[1:] == pytest.approx([stats.norm.ppf(0.8)] * (cells - 1), abs=0.02)


@pytest.mark.filterwarnings("ignore:.*gross outliers")
def test_a_sentinel_that_hides_the_tail_of_a_large_sample_leaves_no_bound(rng):
    inputs = rng.standard_normal((100, 2))
    assert given(inputs, beyond(-9999.0)(inputs)).getUpperBound()[0] == np.inf
