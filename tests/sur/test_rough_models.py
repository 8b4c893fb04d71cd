"""Decades, sentinels, dry zones, switches, and designs that miss the law."""

import pickle
import warnings

import numpy as np
import openturns as ot
import pytest
from helpers import ends
from sur_helpers import algorithm, covers, finished, lognormal, quantile, with_few_runs, with_open_ends

import otrmquantile as otq

pytestmark = pytest.mark.slow


def test_travel_time_over_decades(tmp_path):
    law = ot.JointDistribution([ot.LogNormal(-11.5, 2.3), ot.Uniform(0.005, 0.02), ot.Uniform(10, 30)])

    def travel(x):
        return x[:, 2] / (x[:, 0] * x[:, 1])

    finished(travel, law, 0.05, calls=17, InitialSize=10, Checkpoint=tmp_path / "study.otq")
    result = finished(travel, law, 0.05, calls=24, Checkpoint=tmp_path / "study.otq").getResult()
    assert result.getQuantile() == finished(travel, law, 0.05, calls=24, InitialSize=10).getResult().getQuantile()
    assert result.getQuantile()[0] == pytest.approx(3.38e6, rel=0.01)
    transforms = result.getTransforms()
    assert (transforms["inputs"][0], transforms["output"]) == ("logarithm", "logarithm")
    assert result.getMetaModel()([4e-4, 0.01, 20])[0] == pytest.approx(5e6, rel=0.01)
    assert result.getGprResult().getOutputSample().getMax()[0] == pytest.approx(result.getOutputSample().getMax()[0])


@pytest.mark.parametrize("criterion", ["linearized", "variance"])
@with_open_ends
@pytest.mark.usefixtures("full_chains")
def test_gross_outliers_are_named_and_do_no_harm(criterion):
    with pytest.warns(otq.SurrogateWarning, match=r"gross outliers: run \d+ gave 1e\+30"):
        algo = finished(
            lambda x: np.where(x[:, 0] > 1.3, 1e30, 10 + x.sum(axis=1)), levels=0.1, calls=30, Criterion=criterion
        )
        assert quantile(algo) == pytest.approx(8.188, abs=0.02)
        assert algo.getResult().getLowerBound()[0] == -np.inf  # they may stand for failures, which may hide anything
        algo.setRandomFailures(True)
        assert algo.getResult().getLowerBound()[0] == pytest.approx(8.188, abs=0.1)
        assert algo.getResult().getMetaModel()([[2.5, 0], [0, 0]]).asPoint() == pytest.approx([1e30, 10], rel=0.01)


def test_switch():
    def formula(x):
        return np.where(x[:, 0] + x[:, 1] / 2 > 1.3, 65 + 0.3 * x[:, 0] + 0.5 * x[:, 2], 93 + 2 * x[:, 1])

    algo = finished(formula, ot.Normal(3), 0.05, calls=60, BlockSize=3)
    assert quantile(algo) == pytest.approx(65.32, abs=0.1)
    assert covers(algo, 65.32)
    assert len(algo.getResult().getTransforms()["regimes"]) == 2


def test_a_level_inside_a_tie_and_one_beyond():
    algo = finished(lambda x: np.maximum(x.sum(axis=1) - 0.6, 0), levels=[0.5, 0.95], calls=30)
    assert ends(algo.getResult(), 0.5).tolist() == [[0], [0]]
    assert quantile(algo, 0.95) == pytest.approx(1.645 * 2**0.5 - 0.6, abs=0.02)


def test_a_count_comes_out_whole():
    assert quantile(finished(lambda x: np.floor(x.sum(axis=1)), calls=30)) == 1


@pytest.mark.parametrize("design", ["constant", "narrow", "one at a time", "diagonal"])
@with_few_runs
def test_a_design_that_misses_the_law_warns(rng, design):
    inputs = rng.standard_normal((30, 2))
    inputs = {
        "constant": inputs * [1, 0],
        "narrow": np.column_stack([inputs[:, 0], rng.uniform(-0.4, 0.4, 30)]),
        "one at a time": np.linspace(-2.5, 2.5, 30)[:, None] * np.eye(2)[np.arange(30) % 2],
        "diagonal": inputs[:, [0, 0]],
    }[design]
    algo = algorithm(None, levels=0.95, calls=30)
    algo.setInitialDesign(inputs, inputs @ [1, 2])
    with pytest.warns(otq.SurrogateWarning, match="input 'X1'" if design in ("constant", "narrow") else "input 'X"):
        algo.getResult()


@pytest.mark.parametrize(
    ("settings", "reason"),
    [
        ({"MaximumStandardDeviation": 1.0}, "precision"),
        ({"StopCallback": lambda: True}, "callback"),
        ({"MaximumTimeDuration": 1e-9}, "time"),
    ],
)
@with_few_runs
def test_stopping_rules_end_ask(settings, reason):
    algo = algorithm(None, calls=30, InitialSize=6, **settings)
    while inputs := algo.ask(6):
        algo.tell(inputs, lognormal(np.array(inputs)))
    assert (algo.getResult().getStopReason(), algo.getResult().getCallsNumber() <= 12) == (reason, True)


def test_the_result_outlives_a_warning_that_is_an_error(tmp_path):
    algo = algorithm(lambda x: 0 * x[:, 0], calls=8, Checkpoint=tmp_path / "study.otq")
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        with pytest.raises(otq.SurrogateWarning):
            algo.run()
        assert pickle.loads(pickle.dumps(algo.getResult())).getQuantile()[0] == 0
    assert np.isfinite(np.load(tmp_path / "study.otq")["runs/outputs"]).sum() == 8
