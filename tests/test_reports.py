"""One-sided bounds, summaries and the fan chart."""

import pickle
import re

import numpy as np
import openturns as ot
import pytest
from campaigns import KINDS, campaign
from helpers import ends, fed
from openturns.viewer import View
from sur_helpers import lognormal_quantile

import otrmquantile as otq
from otrmquantile._core.report import rounded


@pytest.mark.parametrize(("size", "from_the_end"), [(58, -np.inf), (59, 0), (92, 0), (93, 1), (123, 1), (124, 2)])
def test_wilks_bounds(rng, size, from_the_end):
    estimator = fed(rng.permutation(size) + 1.0)
    assert estimator.getUpperBound(0.95)[0] == size - from_the_end
    assert estimator.getLowerBound(0.05)[0] == 1 + from_the_end
    assert ("takes 59 runs" in str(estimator)) == (size < 72)


@pytest.mark.parametrize(
    ("value", "error", "text"),
    [
        (1.23456, 0.012, "1.235"),
        (123456.0, 2300, "123500"),
        (3.3812e9, 4e6, "3.3812e+09"),
        (-1e-9, 0.5, "0.00"),
        (0.1, 0, "0.1"),
    ],
)
def test_digits_suit_the_error(value, error, text):
    assert rounded(value, error) == text
    assert float(rounded(value, error, -1)) <= value + 1e-3 * error
    assert float(rounded(value, error, 1)) >= value - 1e-3 * error


@pytest.mark.parametrize("kind", KINDS)
def test_summary_keeps_the_warnings(kind):
    algo = campaign(
        kind, function=ot.SymbolicFunction(["a", "b"], ["exp((a + b) / sqrt(8))"]), MaximumStandardDeviation=1e-7
    )
    with pytest.warns(UserWarning, match=r"Cell 0 \(y0\) held it back at the level 0.9.*About \d+ runs") as caught:
        algo.run()
    result = pickle.loads(pickle.dumps(algo.getResult()))
    assert result.getWarnings() == [str(caught[0].message)]
    estimate = rounded(result.getQuantile()[0], result.getStandardDeviation()[0])
    for summary in str(result), result._repr_html_():
        assert all(part in summary for part in (estimate, "budget", "held it back", f"{result.getCallsNumber()} runs"))
    assert (
        result.getLowerBound(confidence=0.999)[0] < lognormal_quantile(0.9) < result.getUpperBound(confidence=0.999)[0]
    )


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.filterwarnings("ignore::otrmquantile.SurrogateWarning")
def test_a_confidence_in_the_place_of_the_level(kind):
    algo = campaign(kind, levels=0.8)
    algo.run()
    with pytest.raises(ValueError, match=r"confidence=0\.9"):
        algo.getResult().getConfidenceInterval(0.9)
    assert algo.getResult().getConfidenceInterval(0.8) == algo.getResult().getConfidenceInterval()


def test_summary_and_envelope_of_a_field(rng):
    estimator = otq.IterativeQuantile([0.05, 0.5, 0.95], 20)
    estimator.setMesh(ot.RegularGrid(5, 0.5, 10))
    estimator.setDescription(["u", "v"])
    estimator.increment(rng.normal(size=(400, 20)) * np.where(np.arange(20) == 7, 30, 1))
    assert str(estimator).count("v[3]") == 4  # at each level, and as the greatest
    graph = estimator.drawQuantileEnvelope(1)
    curves = {drawable.getLegend(): np.array(drawable.getData()) for drawable in graph.getDrawables()}
    assert curves["level 0.95"].T.tolist() == [list(np.arange(5, 10, 0.5)), list(estimator.getQuantile(0.95))[1::2]]
    assert len(graph.getDrawables()) == 2 + 3 * 3
    View(graph).close()


def test_a_summary_of_a_field_says_where_it_is_greatest():
    estimator = otq.IterativeQuantile(0.5, 9)
    estimator.increment(ot.Field(ot.IntervalMesher([2, 2]).build(ot.Interval(2)), np.eye(9)[:, [5]]))
    assert "the greatest estimate is 1, in v5 at (1, 0.5)" in str(estimator)
    assert {each.getImplementation().getClassName() for each in estimator.drawQuantileEnvelope().getDrawables()} == {
        "PolygonArray"
    }


