"""Names, labels and weights mean the same wherever they come in."""

import pickle

import numpy as np
import openturns as ot
import pandas as pd
import pint
import pytest
import xarray as xr
from helpers import ends
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import otrmquantile as otq

UNITS = pint.UnitRegistry()


def named(law, *names):
    law.setDescription(names)
    return law


def described(frame):
    sample = ot.Sample(frame.to_numpy().copy())
    sample.setDescription(list(frame.columns))
    return sample


def study(inputs, outputs, level=0.9):
    ot.RandomGenerator.SetSeed(0)
    algo = otq.SURPercentileAlgorithm(None, named(ot.Normal([10, 11], [1, 1]), "width", "load"), level)
    algo.setInitialDesign(inputs, outputs)
    return algo


@pytest.fixture
def table(rng):
    return pd.DataFrame(rng.normal([11, 10], size=(30, 2)), columns=["load", "width"])


def test_columns_are_matched_to_the_law(table):
    result = study(table, table.width + 3 * table.load).getResult()
    assert result.getQuantile()[0] == pytest.approx(47.05, abs=0.01)
    for model in result.getMetaModel(), pickle.loads(pickle.dumps(result.getMetaModel())):
        for inputs in table, described(table), xr.DataArray(table).T, [row for _, row in table.iterrows()]:
            assert_allclose(np.ravel(model(inputs)), table.width + 3 * table.load, rtol=1e-4)
        assert model(pd.Series({"load": 11, "width": 10})) == pytest.approx([43], rel=1e-4)


@pytest.mark.parametrize("columns", [["X0", "X1"], [1, 0], ["w", "F"], ["width", "force"], ["width_m", "load_kN"]])
def test_other_names_are_read_by_position(table, columns):
    assert_allclose(study(table.set_axis(columns, axis=1), table.load).getInitialDesign(), table)


@pytest.mark.parametrize(
    ("columns", "names"),
    [
        (["load (kN)", " width [m]"], ["width", "load"]),
        (["\ufeffload", "width"], ["width (m)", "load (kN)"]),
        (["Height", "Width"], ["width", "height"]),
        (["flow rate", "E"], ["e", "FlowRate"]),
        (["t", "T "], ["T", "t"]),
        (["u[1]", "u[0]"], ["u[0]", "u[1]"]),
    ],
)
def test_a_unit_in_a_header_does_not_hide_its_name(columns, names):
    algo = otq.SURPercentileAlgorithm(None, named(ot.Normal(2), *names), 0.9)
    algo.setInitialDesign(pd.DataFrame([[1.0, 2.0]], columns=columns))
    assert list(algo.getInitialDesign()[0]) == [2, 1]


def test_a_name_at_another_position_is_an_error(table):
    with pytest.raises(ValueError, match="'load' is at position 0, but the input law has it at 1"):
        study(table.rename(columns={"width": "span"}), table.load)


@pytest.mark.parametrize("columns", [["load_kN", "width_m"], ["inLoad", "inWidth"], ["LOAD1", "widthmm"]])
def test_the_names_with_a_suffix_in_another_order_are_an_error(table, columns):
    with pytest.raises(ValueError, match="look like its names in another order"):
        study(table.set_axis(columns, axis=1), table.load)


def test_one_name_with_a_suffix_at_another_position_is_refused(table):
    with pytest.raises(ValueError, match="'load_kN' is at position 0"):
        study(table.set_axis(["load_kN", "span"], axis=1), table.load)


def test_numbered_columns_are_not_the_made_up_names_of_a_law():
    algo = otq.SURPercentileAlgorithm(None, ot.Normal(2), 0.9)
    algo.setInitialDesign(pd.DataFrame([[1.0, 2.0]], columns=["x1", "x2"]))
    assert list(algo.getInitialDesign()[0]) == [1, 2]


@pytest.mark.parametrize("checkpoint_first", [False, True])
def test_a_script_that_cancels_a_run_of_its_design_resumes(tmp_path, checkpoint_first):
    design = ot.Experiment(ot.Box([1, 1]))

    def script():
        algo = otq.SURPercentileAlgorithm(None, ot.Normal(2), 0.9)
        steps = [lambda: algo.setInitialDesign(design), lambda: algo.setCheckpoint(tmp_path / "study.otq")]
        for step in reversed(steps) if checkpoint_first else steps:
            step()
        inputs = np.array(algo.ask(3))
        algo.tell(inputs, inputs.sum(axis=1))
        algo.cancel([[1.0, 1.0]])
        return algo

    assert [script().getCallsNumber() for _ in range(2)] == [3, 6]
    assert len(script().getInitialDesign()) == 8


