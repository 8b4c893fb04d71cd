"""IterativeQuantile as an OpenTURNS object."""

import pickle

import numpy as np
import openturns as ot
import pandas as pd
import pytest
from helpers import LEVELS, empirical, ends, fed, quantiles
from numpy.testing import assert_allclose, assert_array_equal

import otrmquantile as otq


@pytest.fixture
def fields(rng):
    sample = ot.ProcessSample(ot.IntervalMesher([3]).build(ot.Interval(1)), 0, 2)
    for values in rng.normal(size=(20, 4, 2)):
        values = ot.Sample(values)
        values.setDescription(["u", "v"])
        sample.add(values)
    return sample


def test_inherited_methods_answer_for_the_estimator():
    estimator = fed(np.ones((7, 3)))
    assert isinstance(estimator, ot.IterativeAlgorithmImplementation)
    assert (estimator.getIterationNumber(), estimator.getDimension()) == (7, 3)
    assert estimator.getClassName() == "IterativeQuantile"
    assert estimator in [estimator]
    assert estimator != fed(np.zeros((7, 3)))


def test_dimension_one():
    estimator = otq.IterativeQuantile(0.5)
    for data in 1, 2.0, [3, 4], np.array([5.0, 6.0]), ot.Point([7]):
        estimator.increment(data)
    assert (estimator.getIterationNumber(), estimator.getQuantile()[0]) == (7, 4)
    with pytest.raises(ValueError, match="2 cells"):
        estimator.increment(ot.Point([1, 2]))


def test_fields(fields):
    whole, one_by_one = otq.IterativeQuantile(0.3, 8), otq.IterativeQuantile(0.3, 8)
    whole.increment(fields)
    for index in range(20):
        one_by_one.increment(fields.getField(index))
    for estimator in whole, pickle.loads(pickle.dumps(one_by_one)):
        field = estimator.getQuantileField()
        assert_allclose(field.getValues(), fields.computeQuantilePerComponent(0.3).getValues())
        assert field.getMesh().getVertices() == fields.getMesh().getVertices()
        assert list(field.getValues().getDescription()) == ["u", "v"]
    assert_array_equal(np.ravel(whole.getStandardDeviationField().getValues()), whole.getStandardDeviation())


def test_another_mesh_is_refused(fields):
    estimator = otq.IterativeQuantile(0.3, 8)
    estimator.increment(fields)
    with pytest.raises(ValueError, match="other vertices"):
        estimator.increment(ot.Field(ot.RegularGrid(5, 1, 4), fields[0]))
    assert estimator.getIterationNumber() == 20


def test_mesh_for_plain_arrays(rng):
    runs = rng.normal(size=(9, 4))
    estimator = fed(runs, 0.5)
    with pytest.raises(RuntimeError, match="setMesh"):
        estimator.getQuantileField()
    with pytest.raises(ValueError, match="3 vertices"):
        estimator.setMesh(ot.RegularGrid(0, 1, 3))
    estimator.setMesh(ot.RegularGrid(0, 1, 4))
    assert_array_equal(np.ravel(estimator.getQuantileField().getValues()), np.median(runs, axis=0))


def test_names_follow_the_data_and_stay_text(rng):
    frame = pd.DataFrame(rng.normal(size=(30, 2)), columns=["<b>depth</b>", "flow"])
    estimator = fed(frame)
    assert list(estimator.getQuantiles().getDescription()) == list(frame.columns)
    assert "&lt;b&gt;depth" in estimator._repr_html_()
    assert f"<td>{empirical(frame)[1, 1]:.2f}</td>" in estimator._repr_html_()
    estimator.setDescription(["h", "q"])
    estimator.increment(frame.iloc[:5, ::-1])
    assert_allclose(quantiles(estimator), empirical(pd.concat([frame, frame[:5]])))


def test_nothing_to_read_before_the_first_run():
    estimator = otq.IterativeQuantile(LEVELS)
    assert "0 runs" in estimator._repr_html_()
    with pytest.raises(RuntimeError, match="before the first run"):
        estimator.getQuantiles()


def test_quantile_function_graph(rng):
    estimator = fed(rng.normal(size=(400, 2)))
    curve, lower, upper = (np.array(line.getData()) for line in estimator.drawQuantileFunction(1).getDrawables())
    assert_array_equal(curve, np.column_stack([LEVELS, quantiles(estimator)[:, 1]]))
    assert [lower[1, 1], upper[1, 1]] == ends(estimator, 0.5)[:, 1].tolist()


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: otq.IterativeQuantile(95), ValueError, "pass 0.95"),
        (lambda: otq.IterativeQuantile([0.5, np.nan]), ValueError, "strictly between"),
        (lambda: otq.IterativeQuantile([]), ValueError, "non-empty"),
        (lambda: otq.IterativeQuantile("0.5"), TypeError, "real numbers"),
        (lambda: otq.IterativeQuantile(0.5, 0), ValueError, "dimension"),
        (lambda: otq.IterativeQuantile(0.5, 2.5), TypeError, "dimension"),
        (lambda: otq.IterativeQuantile(0.5, scheme="P2"), ValueError, "KARM"),
        (lambda: otq.IterativeQuantile(0.5, nanPolicy="skip"), ValueError, "omit"),
        (lambda: fed([1]).getQuantile(), ValueError, "several levels"),
        (lambda: fed([1]).getQuantile(0.9), ValueError, "not estimated"),
        (lambda: fed([1], 1 - 1e-9).getQuantile(1 - 1e-8), ValueError, "not estimated"),
        (lambda: fed([1]).getConfidenceInterval(0.5, 95), ValueError, "confidence"),
        (lambda: fed([1]).drawQuantileFunction(1), ValueError, "component"),
        (lambda: fed([np.inf], scheme="RM", nanPolicy="omit"), ValueError, "finite"),
    ],
)
def test_bad_arguments(call, error, message):
    with pytest.raises(error, match=message):
        call()
