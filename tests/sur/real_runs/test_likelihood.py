"""Floors, ceilings, rounding and jumps."""

import warnings

import numpy as np
import pytest
from helpers import ends
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from sur_helpers import algorithm, given

import otrmquantile as otq
from otrmquantile._sur.surrogate.likelihood import Likelihood


def g(z):
    return z[:, 0] + 0.5 * z[:, 1] + 0.2 * z[:, 2] + 0.1 * z[:, 0] * z[:, 1]


@pytest.fixture(scope="module")
def many():
    return stats.norm.ppf(stats.qmc.Sobol(3, rng=0).random(2**18))


@pytest.mark.parametrize(
    ("formula", "floor", "ceiling", "step"),
    [
        (lambda z: z, -np.inf, np.inf, 0),
        (lambda z: z.clip(-0.5, 0.8), -0.5, 0.8, 0),
        (lambda z: np.where(z == z.min(), 0, 5 + z), 0, np.inf, 0),
        (lambda z: np.round(293.15 + z, 1), -np.inf, np.inf, 0.1),
        (lambda z: np.float32(np.round(293.15 + z, 1)).astype(float), -np.inf, np.inf, 0.1),
        (lambda z: np.maximum(np.round(4 * z), 0) / 4, 0, np.inf, 0.25),
        (lambda z: 0 * z, -np.inf, np.inf, 0),
    ],
)
def test_how_runs_are_observed(rng, formula, floor, ceiling, step):
    outputs = formula(rng.standard_normal((40, 1)))
    found = Likelihood.of(outputs)
    assert_allclose([*found.floor, *found.ceiling, *found.step], [floor, ceiling, step], rtol=1e-4)
    assert_allclose(found.observed(outputs + 0.3 * step), outputs, rtol=1e-6)


@pytest.mark.parametrize("seed", range(2))
def test_an_output_that_is_printed_with_four_digits(many, seed):
    inputs = np.random.default_rng(seed).standard_normal((40, 3))
    result, truth = given(inputs, np.round(293.15 + g(inputs), 1)), np.round(293.15 + g(many), 1)
    assert result.getQuantile()[0] == np.quantile(truth, 0.95) == 295.1
    assert result.getExceedanceInterval(294.5).contains([np.mean(truth > 294.5)])
    assert result.getExceedanceProbability(294.5)[0] == pytest.approx(np.mean(truth > 294.5), abs=0.005)
    assert result.getExceedanceInterval(294.5).contains([np.mean(293.15 + g(many) > 294.5)])  # if only the file rounds


def test_a_plane_on_a_grid_is_not_taken_for_rounded():
    inputs = np.reshape(np.meshgrid(*[np.arange(-3.0, 4)] * 2), (2, -1)).T
    assert given(inputs, inputs.sum(axis=1)).getQuantile()[0] == pytest.approx(2**0.5 * stats.norm.ppf(0.95), abs=0.01)


def test_a_size_from_a_catalogue(rng):
    sizes, inputs = np.array([10, 12, 16, 20, 25, 32, 40, 50]), rng.standard_normal((50, 2))
    chosen = sizes[np.searchsorted(sizes, 18 * np.exp(0.3 * inputs[:, 0] + 0.1 * inputs[:, 1]))]
    assert given(inputs, chosen, level=0.93).getQuantile()[0] == 32  # which covers the levels from 0.85 to 0.966


def test_a_floor_of_one_output(rng, many):
    inputs = rng.standard_normal((40, 3))
    result, truth = given(inputs, np.maximum(g(inputs) - 0.7, 0), level=[0.5, 0.9]), np.maximum(g(many) - 0.7, 0)
    assert ends(result, 0.5).tolist() == [[0], [0]] and len(result.getTransforms()["regimes"]) == 1
    assert result.getConfidenceInterval(0.9).contains([np.quantile(truth, 0.9)])
    assert result.getExceedanceInterval(0.0).contains([np.mean(truth > 0)])


@pytest.mark.slow
def test_a_field_that_is_dry_in_most_runs(many):
    t, missed = np.linspace(0, 1, 40), []

    def depths(z):
        return np.maximum((1 - t) * z[:, :1] + t * z[:, 1:2] + 0.2 * z[:, :1] * z[:, 1:2] - 2.5 * t, 0)

    truth = np.quantile(depths(many), 0.95, axis=0)
    for seed in range(3):
        inputs = np.random.default_rng(seed).standard_normal((40, 2))
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", otq.SurrogateWarning)
            lower, upper = ends(given(inputs, depths(inputs)))
        missed.append((truth < lower) | (upper < truth))
    assert np.mean(missed) <= 0.08


def test_a_regime_of_one_run_bounds_nothing_beyond_it(rng, many):
    def jumping(z):
        return np.where(g(z) > 2.6, g(z) + 10, g(z))

    inputs = rng.standard_normal((400, 3))
    inputs = np.vstack([inputs[g(inputs) < 2.6][:39], [[2.2, 0.8, 0.3]]])
    result = given(inputs, jumping(inputs), level=0.9)
    assert result.getExceedanceInterval(np.quantile(jumping(many), 0.999)).contains([0.001])
    assert result.getExceedanceInterval(12.7).contains([np.mean(jumping(many) > 12.7)])
    with pytest.warns(otq.SurrogateWarning, match="only 1 of the runs have reached"):
        assert result.getSuperquantileInterval().getUpperBound()[0] == np.inf


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::otrmquantile.SurrogateWarning")
def test_the_metamodel_of_a_front_stays_near_the_runs(rng, many):
    times = np.linspace(0, 10, 100)

    def temperatures(z):
        return 300 + 5 * times + 10 * z[:, 2:] + 1300 * (times > 5 + z[:, :1] + 0.5 * z[:, 1:2])

    inputs = rng.standard_normal((60, 3))
    result = given(inputs, temperatures(inputs))
    predicted = np.array(result.getMetaModel()(many[:2000]))
    assert predicted.min() > -100 and predicted.max() < 2100
    outputs = temperatures(inputs)
    is_steep = np.minimum(np.sum(outputs > 1000, axis=0), np.sum(outputs < 1000, axis=0)) >= 3
    lower, upper = ends(result)[:, is_steep]
    truth = np.quantile(temperatures(many[: 2**16])[:, is_steep], 0.95, axis=0)
    assert is_steep.sum() > 20 and np.mean((lower <= truth) & (truth <= upper)) >= 0.95


def test_equal_replicates_are_runs_of_their_own(rng):
    inputs = np.repeat(rng.standard_normal((10, 2)), 3, axis=0)
    outputs = np.round(inputs.sum(axis=1) + 0.02 * rng.standard_normal(30), 1)
    algo = algorithm(None, calls=40, Noise="estimate")
    for _ in range(2):  # told again, they count once
        algo.tell(inputs, outputs)
        assert algo.getCallsNumber() == 30
    assert len(np.unique(np.column_stack([inputs, outputs]), axis=0)) < 20
    assert_array_equal(algo._loop.study.runs.outputs, outputs)


@pytest.mark.parametrize("side", [-1, 1])
def test_a_value_that_the_output_drops_to_from_its_top_is_a_regime_and_no_floor(rng, many, side):
    def valve(z):
        return side * np.where(g(z) < 1.2, g(z), -3.5)

    inputs = rng.standard_normal((50, 3))
    result = given(inputs, valve(inputs), level=0.5)
    assert len(result.getTransforms()["regimes"]) == 2
    assert result.getConfidenceInterval().contains([np.median(valve(many))]) and np.ptp(ends(result)) < 0.5
