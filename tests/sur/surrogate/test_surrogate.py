"""Our conditioning, against OpenTURNS and against fitting again."""

from dataclasses import replace

import numpy as np
import openturns as ot
import pytest
from numpy.testing import assert_allclose
from sur_helpers import finished, normal_method, wavy_draw

from otrmquantile._openturns.input_law import InputLaw
from otrmquantile._sur.population.space import InputSpace
from otrmquantile._sur.surrogate.method import Method, Settings
from otrmquantile._sur.surrogate.paths import centred_paths
from otrmquantile._sur.surrogate.process import Process


@pytest.fixture(params=[("Constant", 0.0), ("Linear", 0.0), ("Quadratic", 0.0), ("Linear", 0.05)], ids=str)
def drawn(request, rng):
    degree, noise = request.param
    return wavy_draw(rng, getattr(ot, f"{degree}BasisFactory")(2).build(), noise)


def refitted(drawn, inputs, outputs):
    process = drawn.process
    other = Process(replace(process.design, inputs=inputs), process.kernel, process.parameters, process.noise)
    return replace(drawn, process=other, outputs=outputs)


def assert_is_that_of_openturns(drawn, points):
    design = drawn.process.design
    result, seen = drawn.regression(ot.Sample(design.points), ot.Sample(drawn.outputs), 1.0), design.transforms(points)
    expected = np.array(ot.GaussianProcessConditionalCovariance(result).getConditionalCovariance(ot.Sample(seen)))
    (mean,), (deviation,) = drawn.predict(points)
    assert_allclose(mean, np.ravel(result.getMetaModel()(seen)), atol=1e-3 * deviation.max())
    assert_allclose(deviation**2, expected.diagonal(), rtol=1e-3)
    assert_allclose(drawn.amplitudes**2 * drawn.process.covariance(points), expected, atol=1e-3 * expected.max())


def test_mean_and_covariance_are_those_of_openturns(drawn, rng):
    assert_is_that_of_openturns(drawn, rng.standard_normal((6, 2)))


@pytest.mark.usefixtures("full_chains")
def test_each_draw_of_a_study_is_a_process_of_openturns():
    law = ot.JointDistribution([ot.LogNormal(0, 0.5), ot.Normal(), ot.Dirac(3.0)])
    algo = finished(lambda x: x[:, 0] * np.exp(np.sin(x[:, 1])), law, calls=16)
    draws = algo._loop.study.answers[0].diagnostics.blocks()[0].draws
    assert len({(*each.process.parameters, each.process.noise.variance) for each in draws}) > len(draws) / 2
    for each in draws:
        process = each.process  # OpenTURNS has no nugget that grows
        even = Process(process.design, process.kernel, process.parameters, replace(process.noise, tilt=0.0))
        assert_is_that_of_openturns(replace(each, process=even), np.array(law.getSample(6)))


@pytest.mark.parametrize("index", range(5))
def test_default_kernels_are_those_of_openturns_however_they_were_reached(rng, index):
    kernel, points, earlier = normal_method(3).kernels[index], rng.standard_normal((7, 3)), None
    parameters = np.array([-2.0, -3.0, -1.0])
    for move in [*np.eye(3), np.ones(3), *np.eye(3)]:
        parameters = parameters + rng.normal() * move
        covariance, earlier = kernel.among(parameters, points, earlier)
        assert_allclose(covariance, kernel.model(parameters).discretize(ot.Sample(points)), atol=1e-13)
        assert_allclose(kernel.between(parameters, points, points) + 1e-11 * np.eye(7), covariance, atol=1e-13)


@pytest.mark.parametrize("index", [0, 3])
def test_a_category_is_a_corner_of_a_simplex_and_a_count_is_a_number(rng, index):
    law = ot.JointDistribution([ot.Normal(), ot.FiniteDiscreteDistribution([[0.0], [1.0], [2.0], [7.0]])])
    kernel = Method(InputSpace(InputLaw(law)).domain, Settings()).kernels[index]
    points, earlier = np.column_stack([np.zeros(5), [0, 1, 2, 7, 7]]), None
    for reading in 1, -1, 1:
        parameters = np.array([0.3, -1.0, reading])
        covariance, earlier = kernel.among(parameters, points, earlier)
        as_numbers = np.array(kernel.model(parameters).discretize(ot.Sample(points)))
        as_categories = np.where(points[:, 1:] == points[:, 1], 1, covariance[0, 1])
        assert_allclose(covariance, as_categories if reading > 0 else as_numbers, atol=1e-10)
    assert 0.3 < covariance[0, 1] < 0.99


def test_a_run_moves_the_means_along_their_lines(drawn, rng):
    points, candidate, z, process = rng.standard_normal((6, 2)), np.array([[0.4, -1.7]]), 1.3, drawn.process
    mean, deviation = drawn.predict(candidate)
    output = mean + np.sqrt(deviation**2 + process.noise.variance * drawn.amplitudes**2) * z
    after = refitted(drawn, np.vstack([process.design.inputs, candidate]), np.vstack([drawn.outputs, output]))
    slopes, (before, spread) = (
        drawn.amplitudes * process.slopes_at(points)(candidate),
        drawn.predict(points),
    )
    assert after.predict(points)[0] == pytest.approx(before + slopes * z)
    assert after.predict(points)[1] ** 2 == pytest.approx(spread**2 - slopes**2)
    assert_allclose(drawn.with_pending_runs(candidate).predict(points), [before, after.predict(points)[1]])


def test_leave_one_out_is_leaving_one_out(drawn):
    inputs, noise = drawn.process.design.inputs, drawn.process.noise.variance * drawn.amplitudes**2
    for index, (error, residual) in enumerate(
        zip(drawn.leave_one_out.errors, drawn.leave_one_out.residuals, strict=True)
    ):
        others = refitted(drawn, *(np.delete(x, index, axis=0) for x in (inputs, drawn.outputs)))
        (mean,), (spread,) = others.predict(inputs[[index]])
        assert_allclose([error, error / residual], [drawn.outputs[index] - mean, np.sqrt(spread**2 + noise)])


def test_paths_have_the_conditional_covariance_even_if_it_is_singular(rng):
    process = wavy_draw(rng).process
    points = np.vstack([np.repeat(rng.standard_normal((3, 2)), 2, axis=0), process.design.inputs[:1]])
    expected = process.covariance(points)
    assert np.cov(centred_paths(process, points, 200_000, rng).T) == pytest.approx(expected, abs=0.02 * expected.max())
