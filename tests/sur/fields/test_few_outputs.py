"""Each of a few outputs gets all that one output gets."""

import numpy as np
import openturns as ot
import pytest
from helpers import ends
from numpy.testing import assert_allclose
from scipy import stats
from sur_helpers import given

import otrmquantile as otq


def study(formula, inputs, level, calls, seed=0, **settings):
    ot.RandomGenerator.SetSeed(seed)
    outputs = formula(np.zeros((1, inputs))).shape[1]
    function = ot.PythonFunction(inputs, outputs, func_sample=lambda x: formula(np.array(x)))
    algo = otq.SURPercentileAlgorithm(function, ot.Normal(inputs), level)
    for name, value in ({"MaximumCallsNumber": calls, "ConvergenceStrategy": ot.Null()} | settings).items():
        getattr(algo, f"set{name}")(value)
    algo.run()
    return algo.getResult()


def switch(x):
    return np.where(x[:, :1] + x[:, 1:2] / 2 > 1.3, 65 + 0.3 * x[:, :1] + 0.5 * x[:, 2:], 93 + 2 * x[:, 1:2])


@pytest.mark.slow
def test_a_switch_as_two_equal_outputs_keeps_its_regimes():
    """One output alone has a width of 0.1 to 0.2, and with no regimes it would be over 1."""
    two, *_ = results = [study(lambda x: np.tile(switch(x), 2), 3, 0.05, 60, seed, BlockSize=6) for seed in range(3)]
    assert all(result.getConfidenceInterval().contains([65.32] * 2) for result in results)
    assert np.median([np.ptp(ends(result), axis=0) for result in results]) < 0.4
    assert [len(regimes) for regimes in two.getTransforms()["regimes"]] == [2, 2]
    residuals = np.array(two.getLeaveOneOutResiduals())
    assert (np.isnan(residuals) == (np.array(two.getOutputSample()) > 80)).all()


def test_a_rare_level():
    result = study(lambda x: x * [1, -3], 2, 1 - 1e-5, 16)
    assert_allclose(result.getQuantile(), stats.norm.isf(1e-5) * np.array([1, 3]), rtol=0.01)


def test_a_criterion_and_an_estimator_of_the_paper():
    result = study(lambda x: x * [1, -3], 2, 0.9, 10, Criterion="variance", Estimator="simulation")
    assert_allclose(result.getQuantile(), stats.norm.ppf(0.9) * np.array([1, 3]), rtol=0.02)


def test_an_output_that_few_given_runs_leave_constant_is_open_and_named(rng):
    inputs = rng.standard_normal((20, 2))
    with pytest.warns(otq.SurrogateWarning, match=r"same output.*open above, in 1 of 2 cells.*'v1'"):
        result = given(inputs, inputs * [1, 0], level=0.9)
    assert (result.getQuantile()[1], result.getUpperBound()[1]) == (0, np.inf)
    assert result.getUpperBound()[0] == pytest.approx(1.28, abs=0.01)