@pytest.mark.parametrize(
    ("cells", "shown"),
    [(1, "[3, 1]"), (3, "[[3, 4, 5], [1, 2, 3]]"), (1000, "[[3, 4, ..., 1001, 1002], [1, 2, ..., 999, 1000]]")],
)
def test_repr_shows_both_ends_of_the_field(cells, shown):
    estimator = otq.IterativeQuantile([0.7, 0.3], cells)
    start = f"IterativeQuantile(levels=[0.7, 0.3], dimension={cells}, nanPolicy='raise'"
    assert repr(estimator) == f"{start}, runs=0)"
    estimator.increment(np.add.outer([4, 0, 2, 1, 3], np.arange(cells)))
    assert repr(estimator) == f"{start}, runs=5, quantiles={shown})"


def test_repr_of_a_geometric_quantile():
    estimator = otq.IterativeGeometricQuantile(2)
    estimator.increment([1.5, -2])
    assert repr(estimator) == "IterativeGeometricQuantile(dimension=2, runs=1, quantile=[1.5, -2])"


def test_a_printed_interval_holds_the_computed_one(rng):
    for _ in range(10):
        estimator = fed(rng.normal(size=200), [0.5])
        (lower, upper), interval = ends(estimator), re.search(r"\[(\S+), (\S+)\]", str(estimator))
        assert float(interval[1]) <= lower + 1e-6 and upper - 1e-6 <= float(interval[2])


@pytest.mark.parametrize("kind", KINDS)
def test_a_summary_says_what_it_rests_on(kind):
    law = ot.JointDistribution([ot.Normal(), ot.Uniform(2, 5)], ot.ClaytonCopula(0.5))
    law.setDescription(["<load>", "span"])
    function = ot.SymbolicFunction(["a", "b"], ["a + b"])
    algo = (otq.SURPercentileAlgorithm if kind == "SUR" else otq.QuantileSimulationAlgorithm)(function, law, 0.8)
    algo.setMaximumCallsNumber(12)
    algo.run()
    result = pickle.loads(pickle.dumps(algo.getResult()))
    for summary, name in (str(result), "<load>"), (result._repr_html_(), "&lt;load&gt;"):
        assert f"{name} ~ Normal(mu = 0, sigma = 1); span ~ Uniform(a = 2, b = 5); with ClaytonCopula" in summary
        assert f"otrmquantile {otq.__version__} and OpenTURNS {ot.__version__}" in summary
        assert ("no mechanism which these runs have not shown" in summary) == (kind == "SUR")


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.filterwarnings("ignore::otrmquantile.SurrogateWarning")
def test_graphs_show_the_least_precise_cell_and_the_leading_inputs(kind):
    function = ot.SymbolicFunction(["a", "b", "c"], ["c", "100 * (c + b / 2) + 20 * sin(3 * b)", "c + b / 3"])
    algo = (otq.SURPercentileAlgorithm if kind == "SUR" else otq.QuantileSimulationAlgorithm)(
        function, ot.Normal(3), 0.8
    )
    algo.setMaximumCallsNumber(12 if kind == "SUR" else 100)
    if kind == "SUR":
        algo.setInitialSize(12)
    algo.run()
    assert (algo.drawQuantileConvergence().getYTitle(), algo.drawQuantileConvergence(0).getYTitle()) == ("y1", "y0")
    if kind == "SUR":
        assert (algo.drawDesign().getXTitle(), algo.drawDesign().getYTitle()) == ("X2", "X1")


@pytest.mark.parametrize(
    ("outlier", "size", "row"),
    [
        (None, 20, "1.774 [1.701, inf] <= inf"),
        (1e14, 72, "1.765 [1.726, 1.00e+14] <= 1.00e+14"),
        (None, 1, "1.23 [-inf, inf]"),
    ],
)
def test_a_row_has_the_digits_that_its_interval_supports(outlier, size, row):
    runs = np.linspace(1.23456789, 1.789, size)
    runs[-1] = outlier or runs[-1]
    found = " ".join(str(fed(np.random.default_rng(0).permutation(runs), 0.95)).splitlines()[2].split()[2:])
    assert found.startswith(row)