def test_messages_say_what_to_do(rng):
    algo = otq.SURPercentileAlgorithm(ot.SymbolicFunction("x", "x"), ot.Normal(), 0.9)
    with pytest.raises(ValueError, match="number of runs must be at most 2000"):
        algo.setInitialDesign(rng.normal(size=2500))
    algo.setStopCallback(algo.getResult)
    with pytest.raises(RuntimeError, match=r"In a callback, wait.*getInitialSize"):
        algo.run()


def test_one_missing_value_leaves_that_output_its_surrogate(rng):
    inputs, algo = rng.standard_normal((30, 2)), otq.SURPercentileAlgorithm(None, ot.Normal(2), 0.95)
    outputs = inputs @ [[1, 1], [1, -1]]
    inputs[:2], outputs[:2], outputs[7, 1] = [[2, 1], [2, -1]], [[3, 1], [1, 3]], np.nan
    algo.setInitialDesign(inputs, outputs)
    with pytest.warns(otq.SurrogateWarning, match="open above, in 1 of 2 cells"):
        assert np.isinf(algo.getResult().getUpperBound()).tolist() == [False, True]
    algo.setRandomFailures(True)
    result = algo.getResult()
    assert_allclose([result.getQuantile(), *ends(result)], 2.326, atol=0.02)
    assert np.argwhere(np.isnan(result.getLeaveOneOutResiduals())).tolist() == [[7, 1]]
    assert_allclose(result.getMetaModel()(inputs[7]), inputs[7] @ [[1, 1], [1, -1]], atol=1e-3)
    assert len(algo.ask(2)) == 2


def test_cancelled_runs_free_their_budget(tmp_path):
    def resumed():
        algo = otq.SURPercentileAlgorithm(None, ot.Normal(2), 0.9)
        algo.setMaximumCallsNumber(8)
        algo.setCheckpoint(tmp_path / "study.otq")
        return algo

    algo = resumed()
    inputs = np.array(algo.ask(8))
    algo.tell(inputs[1:6], inputs[1:6].sum(axis=1))
    assert len(algo.ask()) == 0
    with pytest.raises(ValueError, match="Row 1 of the inputs"):
        algo.cancel(inputs[:2])
    algo.cancel(inputs[[0, 7]].round(3))
    for each in algo, resumed():
        assert each.getCallsNumber() == 5 and len(each.getInitialDesign()) == 3
    assert_allclose(algo.getPendingInputSample(), inputs[[6]])
    assert len(algo.ask(5)) == 2


def test_an_input_told_twice_names_its_row(table):
    with pytest.raises(ValueError, match=r"Row 30 of the inputs.*2\.0 and 30\.0.*setNoise.*remove that row"):
        study(table.iloc[[*range(30), 2]], np.arange(31.0))


def along_x(values, x):
    return xr.DataArray(np.array(values, float), {"x": x})


@pytest.mark.parametrize("later", [np.float32([0.1, 0.2, 0.3]), [0.1, 0.2, 0.1 + 0.2], [0.1, 0.200001, 0.3]])
def test_coordinates_that_differ_by_rounding_are_the_same(later):
    estimator = otq.IterativeQuantile(0.5, 3)
    estimator.increment(along_x([1, 2, 3], [0.1, 0.2, 0.3]))
    estimator.increment([along_x([1, 2, 3], later)[::-1]] * 2)
    assert list(estimator.getQuantile()) == [1, 2, 3]


@pytest.mark.parametrize(
    ("first", "shift", "cause"),
    [
        (1.7e9 + 0.5 + 3600 * np.arange(3), 600, "1700000600.5"),
        (np.array([1e-12, 1e-6, 1]), 1e-12, "2e-12"),
        (pd.date_range("2030-01-01", periods=3), pd.Timedelta(days=2), r"\['2030-01-04', '2030-01-05'\] are new"),
    ],
)
def test_other_coordinates_show_the_first_that_differs(first, shift, cause):
    estimator = otq.IterativeQuantile(0.5, 3)
    estimator.increment(along_x([1, 2, 3], first))
    with pytest.raises(ValueError, match=cause):
        estimator.increment(along_x([1, 2, 3], first + shift))


