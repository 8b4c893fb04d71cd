"""Several outputs and fields."""

import pickle

import numpy as np
import openturns as ot
import pandas as pd
import pytest
from helpers import ends, quantiles
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from sur_helpers import given

import otrmquantile as otq
from otrmquantile._sur.surrogate.cuts import have_gross_outliers

ANGLES = np.linspace(0, 1.5, 100)
Z = stats.norm.ppf(0.9)


def score(x):
    """Standard normal in every cell."""
    return np.array(x) @ [np.cos(ANGLES), np.sin(ANGLES)]


def kinds(z):
    """Smooth cells, cells over decades, cells that are mostly or nearly always dry, and constant ones."""
    return np.hstack(
        [z[:, :40], np.exp(3 * z[:, 40:60]), np.maximum(z[:, 60:90] - np.repeat([0.5, 1.8], 15), 0), 7 + 0 * z[:, 90:]]
    )


def study(formula, levels=0.9, calls=20, seed=0, **settings):
    ot.RandomGenerator.SetSeed(seed)
    cells = formula and formula(np.zeros((1, 2))).shape[1]
    function = formula and ot.PythonPointToFieldFunction(
        2, ot.RegularGrid(0, 1, cells), 1, lambda x: formula(np.array([x])).T
    )
    algo = otq.SURPercentileAlgorithm(function, ot.Normal(2), levels)
    for name, value in ({"MaximumCallsNumber": calls, "ConvergenceStrategy": ot.Null()} | settings).items():
        getattr(algo, f"set{name}")(value)
    return algo


def test_map_of_every_kind_of_cell(tmp_path):
    algo = study(lambda x: kinds(score(x)), [0.9, 0.1], calls=30, BlockSize=4, ConvergenceStrategy=ot.Last(2))
    algo.run()
    result, truth = pickle.loads(pickle.dumps(algo.getResult())), kinds(np.outer([Z, -Z], np.ones(100)))
    assert_allclose(quantiles(result), truth, rtol=0.03, atol=0.01)
    assert_array_equal(quantiles(result)[:, 75:], truth[:, 75:])
    lower, upper = ends(result, 0.9)
    assert np.mean((lower <= truth[0]) & (truth[0] <= upper)) > 0.9
    assert_allclose(np.ravel(result.getMetaModel()([0.5, 1.0])), kinds(score([[0.5, 1.0]]))[0], rtol=0.03, atol=0.02)
    assert_allclose(result.getQuantile(0.5)[:40], 0, atol=0.02)
    assert min(result.getLeaveOneOutScoreField().getValues()[:60].asPoint()) > 0.9
    assert result.getTransforms()["output"][50] == "logarithm"
    assert np.shape(result.getLeaveOneOutResiduals()) == np.shape(result.getOutputSample()) == (30, 100)
    assert np.array(algo.drawQuantileConvergence(99).getDrawable(0).getData())[-1].tolist() == [30, 7]
    result.getStandardDeviationField(0.9).exportToVTKFile(str(tmp_path / "error.vtk"))
    with pytest.raises(RuntimeError, match="getMetaModel"):
        result.getGprResult()


def test_units_do_not_count():
    designs = []
    for unit in 1, 2**30:
        ot.RandomGenerator.SetSeed(0)
        algo = otq.SURPercentileAlgorithm(
            ot.SymbolicFunction(["a", "b"], [f"{unit} * (a + sin(b))", "b + a^2 / 4"]), ot.Normal(2), 0.9
        )
        algo.setMaximumCallsNumber(14)
        algo.run()
        designs.append(algo.getResult().getInputSample())
    assert_allclose(*designs)


