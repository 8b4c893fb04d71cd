"""The geometric quantile."""

import pickle

import numpy as np
import openturns as ot
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize, stats

import otrmquantile as otq


def estimate(runs, direction=None, weights=None, nanPolicy="raise"):
    estimator = otq.IterativeGeometricQuantile(runs.shape[1], direction, nanPolicy)
    estimator.increment(runs, weights)
    return np.array(estimator.getQuantile())


@pytest.mark.parametrize(("size", "tolerance"), [(5, 1e-3), (4000, 0.04)])
@pytest.mark.parametrize("direction", [[0, 0, 0], [0.3, -0.4, 0]])
def test_near_the_exact_minimiser(rng, size, tolerance, direction):
    runs = rng.standard_t(3, (size, 3))
    exact = optimize.minimize(
        lambda q: np.mean(np.linalg.norm(runs - q, axis=1) + (runs - q) @ direction),
        [0, 0, 0],
        method="Nelder-Mead",
        tol=1e-8,
    ).x
    assert_allclose(estimate(runs, direction), exact, atol=tolerance)


@pytest.mark.parametrize("unit", [1e-200, 3.0, 1e200])
def test_follows_a_shift_a_rotation_and_a_unit(rng, unit):
    runs, turn, direction = rng.normal(size=(300, 3)), stats.ortho_group.rvs(3, random_state=0), np.array([0.2, 0, 0.1])
    assert_allclose(
        estimate(unit * (runs @ turn + 5), direction @ turn) / unit - 5, estimate(runs, direction) @ turn, atol=1e-7
    )


@pytest.mark.parametrize("outlying", [1e4, 1e30])
def test_forgets_an_outlying_start(rng, outlying):
    runs = rng.normal(size=(3000, 5))
    runs[:100] = outlying
    assert np.abs(estimate(runs)).max() < 0.15


@pytest.mark.parametrize("before", [0, 4, 50])
def test_fields_files_and_refusals(rng, tmp_path, before):
    runs, mesh = rng.normal(size=(80, 4)), ot.RegularGrid(0, 1, 4)
    estimator = otq.IterativeGeometricQuantile(4)
    estimator.increment([ot.Field(mesh, run[:, None]) for run in runs[:before]])
    estimator.save(tmp_path / "median.otq")
    estimator = pickle.loads(pickle.dumps(otq.IterativeGeometricQuantile.Load(tmp_path / "median.otq")))
    with pytest.raises(ValueError, match="run 1, cell 2"):
        estimator.increment([[0, 0, 0, 0], [0, 0, np.nan, 0]])
    for run in runs[before:]:
        estimator.increment(ot.Field(mesh, run[:, None]))
    assert_array_equal(np.ravel(estimator.getQuantileField().getValues()), estimate(runs))
    assert (estimator.getIterationNumber(), estimator.getDirection().norm()) == (80, 0)
    with pytest.raises(ValueError, match="norm under 1"):
        otq.IterativeGeometricQuantile(2, [0.6, 0.8])


def minimiser(runs, weights=1.0):
    def loss(quantile):
        return np.sum(weights * np.linalg.norm(runs - quantile, axis=1))

    return optimize.minimize(loss, np.median(runs, axis=0), method="Powell", tol=1e-10).x


@pytest.mark.parametrize("outlying", ["shifted", "scattered", "tied"])
@pytest.mark.parametrize(
    ("size", "order"), [(40, "first"), (120, "first"), (120, "last"), (40, "random"), (200, "random")]
)
def test_outlying_minority(rng, size, outlying, order):
    """The first 128 runs may come in any order."""
    runs, count = rng.normal(size=(size, 5)), size * 3 // 10
    runs[:count] = {"shifted": runs[:count] + 1000, "scattered": runs[:count] * 1000, "tied": 1000}[outlying]
    runs = {"first": runs, "last": runs[::-1], "random": rng.permutation(runs)}[order]
    assert np.linalg.norm(estimate(runs)) < 2


