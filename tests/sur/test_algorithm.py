"""SURPercentileAlgorithm on ordinary problems: its answers, settings and stopping rules."""

import copy
import html
import pickle
import re

import numpy as np
import openturns as ot
import pytest
from helpers import ends
from openturns.viewer import View
from scipy import optimize, stats
from sur_helpers import algorithm, covers, design, finished, lognormal, lognormal_quantile, quantile, with_few_runs

import otrmquantile as otq
from otrmquantile._sur.surrogate.kernels import FitError, GivenKernel
from otrmquantile._sur.surrogate.process import Process

TRUTH = lognormal_quantile(0.9)


@pytest.fixture(scope="module")
def study():
    return finished(calls=18, InitialSize=8, ConvergenceStrategy=ot.Compact())


def test_default_is_accurate_and_its_interval_tight(study):
    result = study.getResult()
    assert quantile(study) == pytest.approx(TRUTH, rel=0.003)
    assert covers(study, TRUTH)
    assert result.getStandardDeviation()[0] < 0.01
    assert (result.getCallsNumber(), len(study.model.inputs), result.getStopReason()) == (18, 18, "budget")
    assert np.array_equal(result.getInputSample(), study.model.inputs)
    assert result.getLeaveOneOutScore() > 0.9
    assert result.getFailedProbability() == 0


def test_added_runs_lie_nearer_to_the_contour_than_the_initial_ones(study):
    distances = np.abs(np.ravel(study.getResult().getOutputSample()) - TRUTH)
    assert np.median(distances[8:]) < 0.2 * np.median(distances[:8])


def test_initial_design_has_a_run_in_each_stratum_of_each_input_and_then_the_corners(study):
    spread, corners = np.split(stats.norm.cdf(study.getInitialDesign()), 2)
    assert np.sort((4 * spread).astype(int), axis=0).T.tolist() == [list(range(4))] * 2
    assert sorted(corners.round().tolist()) == [[0, 0], [0, 1], [1, 0], [1, 1]]
    assert (np.abs(corners - 0.5) >= 0.45).all()


def test_ripples_along_the_axes_are_learned(rng):
    def rippled(x):
        return (x + 0.6 * np.cos(4 * x)).sum(axis=1)

    inputs, points = rng.standard_normal((2, 80, 4))
    errors = []
    for kernel in (None, ot.MaternModel([1.0] * 4, 2.5)):
        algo = algorithm(None, ot.Normal(4), CovarianceModel=kernel)
        algo.tell(inputs, rippled(inputs))
        errors.append(
            np.median(np.abs(np.ravel(algo.getResult().getGprResult().getMetaModel()(points)) - rippled(points)))
        )
    assert errors[0] < 0.6 * errors[1]


@pytest.mark.parametrize("criterion", ["variance", "probability", "hybrid", "simulation", "random"])
def test_published_criteria(criterion):
    algo = finished(Criterion=criterion, Estimator="mean", InitialSize=8)
    assert quantile(algo) == pytest.approx(TRUTH, rel=0.03)
    assert len(np.unique(design(algo), axis=0)) == 14


@pytest.mark.parametrize("estimator", ["mean", "predictive", "simulation"])
def test_estimators_follow_their_definitions(estimator, rng):
    inputs = rng.standard_normal((9, 2))
    algo = algorithm(None, calls=9, Estimator=estimator, CovarianceModel=ot.MaternModel([1.0, 1.0], 1.5))
    algo.setInitialDesign(inputs, inputs[:, 0] + np.sin(2 * inputs[:, 1]))
    process = algo.getResult().getGprResult()
    conditional = ot.GaussianProcessConditionalCovariance(process)
    points = ot.Sample(
        stats.qmc.MultivariateNormalQMC([0, 0], rng=0).random(1024 if estimator == "simulation" else 8192)
    )
    mean = np.ravel(process.getMetaModel()(points))
    if estimator == "mean":
        expected = np.quantile(mean, 0.9)
    elif estimator == "predictive":
        deviation = np.sqrt(np.ravel(conditional.getConditionalMarginalVariance(points)))
        expected = optimize.brentq(lambda q: stats.norm.cdf(q, mean, deviation).mean() - 0.9, -10, 10)
    else:
        paths = rng.multivariate_normal(mean, conditional.getConditionalCovariance(points), 2000, method="eigh")
        expected = np.quantile(paths, 0.9, axis=1).mean()
    assert quantile(algo) == pytest.approx(expected, abs=0.05 if estimator == "simulation" else 0.02)