def test_cells_that_cannot_be_predicted_fall_back_on_their_runs():
    def formula(x):
        return np.column_stack(
            [x[:, 0], x[:, 1], np.sin(1e5 * x).sum(axis=1), np.where(x[:, 1] > 0.5, np.nan, x[:, 0])]
        )

    algo = study(formula, 0.5, calls=30)
    with pytest.warns(otq.SurrogateWarning, match=r"no value.*adds nothing.*1 of 4 cells"):
        algo.run()
        result = algo.getResult()
    assert (np.array(result.getQuantile()) == np.array(result.getOutputSample())).any(axis=0).tolist()[2:] == [True] * 2
    assert result.getConfidenceInterval(confidence=0.99).contains([0] * 4)


def test_a_sentinel_in_a_field_is_not_modelled(rng):
    """Only the first of its eight cells has it, in a tenth of the runs."""
    inputs = rng.standard_normal((80, 2))
    outputs = inputs[:, 1:] + np.arange(8)
    outputs[inputs[:, 0] > 1.3, 0] = 1e30
    with pytest.warns(otq.SurrogateWarning, match="gross outliers away from the tail.* open below, in 1 of 8 cells"):
        assert np.isinf(given(inputs, outputs, level=0.1).getLowerBound()).tolist() == [True] + [False] * 7
    result = given(inputs, outputs, level=0.1, RandomFailures=True)
    assert result.getConfidenceInterval().contains([-1.223, *(-1.2816 + np.arange(1, 8))])
    assert np.isin(ends(result)[:, 0], outputs[:, 0]).all() and np.ptp(ends(result)[:, 1:], axis=0).max() < 0.1


def test_a_cell_that_is_barely_wet_twice_has_no_gross_outlier():
    depths = np.r_[np.zeros(30), 0.0105, 0.0107, 0.03, 0.04, 0.06, 0.07, 0.12, 0.14, 0.3]
    assert_array_equal(have_gross_outliers(np.transpose([[*depths, 0.5], [*depths, 9999]])), [False, True])


def test_a_checkpoint_writes_each_field_once(tmp_path):
    path, settings = tmp_path / "study.otq", {"InitialSize": 8, "BlockSize": 2}
    study(score, calls=10, Checkpoint=path, **settings).run()
    stamps = {file: file.stat().st_mtime_ns for file in (tmp_path / "study.otq.runs").iterdir()}
    resumed, whole = study(score, calls=14, seed=1, Checkpoint=path, **settings), study(score, calls=14, **settings)
    resumed.run()
    whole.run()
    assert_array_equal(quantiles(resumed.getResult()), quantiles(whole.getResult()))
    assert [file.stat().st_mtime_ns == stamp for file, stamp in stamps.items()] == [True] * 10
    next(iter(stamps)).unlink()
    with pytest.raises(FileNotFoundError, match="needs its folder"):
        study(score, Checkpoint=path)


@pytest.mark.parametrize("noise", [0, "estimate"])
def test_told_outputs_are_aligned(noise):
    algo, order = study(None, calls=16, Noise=noise, RandomFailures=True), 1
    algo.tell(algo.ask(), [np.nan])
    while inputs := algo.ask(3):
        algo.tell(inputs, pd.DataFrame(np.array(inputs) + np.array([0, 100]), columns=["u", "v"]).iloc[:, ::order])
        order = -order
    with pytest.warns(otq.FailedRunWarning):
        result = algo.getResult()
    assert_allclose(result.getQuantile(), [Z, 100 + Z], atol=0.05)
    assert list(result.getDescription()) == ["u", "v"]
    with pytest.raises(ValueError, match="'w'"):
        algo.tell([[0, 0]], pd.DataFrame({"u": [1], "w": [2]}))


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"levels": 1e-5}, "getMarginal"),
        ({"Criterion": "variance"}, "'linearized'"),
        ({"Estimator": "simulation"}, "'mean'"),
        ({"calls": 2000}, "at most"),
    ],
)
def test_what_cannot_serve_is_refused_before_any_run(settings, cause):
    calls = []
    with pytest.raises(ValueError, match=cause):
        study(lambda x: calls.append(1) or np.zeros((1, 100_000)), **settings).run()
    assert calls == [1]  # by the helper, for the number of cells