@pytest.mark.parametrize(("size", "tolerance"), [(12, 1e-4), (100, 0.15), (3000, 0.06)])
def test_weights_against_the_exact_minimiser(rng, size, tolerance):
    runs = rng.normal(size=(size, 3))
    weights = np.exp(0.7 * runs[:, 0]) * (rng.random(size) < 0.8)
    found = estimate(runs, weights=weights)
    assert_allclose(found, minimiser(runs, weights), atol=tolerance)
    for scale in 1e-300, 1e305:
        assert_allclose(estimate(runs, weights=scale * weights), found, atol=1e-8)
    assert_array_equal(estimate(runs[weights > 0], weights=weights[weights > 0]), found)


def test_many_light_runs_are_a_minority(rng):
    runs, is_light = rng.normal(size=(1000, 3)), rng.random(1000) < 0.8
    runs[is_light] += 1e6
    assert np.linalg.norm(estimate(runs, weights=np.where(is_light, 1e-3, 1))) < 0.4


@pytest.mark.parametrize(("size", "tolerance"), [(100, 0.6), (3000, 0.12)])
def test_missing_cells(rng, size, tolerance):
    """The law is symmetric about its centre. One cell has values only in the second half, and one has none."""
    centre = np.array([100, -50, 0, 7, 1000, np.nan])
    runs = centre + rng.normal(size=(size, 6))
    runs[rng.random(runs.shape) < 0.3] = runs[: size // 2, 4] = runs[0] = np.nan
    assert_allclose(estimate(runs, nanPolicy="omit"), centre, atol=tolerance)


@pytest.mark.parametrize("before", [1, 30, 140, 250])
def test_weighted_gappy_runs_one_by_one_and_refusals(rng, before):
    runs, weights = rng.normal(size=(260, 3)), rng.choice([0, 1, 2, 3, 4.0], 260)
    runs[rng.random(runs.shape) < 0.2] = np.nan
    estimator = otq.IterativeGeometricQuantile(3, nanPolicy="omit")
    estimator.increment(runs[:before], weights[:before])
    estimator = pickle.loads(pickle.dumps(estimator))
    for data, bad, message in [
        ([[0, 0, 0], [np.nan, np.inf, 0]], None, "run 1, cell 1"),
        (np.zeros((2, 3)), [1, -1], "eight"),
        (np.zeros((2, 3)), np.ones((2, 3)), "one weight for each run"),
    ]:
        with pytest.raises(ValueError, match=message):
            estimator.increment(data, bad)
    for run, weight in zip(runs[before:], weights[before:], strict=True):
        estimator.increment(run, weight)
    assert_array_equal(estimator.getQuantile(), estimate(runs, weights=weights, nanPolicy="omit"))
    assert (estimator.getIterationNumber(), estimator.getNanPolicy()) == (260, "omit")


@pytest.mark.parametrize("size", [0, 5, 20])
def test_pickles_of_format_2_go_on(rng, size):
    """Format 2 kept up to seven runs, and then the iterate, their mean and the distances so far."""
    runs, estimator = rng.normal(size=(500, 2)), otq.IterativeGeometricQuantile(2)
    state, start, distances = estimator.__getstate__(), minimiser(runs[: max(size, 1)]), np.full(63, np.nan)
    points = runs[:size]
    if size > 7:
        points, distances[:size] = np.array([start, start]), np.linalg.norm(points - start, axis=1)
    header = {name: state["header"][name] for name in ("description", "shape", "axes", "unit", "grids", "dimension")}
    state["header"] = header | {"version": 2, "runs": size, "clock": max(size, 7), "averaged": max(size, 7)}
    state["arrays"] = {"direction": np.empty(0), "points": points, "distances": distances}
    estimator.__setstate__(state)
    if size:
        assert_allclose(estimator.getQuantile(), start, atol=1e-3)
    estimator.increment(runs[size:])
    assert_allclose(estimator.getQuantile(), minimiser(runs), atol=0.08)
