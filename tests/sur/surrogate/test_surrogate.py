"""Our conditioning, against OpenTURNS and against fitting again."""

from dataclasses import replace

import numpy as np
import openturns as ot
import pytest
from sur_helpers import surrogate

from otrmquantile._sur.population.paths import centred_paths
from otrmquantile._sur.surrogate.process import Surrogate


@pytest.fixture(params=[("Constant", 0.0), ("Linear", 0.0), ("Quadratic", 0.0), ("Linear", 0.05)], ids=str)
def process(request, rng):
    degree, noise = request.param
    return surrogate(rng, getattr(ot, f"{degree}BasisFactory")(2).build(), noise)


def refitted(process, inputs, outputs):
    return Surrogate(replace(process.runs, inputs=inputs, outputs=outputs), process.model, process.noise, 1.0)


def test_mean_and_covariance_are_those_of_openturns(process, rng):
    points, unit = rng.standard_normal((6, 2)), process.runs.unit
    result = process.regression(["a", "b"], "y")
    expected = np.array(ot.GaussianProcessConditionalCovariance(result).getConditionalCovariance(ot.Sample(points)))
    mean, deviation = process.predict(points)
    assert process.runs.in_user_units(mean) == pytest.approx(np.ravel(result.getMetaModel()(points)))
    assert unit**2 * process.covariance(points) == pytest.approx(expected, abs=1e-7)
    assert unit * deviation == pytest.approx(np.sqrt(expected.diagonal()))


def test_a_run_moves_the_means_along_their_lines(process, rng):
    points, candidate, z = rng.standard_normal((6, 2)), np.array([[0.4, -1.7]]), 1.3
    mean, deviation = process.predict(candidate)
    output = mean + np.sqrt(deviation**2 + process.noise) * z
    after = refitted(process, np.vstack([process.runs.inputs, candidate]), np.append(process.runs.outputs, output))
    (slopes,), (before, spread) = process.slopes_at(points)(candidate), process.predict(points)
    assert after.predict(points)[0] == pytest.approx(before + slopes * z)
    assert after.predict(points)[1] ** 2 == pytest.approx(spread**2 - slopes**2)
    believed = process.believing(candidate).predict(points)
    assert np.ravel(believed) == pytest.approx(np.r_[before, after.predict(points)[1]])


def test_leave_one_out_is_leaving_one_out(process):
    runs = process.runs
    for index, (error, deviation) in enumerate(zip(*process.leave_one_out(), strict=True)):
        others = refitted(process, np.delete(runs.inputs, index, axis=0), np.delete(runs.outputs, index))
        (mean,), (spread,) = others.predict(runs.inputs[[index]])
        assert (error, deviation**2) == pytest.approx((runs.outputs[index] - mean, spread**2 + process.noise))


def test_paths_have_the_conditional_covariance_even_if_it_is_singular(rng):
    process = surrogate(rng)
    points = np.vstack([np.repeat(rng.standard_normal((3, 2)), 2, axis=0), process.runs.inputs[:1]])
    expected = process.covariance(points)
    assert np.cov(centred_paths(process, points, 200_000, rng).T) == pytest.approx(expected, abs=0.02 * expected.max())
