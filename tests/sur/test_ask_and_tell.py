"""Batches, and results that come back late, rounded or unasked."""

import numpy as np
import openturns as ot
import pytest
from scipy.spatial.distance import pdist
from sur_helpers import algorithm, design, finished, lognormal, lognormal_quantile, quantile

import otrmquantile as otq


def started(**keywords):
    algo = algorithm(None, InitialSize=8, **{"calls": 20} | keywords)
    inputs = np.array(algo.ask(8))
    algo.tell(inputs, lognormal(inputs))
    return algo


def test_a_batch_is_spread_along_the_contour_and_equals_single_asks():
    first, algo = started(), started()
    for each in first, algo:
        each.setBasis(each.getBasis())  # on the plain scales: its logarithm would leave nothing to learn
    batch = np.array(first.ask(4))
    assert np.array_equal(np.vstack([algo.ask() for _ in range(4)]), batch)
    assert np.array_equal(algo.getPendingInputSample(), batch)
    assert np.median(pdist(batch)) > 1
    assert np.median(lognormal(batch)) == pytest.approx(lognormal_quantile(0.9), rel=0.1)


def test_blocks_go_whole_to_the_function():
    algo = finished(calls=17, InitialSize=7, BlockSize=4)
    assert [len(block) for block in algo.model.blocks] == [4, 3, 4, 4, 2]
    assert quantile(algo) == pytest.approx(lognormal_quantile(0.9), rel=0.005)


def test_order_of_results_changes_nothing():
    answers = []
    for order in ([0, 1, 2, 3], [2, 0, 3, 1]):
        algo = started()
        for point in np.array(algo.ask(4))[order]:
            algo.tell(point, lognormal(point[None])[0])
        answers.append((quantile(algo), list(algo.ask()[0])))
    assert answers[0] == answers[1]


@pytest.mark.parametrize("digits", [3, 6, 12])
def test_rounded_inputs_answer_what_was_asked_and_count_once(digits):
    algo = started()
    exact = np.array(algo.ask(3))
    rounded = np.array([[float(f"{x:.{digits}g}") for x in row] for row in exact])
    for inputs in (rounded, rounded, exact):
        algo.tell(inputs, lognormal(rounded))
    assert algo.getPendingInputSample().getSize() == 0
    assert np.array_equal(design(algo)[8:], rounded)


def test_unasked_runs_count_in_the_budget_and_in_the_initial_design(rng):
    algo, own = (
        algorithm(None, calls=10, InitialSize=8),
        rng.standard_normal((5, 2)),
    )
    algo.tell(own, lognormal(own))
    assert algo.ask(100).getSize() == 5
    assert algo.getInitialDesign().getSize() == 8
    assert algo.ask().getSize() == 0


def test_asking_beyond_the_initial_design_before_any_result():
    assert pdist(algorithm(None, InitialSize=4).ask(9)).min() > 0.1


def test_run_makes_the_runs_that_were_asked_for_and_never_told():
    algo = algorithm(calls=8)
    asked = np.array(algo.ask(2))
    algo.run()
    assert np.array_equal(algo.model.inputs[:2], asked)


def test_default_budget_does_not_end_quietly():
    algo = otq.SURPercentileAlgorithm(None, ot.Normal(), 0.5)
    with pytest.warns(UserWarning, match="default budget of 30"):
        assert algo.ask(31).getSize() == 30


@pytest.mark.parametrize(
    ("inputs", "outputs", "cause"),
    [
        ([[5, 5], [6, 6]], [1], "one output per run"),
        ([[5, 5, 5]], [1], "row of 2 values"),
        ([[5, 5]], [[1, 2]], "2 cells"),
        ([[5, 5], [6, 6]], [1, "2"], "real numbers"),
        ([[5, 5], [6, 6], [5, 5]], [1, 2, 3], "setNoise"),
    ],
)
def test_bad_results_lose_nothing(inputs, outputs, cause):
    algo = started()
    before = algo._loop.study
    with pytest.raises((ValueError, TypeError), match=cause):
        algo.tell(inputs, outputs)
    assert algo._loop.study is before