def test_labels_that_a_run_lacks_are_missing_cells():
    estimator, strict = otq.IterativeQuantile(0.9, 3, nanPolicy="omit"), otq.IterativeQuantile(0.9, 3)
    for each in estimator, strict:
        each.increment(pd.Series({"a": 1, "b": 2, "c": 3}))
    estimator.increment(pd.Series({"b": 20, "a": 10}))
    assert (list(estimator.getCounts()), list(estimator.getQuantile())) == ([2, 2, 1], [10, 20, 3])
    with pytest.raises(ValueError, match="2 cells"):
        strict.increment(pd.Series({"b": 20, "a": 10}))


@pytest.mark.parametrize("attribute", ["nodata", "missing_value"])
@pytest.mark.parametrize("kind", [xr.DataArray, pd.Series])
def test_fill_values(attribute, kind):
    runs, estimator = kind([1, 2, 3, -999]), otq.IterativeQuantile(0.1, nanPolicy="omit")
    runs.attrs[attribute] = -999
    estimator.increment(runs)
    assert estimator.getQuantile()[0] == 1


WEIGHTS = pd.Series({"c": 1.0, "b": 1.0, "a": 98.0})
RUNS = pd.DataFrame({"y": [1.0, 2.0, 3.0]}, list("abc"))


@pytest.mark.parametrize("weights", [WEIGHTS, WEIGHTS.to_frame(), xr.DataArray(WEIGHTS.rename_axis("run"))])
@pytest.mark.parametrize("runs", [RUNS, RUNS.y, xr.DataArray(RUNS.rename_axis("run"))])
def test_weights_are_aligned_in_any_mix(runs, weights):
    estimator = otq.IterativeQuantile(0.5, weighting="relative")
    estimator.increment(runs, weights)
    assert estimator.getQuantile()[0] == 1
    if hasattr(runs, "dims"):
        assert otq.dask.quantile(runs, 0.5, weights=weights).compute() == 1


def test_weights_along_the_cells_are_refused():
    runs, estimator = (
        xr.DataArray(np.eye(3), {"x": [5, 6, 7]}, ["run", "x"]),
        otq.IterativeQuantile(0.5, 3, weighting="relative"),
    )
    with pytest.raises(ValueError, match="along 'x'"):
        estimator.increment(runs, runs[0])
    with pytest.raises(ValueError, match="labels of the cells"):
        estimator.increment(runs.to_pandas(), runs[0].to_pandas())


def _streamed(kind, per_cell=False):
    def door(first, later, weights):
        estimator = kind()
        for block in first, later:
            estimator.increment(block, weights if per_cell else weights.sel(cell="a", drop=True))
        return estimator.getQuantile()

    return door


def _told(first, later, weights):
    algo = otq.SURPercentileAlgorithm(None, named(ot.Normal(3), *"abc"), 0.5)
    algo.tell(first.copy(data=first.data.magnitude), first)
    algo.tell(weights, later)
    runs = algo._loop.study.runs
    return np.hstack([runs.inputs, runs.values()])[runs.inputs[:, 0].argsort()]


DOORS = {
    "runs": _streamed(lambda: otq.IterativeQuantile(0.4, 3, weighting="relative")),
    "weights of cells": _streamed(lambda: otq.IterativeQuantile(0.4, 3, weighting="relative"), per_cell=True),
    "geometric": _streamed(lambda: otq.IterativeGeometricQuantile(3)),
    "SUR": _told,
    "Dask": lambda _, later, weights: (
        otq.dask.quantile(later, 0.4, "run", weights=weights.sel(cell="a"))
        .sortby("cell")
        .data.to("m")
        .magnitude.compute()
    ),
}


@pytest.mark.parametrize("door", DOORS)
@settings(max_examples=10)
@given(
    st.permutations(range(3)),
    st.permutations(range(3)),
    st.permutations(range(3)),
    st.booleans(),
    st.booleans(),
    st.sampled_from(["m", "mm"]),
)
def test_permuting_labels_or_changing_a_unit_changes_nothing(
    door, cells, weighted_cells, weighted_runs, turns, turns_weights, unit
):
    rng, labels = np.random.default_rng(0), {"run": [7, 8, 9], "cell": list("abc")}
    first, later = (xr.DataArray(rng.random((3, 3)) * UNITS.m, labels, list(labels)) for _ in range(2))
    weights = xr.DataArray(rng.random((3, 3)), labels, list(labels))
    moved, moved_weights = later.copy(data=later.data.to(unit))[:, cells], weights[weighted_runs, weighted_cells]
    found = DOORS[door](first, moved.T if turns else moved, moved_weights.T if turns_weights else moved_weights)
    assert_allclose(found, DOORS[door](first, later, weights))
