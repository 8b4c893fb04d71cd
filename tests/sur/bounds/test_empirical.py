"""The bounds that the runs give alone, and their check on a surrogate, against SciPy and brute force."""

import numpy as np
import openturns as ot
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from sur_helpers import given

from otrmquantile._sur.inference.cross_validation import _quantiles_of_sum
from otrmquantile._sur.inference.empirical import EmpiricalEstimate


@pytest.mark.parametrize("runs", [58, 59, 93, 300])
@pytest.mark.parametrize("failed", [0, 1])
def test_equal_masses_give_wilks_bound_with_the_failed_runs_on_top(runs, failed):
    outputs = np.append(np.arange(runs - failed), [np.nan] * failed)[:, None]
    rank = stats.binom.ppf(0.95, runs, 0.95)
    upper = EmpiricalEstimate(outputs, np.ones(runs), counts_missing=True).quantile(0.95).ends(0.9)[1, 0]
    lower = EmpiricalEstimate(-outputs, np.ones(runs), counts_missing=True).quantile(0.05).ends(0.9)[0, 0]
    assert upper == -lower == (rank if rank < runs - failed else np.inf)


def test_a_probability_has_the_exact_binomial_interval():
    intervals = EmpiricalEstimate(np.arange(40.0)[:, None], np.ones(40), counts_missing=True).exceedance(
        np.array([32.5])
    )
    assert_allclose(intervals.ends(0.95).ravel(), stats.binomtest(7, 40).proportion_ci(0.95))


@pytest.mark.parametrize("terms", [[1], [1, 1, 0.5, -0.2], [0.3, -0.4] * 10])
def test_the_quantiles_of_a_weighted_sum_are_those_of_dirichlet_draws(rng, terms):
    terms = np.append(terms, np.zeros(60 - len(terms)))
    found = _quantiles_of_sum(np.full(60, 1 / 60), terms[:, None], stats.norm.ppf([0.05, 0.95])).ravel()
    draws = rng.dirichlet(np.ones(60), 10**5) @ terms
    assert_allclose(found, np.quantile(draws, [0.05, 0.95]), atol=0.1 * draws.std())


@pytest.mark.filterwarnings("ignore:.*95% interval is open")
def test_a_sample_that_no_surrogate_can_learn_gets_wilks_bound(rng):
    inputs = rng.standard_normal((60, 3))
    outputs = rng.gumbel(size=60)
    assert given(inputs, outputs).getUpperBound()[0] == outputs.max()
    assert given(inputs[:50], outputs[:50]).getUpperBound()[0] == np.inf
    assert given(inputs, outputs, ot.Normal([1.0] * 3, [1.0] * 3)).getUpperBound()[0] == np.inf  # no sample of this law