def test_gpr_result_interpolates_in_the_users_units(study):
    result = study.getResult()
    process = result.getGprResult()
    assert isinstance(process, ot.GaussianProcessRegressionResult)
    assert np.ravel(process.getMetaModel()(result.getInputSample())) == pytest.approx(
        np.ravel(result.getOutputSample())
    )
    assert process.getMetaModel()([0.9, 0.9])[0] == pytest.approx(lognormal(np.array([[0.9, 0.9]]))[0], rel=0.01)


@pytest.mark.parametrize(
    "settings",
    [
        {"CovarianceModel": ot.SquaredExponential(2), "Basis": ot.LinearBasisFactory(2).build()},
        {"CovarianceModel": ot.IsotropicCovarianceModel(ot.MaternModel([1.0], 2.5), 2), "Basis": ot.Basis()},
        {"CovarianceModel": ot.GeneralizedExponential([1.0, 1.0], 1.9), "Basis": ot.QuadraticBasisFactory(2).build()},
    ],
)
def test_any_kernel_and_basis(settings):
    algo = finished(calls=16, **settings)
    assert quantile(algo) == pytest.approx(TRUTH, rel=0.02)
    fitted = algo.getResult().getGprResult().getCovarianceModel()
    assert fitted.getImplementation().getClassName() == settings["CovarianceModel"].getClassName()
    assert algo.getBasis().getSize() == settings["Basis"].getSize()


def test_inactive_parameters_stay_as_given():
    model = ot.MaternModel([3.0, 4.0], [2.0], 2.5)
    model.setActiveParameter([0])
    fitted = finished(calls=10, CovarianceModel=model).getResult().getGprResult().getCovarianceModel()
    assert (fitted.getScale()[1], fitted.getAmplitude()[0]) == pytest.approx((4, 2))
    assert fitted.getScale()[0] != 3
    assert list(model.getScale()) == [3, 4]


def test_a_chain_keeps_away_from_covariances_that_are_singular(monkeypatch):
    among = GivenKernel.among

    def fragile(kernel, parameters, *arguments):
        if parameters.max() > -0.5:
            raise FitError("not positive definite")
        return among(kernel, parameters, *arguments)

    monkeypatch.setattr(GivenKernel, "among", fragile)
    algo = finished(CovarianceModel=ot.MaternModel([1.0, 1.0], 2.5))
    assert quantile(algo) == pytest.approx(TRUTH, rel=0.02)


def test_process_that_cannot_be_built_does_not_end_the_study(monkeypatch):
    algo = algorithm(InitialSize=6, ConvergenceStrategy=ot.Full())
    build = Process.__init__

    def fragile(*arguments, **keywords):
        if algo._loop.calls == 8:
            raise FitError("singular")
        build(*arguments, **keywords)

    monkeypatch.setattr(Process, "__init__", fragile)
    with pytest.warns(otq.SurrogateWarning, match="only fills the space"):
        algo.run()
    assert list(algo.getResult().getCallsHistory()) == list(range(6, 15))
    assert quantile(algo) == pytest.approx(TRUTH, rel=0.02)


def test_run_is_ask_and_tell_and_goes_on_when_the_budget_is_raised(study):
    by_hand = algorithm(None, calls=18, InitialSize=8)
    while inputs := by_hand.ask():
        by_hand.tell(inputs, lognormal(np.array(inputs)))
    resumed = finished(calls=15, InitialSize=8)
    earlier = resumed.getResult()
    resumed.setMaximumCallsNumber(18)
    resumed.run()
    assert quantile(by_hand) == quantile(resumed) == quantile(study)
    assert np.array_equal(resumed.model.inputs, study.model.inputs)
    assert (earlier.getCallsNumber(), by_hand.getResult().getStopReason()) == (15, "budget")


@pytest.mark.parametrize("with_outputs", [False, True])
def test_own_initial_design(rng, with_outputs):
    inputs, algo = rng.standard_normal((7, 2)), algorithm(calls=10)
    algo.setInitialDesign(inputs, lognormal(inputs) if with_outputs else None)
    algo.run()
    assert np.array_equal(design(algo)[:7], inputs)
    assert (len(algo.model.inputs), algo.getInitialSize()) == (3 if with_outputs else 10, 7)


@pytest.mark.parametrize(
    ("settings", "reason", "calls"),
    [
        ({"MaximumOuterSampling": 2, "BlockSize": 2}, "budget", 10),
        ({"MaximumCoefficientOfVariation": 0.5}, "precision", 11),
        ({"MaximumStandardDeviation": 1.0}, "precision", 11),
        ({"MaximumTimeDuration": 1e-9}, "time", 1),
        ({"StopCallback": lambda: True, "BlockSize": 6}, "callback", 6),
    ],
)
@with_few_runs
def test_stopping_rules(settings, reason, calls):
    algo = finished(calls=30, InitialSize=6, **settings)
    assert (algo._loop.stop_reason, len(algo.model.inputs)) == (reason, calls)


