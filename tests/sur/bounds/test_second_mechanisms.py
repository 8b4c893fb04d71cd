"""Models that do something else in part of the law. A bound must hold there, or be open."""

import itertools

import numpy as np
import openturns as ot
import pytest
from sur_helpers import algorithm, finished, given, with_open_ends

import otrmquantile as otq
from benchmarks.sur.hard_cases import LEVEL, PROBLEMS, quantile_of
from otrmquantile._sur.criteria.corners import covering_signs

pytestmark = with_open_ends


@pytest.mark.parametrize(("inputs", "rows"), [(2, 4), (3, 4), (4, 5), (10, 6), (11, 7), (100, 10)])
def test_every_pair_of_inputs_meets_its_four_corners(inputs, rows):
    signs = covering_signs(inputs)
    assert signs.shape == (rows, inputs)
    assert {len({*zip(*pair, strict=True)}) for pair in itertools.combinations(signs.T, 2)} == {4}


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(2))
def test_the_bound_holds_on_a_ridge(seed):
    ridge = PROBLEMS["ridge"]
    result = finished(ridge.formula, ridge.law, LEVEL, ridge.budget, seed, BlockSize=2).getResult()
    assert result.getUpperBound()[0] > quantile_of("ridge")


@pytest.mark.slow
@pytest.mark.parametrize(("name", "seed"), [("corner", 0), ("corner", 1), ("categories", 0)])
@pytest.mark.usefixtures("full_chains")
def test_no_study_stops_below_a_limit_that_a_small_part_of_the_law_passes(name, seed):
    problem = PROBLEMS[name]
    result = finished(problem.formula, problem.law, LEVEL, problem.budget, seed, Threshold=problem.limit).getResult()
    assert result.getVerdict()[0] != "below" and result.getUpperBound()[0] > quantile_of(name)


def test_a_study_from_given_runs_tries_the_corners_before_it_stops(rng):
    algo = algorithm(lambda x: x[:, 0], ot.Normal(3), LEVEL, calls=40, Threshold=10.0)
    algo.setInitialDesign(rng.standard_normal((12, 3)))
    algo.run()
    extreme = algo.model.inputs[(np.abs(algo.model.inputs) > 1.6).all(axis=1)] > 0
    assert algo.getResult().getStopReason() == "decided"
    assert {len({*zip(*pair, strict=True)}) for pair in itertools.combinations(extreme.T, 2)} == {4}


@pytest.mark.parametrize("noise", [0, "estimate"])
def test_the_hottest_runs_are_not_explained_away(noise):
    """A second mechanism holds 6% of the law, and the other runs know nothing of it."""

    def temperature(z):
        return z[:, 0] + (2 + z[:, 2] ** 2) * (np.sin(40 * z[:, 1]) > np.cos(0.06 * np.pi))

    rng = np.random.default_rng(1)
    inputs = rng.standard_normal((60, 3))
    result = given(inputs, temperature(inputs), Noise=noise)
    assert result.getUpperBound()[0] > np.quantile(temperature(rng.standard_normal((10**6, 3))), LEVEL)
    assert "no mechanism which these runs have not shown" in str(result)


@pytest.mark.slow
def test_a_quantile_on_a_floor_that_most_runs_share():
    result = finished(
        lambda z: np.maximum(z[:, 0] + z[:, 1] * z[:, 2] - 1.5, 0), ot.Normal(3), 0.75, 50, BlockSize=3
    ).getResult()
    assert result.getQuantile()[0] == 0 and result.getUpperBound(confidence=0.975)[0] < 0.05


@pytest.mark.parametrize("cells", [1, 8])
def test_runs_that_are_all_dry_decide_nothing(cells):
    """The categories draw chosen runs, which must not pass for a test of the tail."""
    law = ot.JointDistribution([ot.Normal(), ot.FiniteDiscreteDistribution(np.arange(12.0)[:, None])])
    model = ot.PythonFunction(2, cells, lambda x: [float(0.3 < x[0] < 0.31)] * cells)
    algo = otq.SURPercentileAlgorithm(model, law, LEVEL)
    algo.setMaximumCallsNumber(16)
    algo.setThreshold(0.5)
    algo.run()
    assert set(algo.getResult().getVerdict()) == {"undecided"} and algo.getCallsNumber() == 16


@pytest.mark.parametrize("pending", [0, 1])
def test_a_batch_follows_up_a_regime_that_few_runs_have_reached(pending, rng):
    def formula(x):
        return x[:, 0] + 30 * (x[:, 1] > 1.5)

    inputs = np.vstack([rng.standard_normal((14, 2)).clip(max=1.4), [0, 2.5]])
    algo = algorithm(None, levels=LEVEL, calls=40)
    algo.setInitialDesign(inputs, formula(inputs))
    batch = np.vstack([algo.ask(size) for size in [1] * pending + [4 - pending]])
    assert len(np.unique(batch, axis=0)) == 4 and ((batch[:, 1] > 1.4) & (batch[:, 1] < 2.5)).any()
