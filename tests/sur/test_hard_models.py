"""Models, input laws and arguments that break comparable tools."""

import numpy as np
import openturns as ot
import pytest
from scipy import stats
from sur_helpers import algorithm, covers, design, finished, lognormal, lognormal_quantile, quantile

import otrmquantile as otq
from otrmquantile._sur.criteria.linearized import Linearized

TRUTH = lognormal_quantile(0.9)


@pytest.mark.parametrize("criterion", ["linearized", "hybrid", "simulation"])
@pytest.mark.parametrize("value", [0.0, 3.7])
def test_constant_model(value, criterion):
    with pytest.warns(otq.SurrogateWarning, match="same output"):
        algo = finished(lambda x: np.full(len(x), value), calls=8, Criterion=criterion)
        assert quantile(algo) == value
        assert algo.getResult().getGprResult().getMetaModel()([0.3, 0.1])[0] == pytest.approx(value)
    assert len(np.unique(algo.model.inputs, axis=0)) == 8


def test_constant_outputs_do_not_pass_for_precision():
    with pytest.warns(UserWarning):
        algo = finished(lambda x: 0 * x[:, 0], InitialSize=4, calls=11, MaximumStandardDeviation=0.1)
    assert len(algo.model.inputs) == 11


@pytest.mark.parametrize("basis", [ot.ConstantBasisFactory(3).build(), ot.LinearBasisFactory(3).build()])
def test_constant_input(basis):
    law = ot.JointDistribution([ot.Normal(), ot.Dirac(7.0), ot.Normal()])
    algo = finished(lambda x: lognormal(x[:, ::2]) * x[:, 1], law, Basis=basis)
    assert (algo.model.inputs[:, 1] == 7).all()
    assert quantile(algo) == pytest.approx(7 * TRUTH, rel=0.01)
    assert algo.getResult().getGprResult().getMetaModel()([0.9, 7, 0.9])[0] == pytest.approx(13.23, rel=0.02)


@pytest.mark.parametrize("basis", [ot.ConstantBasisFactory(2).build(), ot.LinearBasisFactory(2).build()])
@pytest.mark.parametrize(("offset", "unit"), [(1e9, 1.0), (0.0, 1e-30)])
@pytest.mark.usefixtures("full_chains")
def test_units_do_not_matter(basis, offset, unit):
    centre, width = np.array([7e10, 1e-6]), np.array([1e10, 1e-7])
    algo = finished(lambda x: offset + unit * lognormal((x - centre) / width), ot.Normal(centre, width), Basis=basis)
    assert (quantile(algo) - offset) / unit == pytest.approx(quantile(finished(Basis=basis)), abs=2e-3)
    predicted = algo.getResult().getGprResult().getMetaModel()(centre + 0.9 * width)[0]
    assert (predicted - offset) / unit == pytest.approx(1.89, rel=0.02)


@pytest.mark.parametrize("criterion", ["linearized", "variance"])
@pytest.mark.parametrize(
    "law",
    [
        ot.JointDistribution([ot.Student(2), ot.LogNormal(0, 0.5)], ot.ClaytonCopula(2)),
        ot.JointDistribution([ot.Poisson(4), ot.Beta(0.5, 0.5, 0, 1)]),
        ot.Dirichlet([2, 2, 2]),
    ],
    ids=["unbounded and dependent", "discrete", "triangle"],
)
def test_proposals_are_in_the_support(law, criterion):
    algo = finished(lambda x: x.sum(axis=1), law, Criterion=criterion, BlockSize=2)
    assert np.isfinite(algo.model.inputs).all()
    assert (np.array(law.computePDF(algo.model.inputs)) > 0).all()
    assert quantile(algo) == pytest.approx(np.quantile(np.sum(law.getSample(10**5), axis=1), 0.9), rel=0.03)


@pytest.mark.parametrize("criterion", ["linearized", "variance", "random"])
@pytest.mark.parametrize("values", [1, 2, 3])
def test_few_possible_inputs_are_each_run_once(values, criterion):
    law = ot.Binomial(values - 1, 0.1) if values > 1 else ot.Dirac(0.0)
    algo = finished(lambda x: 0.1 + x[:, 0] ** 2, law, [0.5, 0.95], calls=20, Criterion=criterion)
    result = algo.getResult()
    assert sorted(algo.model.inputs[:, 0]) == list(range(values))
    assert result.getStopReason() == "exhausted"
    assert np.ravel(result.getQuantiles()).tolist() == [0.1, 1.1 if values > 1 else 0.1]
    assert result.getStandardDeviation(0.95)[0] == 0


