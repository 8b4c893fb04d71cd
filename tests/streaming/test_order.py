"""Correlated runs warn, and independent or Sobol' ones do not."""

import numpy as np
import pytest
from helpers import fed
from scipy import signal, stats

import otrmquantile as otq


def test_markov_chain_warns(rng):
    for _ in range(10):
        with pytest.warns(otq.StreamOrderWarning, match="resembles the one before"):
            fed(np.exp(signal.lfilter([1], [1, -0.5], rng.normal(size=1000))))


def test_sobol_points_and_rare_events_do_not(rng):
    for _ in range(20):
        x = stats.norm.ppf(stats.qmc.Sobol(6, rng=rng).random(2048))
        runs = np.column_stack([x, x**2, x[:, 1:] * x[:, :-1], rng.random((2048, 10)) < 0.004])
        assert fed(runs).getIterationNumber() == 2048
