"""The k-th level and the criteria, against brute force."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from sur_helpers import wavy_draw

from otrmquantile._sur.criteria.by_name import CRITERIA, criterion_at
from otrmquantile._sur.criteria.kth_level import REACH, kth_level
from otrmquantile._sur.criteria.probability import bivariate_normal
from otrmquantile._sur.criteria.variance import piecewise_variance
from otrmquantile._sur.inference.contours import Contours
from otrmquantile._sur.inference.prediction import Prediction
from otrmquantile._sur.population.population import Population

LEVEL = 0.8
CANDIDATES = np.array([[1.0, 1.0], [0.3, -1.8], [2.0, 0.0], [-1.5, 2.0]])


def assert_is_kth_level(intercepts, slopes, below):
    level, grid = kth_level(intercepts, slopes, below), np.linspace(-REACH, REACH, 203)
    expected = np.sort(intercepts + grid[:, None] * slopes, axis=1)[:, below]
    assert [level.at(z) for z in grid] == pytest.approx(expected, abs=1e-9)
    assert (np.diff(level.breaks) > 0).all()


@given(st.lists(st.tuples(st.integers(-3, 3), st.integers(-2, 2)), min_size=1, max_size=25))
def test_kth_level_of_parallel_equal_and_concurrent_lines(lines):
    intercepts, slopes = 0.1 * np.array(lines).T
    for below in range(len(lines)):
        assert_is_kth_level(intercepts, slopes, below)


@pytest.mark.parametrize("below", [0, 250, 900, 999])
def test_kth_level_of_many_lines(rng, below):
    assert_is_kth_level(rng.standard_normal(1000), rng.standard_normal(1000) * rng.random(1000) ** 4, below)


def test_kth_level_of_lines_through_one_inexact_point(rng):
    slopes = rng.standard_normal(200)
    assert_is_kth_level(0.7 - slopes / 3, slopes, 60)


def test_variance_of_the_absolute_value_survives_a_large_offset():
    level = kth_level(np.full(2, 1e9), np.array([-1.0, 1.0]), below=1)
    assert piecewise_variance(level) == pytest.approx(1 - 2 / np.pi)


@pytest.mark.parametrize("correlation", [-1 + 1e-7, -0.6, 0.0, 0.3, 0.9999])
def test_bivariate_normal(correlation):
    bounds = np.stack(np.meshgrid([-2, 0, 0.5, 4], [-8, -1, 0, 0.5, 8]), axis=-1).reshape(-1, 2)
    law = stats.multivariate_normal(cov=[[1, correlation], [correlation, 1]], seed=0)
    assert bivariate_normal(*bounds.T, np.array(correlation)) == pytest.approx(law.cdf(bounds), abs=2e-5)


class Step:
    """A small population, and joint draws of the process on it and of the candidates' outputs."""

    def __init__(self, rng, noise, size=60, draws=100_000):
        self.rng, self.draw = rng, wavy_draw(rng, noise=noise)
        points = rng.standard_normal((size, 2))
        self.contours = Contours(Prediction(self.draw, Population(points, rng.standard_normal(size))), LEVEL, size)
        self.mean = self.draw.predict(points)[0][0]
        self.covariance = self.draw.process.covariance(np.vstack([points, CANDIDATES]))
        self.covariance[size:, size:] += noise * np.eye(len(CANDIDATES))
        self.covariance *= self.draw.amplitudes**2
        deviations = rng.multivariate_normal(np.zeros(len(self.covariance)), self.covariance, draws)
        self.paths, self.surprises = self.mean + deviations[:, :size], deviations[:, size:]
        self.size, self.rank = size, int(LEVEL * size)

    def gains(self, name):
        return CRITERIA[name][0](self.contours, np.ones(1), self.rng).gains(CANDIDATES)

    def kriging_weights(self, candidate):
        column = self.covariance[:, self.size + candidate]
        return column[: self.size] / column[self.size + candidate]

    def updated_quantiles(self):
        for candidate, surprise in enumerate(self.surprises.T):
            yield np.sort(self.mean + surprise[:, None] * self.kriging_weights(candidate))[:, self.rank]


@pytest.fixture(params=[0.0, 0.1], ids=["exact", "noisy"])
def noise(request):
    return request.param


def test_variance_criterion(rng, noise):
    step = Step(rng, noise)
    assert step.gains("variance") == pytest.approx([np.var(q) for q in step.updated_quantiles()], rel=0.03)


def test_probability_criterion(rng, noise):
    step = Step(rng, noise)
    shares = np.array([np.mean(step.paths >= q[:, None]) for q in step.updated_quantiles()])
    assert step.gains("probability") == pytest.approx(-np.abs(shares - (1 - LEVEL)) / (1 - LEVEL), abs=0.004)


def test_simulation_criterion(rng, noise):
    step, expected = Step(rng, noise, draws=1), []
    for candidate in range(len(CANDIDATES)):
        weights, column = step.kriging_weights(candidate), step.covariance[:, step.size + candidate]
        remaining = step.covariance[: step.size, : step.size] - np.outer(weights, column[: step.size])
        paths = rng.multivariate_normal(step.mean, remaining, 4000)
        surprises = stats.norm.ppf(np.arange(0.025, 1, 0.05)) * np.sqrt(column[step.size + candidate])
        expected.append(np.mean([np.sort(paths + z * weights)[:, step.rank].var() for z in surprises]))
    assert -np.mean([step.gains("simulation") for _ in range(40)], axis=0) == pytest.approx(expected, rel=0.1)


def test_linearized_criterion_ranks_as_the_variance_that_it_approximates(rng):
    drawn, points = wavy_draw(rng, runs=20), rng.standard_normal((8000, 2))
    contours = Contours(Prediction(drawn, Population(points, rng.standard_normal(8000))), LEVEL, 400)
    gains = [CRITERIA[name][0](contours, np.ones(1), rng).gains(points[:40]) for name in ("linearized", "variance")]
    assert stats.spearmanr(*gains).statistic > 0.8


def test_hybrid_changes_halfway():
    assert [criterion_at("hybrid", share).__name__ for share in (0, 0.49, 0.5, 1)] == ["Probability"] * 2 + [
        "Variance"
    ] * 2