def test_discrete_inputs_give_the_quantile_before_they_run_out():
    algo = finished(lambda x: x.sum(axis=1), ot.JointDistribution([ot.Poisson(3), ot.Poisson(5)]))
    assert len(np.unique(design(algo), axis=0)) == 14
    assert quantile(algo) == pytest.approx(stats.poisson.ppf(0.9, 8), abs=0.02)


def test_repeated_row_in_the_initial_design(rng):
    inputs = rng.standard_normal((6, 2))[[0, 1, 2, 3, 4, 5, 2]]
    for outputs in (None, lognormal(inputs)):
        algo = algorithm(calls=8)
        algo.setInitialDesign(inputs, outputs)
        algo.run()
        assert len(np.unique(design(algo), axis=0)) == algo.getResult().getCallsNumber() == 8
    algo = algorithm()
    with pytest.raises(ValueError, match="setNoise"):
        algo.setInitialDesign(inputs, np.arange(7))
    assert algo.getInitialDesign().getSize() == 0


@pytest.mark.parametrize("gain", [np.nan, 0.0])
def test_useless_criterion_still_gives_new_points(monkeypatch, gain):
    monkeypatch.setattr(Linearized, "gains", lambda self, candidates: np.full(len(candidates), gain))
    algo = finished()
    assert np.isfinite(design(algo)).all()
    assert len(np.unique(design(algo), axis=0)) == 14
    assert covers(algo, TRUTH)


def test_output_with_a_plateau_at_the_quantile():
    algo = finished(lambda x: np.maximum(x.sum(axis=1), 0), levels=0.25, calls=25)
    assert quantile(algo) == 0


def test_second_peak_is_found_though_the_first_runs_were_flat():
    def peaks(x):
        return sum(np.exp(-60 * ((x - centre) ** 2).sum(axis=1)) for centre in (0.25, 0.75))

    algo = finished(peaks, ot.JointDistribution([ot.Uniform(0, 1)] * 2), 0.95, calls=40, seed=1)
    assert quantile(algo) == pytest.approx(np.exp(-60 * 0.025 / np.pi), rel=0.02)  # two discs of area 0.025


def test_outputs_too_large_for_a_variance():
    result = finished(lambda x: 1e200 * lognormal(x)).getResult()
    assert result.getQuantile()[0] == pytest.approx(1e200 * TRUTH, rel=0.01)
    with pytest.raises(OverflowError, match="rescale"):
        result.getGprResult()


@pytest.mark.parametrize(
    ("keywords", "error", "cause"),
    [
        ({"levels": 95}, ValueError, "pass 0.95"),
        ({"levels": 1e-12}, ValueError, "between 1e-09"),
        ({"calls": 2}, ValueError, "at least 3"),
        ({"calls": 10**9}, ValueError, "at most 2000"),
        ({"calls": 10.5}, TypeError, "integer"),
        ({"calls": 10, "InitialSize": 11}, ValueError, "budget is 10"),
        ({"calls": 5, "Basis": ot.QuadraticBasisFactory(2).build()}, ValueError, "needs at least 8"),
        ({"InitialDesign": np.ones((5, 3))}, ValueError, r"row of 2 values.*\(5, 3\)"),
        ({"InitialDesign": [[0, np.nan]]}, ValueError, "finite"),
        ({"InitialDesign": []}, ValueError, "empty"),
        ({"Criterion": "best"}, ValueError, "'linearized'"),
        ({"Estimator": None}, ValueError, "'calibrated'"),
        ({"CovarianceModel": ot.MaternModel(3)}, ValueError, "take 2 inputs"),
        ({"CovarianceModel": "matern"}, TypeError, "covariance model"),
        ({"Basis": ot.LinearBasisFactory(3).build()}, ValueError, "take 2 inputs"),
        ({"Basis": "linear"}, TypeError, "ot.Basis"),
        ({"Noise": -1}, ValueError, "not negative"),
        ({"Noise": "auto"}, ValueError, "'estimate'"),
    ],
)
def test_impossible_settings_are_refused_before_any_run(keywords, error, cause):
    with pytest.raises(error, match=cause):
        finished(lambda x: pytest.fail("the model was called"), **keywords)


def test_calls_out_of_turn():
    algo = algorithm(None)
    for call in (algo.run, algo.getResult, algo.drawDesign, algo.drawQuantileConvergence):
        with pytest.raises(RuntimeError, match="There is no"):
            call()
    algo.ask()
    with pytest.raises(RuntimeError, match="already made"):
        algo.setInitialSize(9)
    with pytest.raises(RuntimeError, match="use tell"):
        algo.setInitialDesign([[0, 0]], [1])