def test_progress_and_a_precision_out_of_reach():
    shares = []
    with pytest.warns(UserWarning, match="budget of 10 calls ran out"):
        finished(calls=10, ProgressCallback=shares.append, MaximumStandardDeviation=1e-9)
    assert shares == pytest.approx(range(10, 101, 10))


def test_history_and_graphs(study):
    result = study.getResult()
    assert list(result.getCallsHistory()) == list(range(8, 19))
    assert result.getQuantileHistory()[-1] == result.getQuantile()
    estimate, lower, upper = (np.array(curve.getData()) for curve in study.drawQuantileConvergence().getDrawables())
    assert (lower[:, 1] < estimate[:, 1]).all() and (estimate[:, 1] < upper[:, 1]).all()
    contour, initial, added = study.drawDesign().getDrawables()
    assert list(contour.getLevels()) == list(result.getQuantile())
    assert np.array_equal(np.vstack([initial.getData(), added.getData()]), design(study))
    View(study.drawDesign()).close()
    assert abs(estimate[-1, 1] - estimate[-2, 1]) < upper[-2, 1] - lower[-2, 1]


def test_the_table_of_a_notebook_has_the_estimate_and_its_bounds_rounded_outwards(study):
    result = study.getResult()
    _, _, *cells = re.findall("<td[^>]*>(.*?)</td>", html.unescape(result._repr_html_()))
    estimate, lower, upper, bound = map(float, re.findall(r"\d+\.\d+", " ".join(cells)))
    (low,), (high,) = ends(result)
    digit = (high - low) / 10
    assert estimate == pytest.approx(quantile(study), abs=digit)
    assert low - digit < lower <= low and high <= upper < high + digit
    assert 0 <= bound - result.getUpperBound()[0] < digit


@pytest.mark.usefixtures("full_effort")
def test_every_question_holds_with_the_effort_that_users_get():
    result = finished(calls=16).getResult()
    superquantile = np.exp(0.5**2 / 2) * stats.norm.sf(stats.norm.ppf(0.9) - 0.5) / 0.1
    for interval, truth in [
        (result.getConfidenceInterval(), TRUTH),
        (result.getConfidenceInterval(level=0.7), lognormal_quantile(0.7)),
        (result.getExceedanceInterval(TRUTH), 0.1),
        (result.getSuperquantileInterval(), superquantile),
    ]:
        assert interval.contains([truth]) and interval.getVolume() < 0.02 * truth


def test_criterion_vanishes_at_a_run_and_reading_it_changes_nothing():
    algo = finished(calls=10, InitialSize=8)
    twin = copy.deepcopy(algo)
    on_contour, at_run = np.ravel(algo.computeCriterion([[2.3, -0.5], design(algo)[0]]))
    assert on_contour > 100 * at_run
    for each in (algo, twin):
        each.setMaximumCallsNumber(11)
    assert np.array(algo.ask()) == pytest.approx(np.array(twin.ask()))


def test_pickle_keeps_algorithm_and_result():
    algo = otq.SURPercentileAlgorithm(
        ot.CompositeRandomVector(ot.SymbolicFunction("x", "exp(x / 2)"), ot.RandomVector(ot.Normal())), 0.9
    )
    algo.setMaximumCallsNumber(8)
    algo.run()
    twin, result = pickle.loads(pickle.dumps((algo, algo.getResult())))
    assert quantile(twin) == pytest.approx(quantile(algo)) == pytest.approx(TRUTH, rel=0.01)
    assert result.getQuantile(0.8)[0] == pytest.approx(quantile(algo, 0.8))
    assert twin.getResult().getCallsHistory() == result.getCallsHistory()
    assert len(twin.drawDesign().getDrawables()) == 4


def test_poor_surrogate_warns(rng):
    with pytest.warns(otq.SurrogateWarning, match="adds nothing to the runs.* open above"):
        algo = finished(lambda x: np.sin(1e4 * x.sum(axis=1)), calls=25, Criterion="random")
        assert algo.getResult().getLeaveOneOutScore() < 0.3


def test_leave_one_out_residuals_are_of_order_one(study):
    residuals = np.array(study.getResult().getLeaveOneOutResiduals())
    assert len(residuals) == 18
    assert 0.3 < residuals.std() < 2


def test_nothing_is_printed(capfd):
    finished(calls=10).getResult().getGprResult()
    assert capfd.readouterr() == ("", "")
