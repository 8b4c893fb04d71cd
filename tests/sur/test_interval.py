"""What an engineer signs: the interval, the warnings beside it, and the result of runs that already exist."""

import pickle
import subprocess
import sys
import warnings

import numpy as np
import openturns as ot
import pytest
from helpers import ends
from numpy.testing import assert_allclose
from openturns.usecases.cantilever_beam import CantileverBeam
from scipy import stats
from sur_helpers import algorithm, covers, finished, lognormal, lognormal_quantile, quantile

import otrmquantile as otq
from otrmquantile._sur.inference.intervals import SCORES
from otrmquantile._sur.inference.laws import mixture_ends


def test_the_ends_of_a_mixture_are_its_quantiles():
    scores = np.linspace(-5.2, 5.2, 4096)
    nodes = np.where(np.arange(4096) % 2, scores, 3 + 2 * scores)[:, None]
    found = mixture_ends(nodes, scores)[:5, :, 0]
    probabilities = (stats.norm.cdf(found) + stats.norm.cdf(found, 3, 2)) / 2
    assert_allclose(stats.norm.ppf(probabilities), np.outer(SCORES[:5], [-1, 1]), atol=0.01)


@pytest.mark.parametrize("side", [1, -1])
def test_an_estimate_beyond_every_given_run_is_not_bounded(rng, side):
    """The output has a kink that no run shows, and its quantile is 3.62."""
    inputs = rng.standard_normal((40, 2))
    inputs = inputs[inputs[:, 0] < 1.9][:20]
    algo = algorithm(None, levels=0.5 + side * 0.49, calls=20)
    algo.setInitialDesign(inputs, side * (inputs @ [1, 0.3]))
    with pytest.warns(otq.SurrogateWarning, match="beyond every run, and no run was sent"):
        result = algo.getResult()
    near, far = side * ends(result)[::side, 0]
    assert near < 2.43 and far == np.inf
    assert (result.getUpperBound() if side > 0 else result.getLowerBound())[0] == side * np.inf


def test_runs_that_are_sent_find_that_kink(rng):
    def kinked(x):
        return x @ [1, 0.3] + 3 * np.maximum(x[:, 0] - 1.9, 0)

    inputs, algo = rng.standard_normal((40, 2)), algorithm(kinked, levels=0.99, calls=36)
    algo.setInitialDesign(inputs[inputs[:, 0] < 1.9][:20])
    algo.run()
    assert covers(algo, 3.62) and quantile(algo) == pytest.approx(3.62, abs=0.15)


@pytest.mark.parametrize("seed", range(3))
def test_too_few_runs_for_a_rare_tail_still_hold_it(seed):
    """The runs of |N(0, 1)| seem to meet a ceiling near 2.2, which a warp can fit. The quantile is 3.89."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", otq.SurrogateWarning)
        result = finished(
            lambda x: abs(x.sum(axis=1)) / 2, ot.Normal(4), 1 - 1e-4, calls=20, seed=seed, BlockSize=2
        ).getResult()
    assert result.getConfidenceInterval().contains([stats.halfnorm.isf(1e-4)])


def test_a_surrogate_that_adds_nothing_leaves_the_answer_to_the_runs():
    result = finished(lambda x: np.sin(1e4 * x.sum(axis=1)), levels=0.5, calls=30, Criterion="random").getResult()
    ordered = np.sort(np.ravel(result.getOutputSample()))
    assert ends(result).ravel().tolist() == [ordered[9], ordered[20]]  # P(at most 9 heads in 30) is 0.021
    assert result.getConfidenceInterval().contains([0])
    assert "Leading inputs" not in str(result)


@pytest.mark.slow
def test_the_history_does_not_jump_at_its_end():
    beam = CantileverBeam()
    algo = otq.SURPercentileAlgorithm(beam.model, beam.distribution, 0.95)
    algo.setMaximumCallsNumber(30)
    algo.setConvergenceStrategy(ot.Last(4))
    algo.run()
    estimate, lower, upper = (np.array(x.getData())[-4:, 1] for x in algo.drawQuantileConvergence().getDrawables())
    assert (lower < estimate[-1]).all() and (estimate[-1] < upper).all()
    assert (upper - lower)[-1] > (upper - lower)[-2] / 2


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(4))
def test_a_power_law_has_no_regimes(seed):
    law = ot.JointDistribution([ot.LogNormal(0, 0.3)] * 3)
    algo = finished(lambda x: x[:, 0] * x[:, 1] ** 3 / x[:, 2] ** 4, law, 0.99, calls=18, seed=seed, BlockSize=3)
    assert len(algo.getResult().getTransforms()["regimes"]) == 1
    assert quantile(algo) == pytest.approx(np.exp(0.3 * np.sqrt(26) * stats.norm.ppf(0.99)), rel=0.03)


@pytest.mark.parametrize("calls_run", [False, True])
@pytest.mark.parametrize("give", ["setInitialDesign", "tell"])
def test_existing_runs_alone_are_a_finished_study(rng, give, calls_run):
    algo, inputs = otq.SURPercentileAlgorithm(None, ot.Normal(2), 0.8), rng.standard_normal((20, 2))
    getattr(algo, give)(inputs, lognormal(inputs))
    if calls_run:
        algo.run()
    result = algo.getResult()
    assert (result.getStopReason(), result.getCallsNumber(), "unfinished" in str(result)) == ("budget", 20, False)
    assert result.getQuantile()[0] == pytest.approx(lognormal_quantile(0.8), rel=0.005)
    assert len(algo.ask(2)) == 2
    assert algo.getResult().getStopReason() == "unfinished"


@pytest.mark.slow
def test_a_pickled_metamodel_gives_the_same_values_in_another_process():
    field = ot.PythonPointToFieldFunction(
        2, ot.RegularGrid(0, 1, 3), 1, lambda x: [[x[0] + t * x[1]] for t in range(3)]
    )
    algo = otq.SURPercentileAlgorithm(field, ot.Normal(2), 0.9)
    algo.setMaximumCallsNumber(10)
    algo.setBlockSize(5)
    algo.run()
    models = [finished().getResult().getMetaModel(), algo.getResult().getMetaModel()]
    script = (
        "import numpy, pickle, sys; print(*(numpy.ravel(f([0.5, 1.0]))[-1] for f in pickle.load(sys.stdin.buffer)))"
    )
    found = subprocess.run([sys.executable, "-c", script], input=pickle.dumps(models), capture_output=True, check=True)
    assert_allclose(np.array(found.stdout.split(), float), [np.ravel(f([0.5, 1.0]))[-1] for f in models], rtol=1e-3)
