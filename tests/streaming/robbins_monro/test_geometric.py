"""The geometric quantile."""

import pickle

import numpy as np
import openturns as ot
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize, stats

import otrmquantile as otq


def estimate(runs, direction=None):
    estimator = otq.IterativeGeometricQuantile(runs.shape[1], direction)
    estimator.increment(runs)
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


@pytest.mark.parametrize("wild", [1e4, 1e30])
def test_forgets_a_wild_start(rng, wild):
    runs = rng.normal(size=(3000, 5))
    runs[:100] = wild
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
