"""Correlated or drifting runs warn, and independent or Sobol' ones do not."""

import numpy as np
import pytest
from helpers import fed
from scipy import signal, stats

import otrmquantile as otq


def test_markov_chain_warns(rng):
    for _ in range(10):
        with pytest.warns(otq.StreamOrderWarning, match="resembles the one before"):
            fed(np.exp(signal.lfilter([1], [1, -0.5], rng.normal(size=1000))))


@pytest.mark.parametrize("ends", [(3, 0.3), (0.3, 3)])
@pytest.mark.parametrize("centre", [0, 100])
def test_drifting_spread_warns(rng, ends, centre):
    with pytest.warns(otq.StreamOrderWarning, match="in spread"):
        fed(centre + rng.normal(size=2000) * np.geomspace(*ends, 2000))


def test_nested_sampling_warns(rng):
    for _ in range(10):
        volumes = np.exp(-np.cumsum(rng.exponential(size=2000)) / 200)
        runs = 10 * volumes * rng.choice([-1, 1], 2000)
        with pytest.warns(otq.StreamOrderWarning):
            otq.IterativeQuantile(0.95, weighting="relative").increment(runs, volumes * np.exp(-(runs**2) / 2))


def test_jobs_of_different_spread_warn(rng):
    with pytest.warns(otq.StreamOrderWarning, match="in spread"):
        fed(rng.normal(size=100)).merge(fed(20 * rng.normal(size=100)))


def test_sobol_points_and_rare_events_do_not(rng):
    for _ in range(20):
        x = stats.norm.ppf(stats.qmc.Sobol(6, rng=rng).random(2048))
        runs = np.column_stack([x, x**2, x[:, 1:] * x[:, :-1], rng.random((2048, 10)) < 0.004])
        assert fed(runs).getIterationNumber() == 2048
