"""Dozens of inputs, with nothing to set."""

import numpy as np
import openturns as ot
import pytest
from helpers import ends
from scipy import stats
from sur_helpers import algorithm, covers, finished, quantile

import otrmquantile as otq


@pytest.mark.slow
def test_the_runs_find_the_few_inputs_that_matter():
    algo = finished(lambda x: np.exp((x[:, 7] + x[:, 23]) / np.sqrt(8)), ot.Normal(30), 0.95, calls=60, BlockSize=5)
    truth = np.exp(stats.norm.ppf(0.95) / 2)
    assert quantile(algo) == pytest.approx(truth, rel=0.02) and covers(algo, truth)


@pytest.mark.slow
def test_every_input_acts_a_little():
    algo = finished(lambda x: (x**2).sum(axis=1), ot.Normal([5.0] * 20, [1.0] * 20), 0.95, calls=60, BlockSize=5)
    truth = stats.ncx2.ppf(0.95, 20, 500)
    assert quantile(algo) == pytest.approx(truth, abs=3) and covers(algo, truth)  # stored runs err by 10


def test_half_of_a_tight_budget_is_left_to_the_criterion():
    assert algorithm(None, ot.Normal(100), calls=200).getInitialSize() == 100


def test_fewer_runs_than_inputs_give_a_warning_and_a_wide_interval():
    with pytest.warns(otq.SurrogateWarning) as caught:
        result = finished(lambda x: x.sum(axis=1), ot.Normal(25), 0.9, calls=12, BlockSize=6).getResult()
    assert "12 runs are too few for 25 inputs" in str(caught[0].message)
    lower, upper = ends(result)
    assert lower < 5 * stats.norm.ppf(0.9) < upper and upper - lower > 5


def test_the_limit_counts_the_inputs_that_vary():
    with pytest.raises(ValueError, match="at most 100 inputs that vary, got 5000"):
        otq.SURPercentileAlgorithm(None, ot.JointDistribution([ot.Uniform()] * 5000), 0.9)
    law = ot.JointDistribution([ot.Uniform()] * 100 + [ot.Dirac(1.0)] * 20)
    assert otq.SURPercentileAlgorithm(None, law, 0.9).getDistribution().getDimension() == 120
