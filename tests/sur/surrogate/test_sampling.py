"""The warps, the likelihood and the chain, against closed forms and quadrature."""

import numpy as np
import openturns as ot
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats
from sur_helpers import normal_method

from otrmquantile._sur.surrogate.chain import Chain, first_state
from otrmquantile._sur.surrogate.input_transforms import InputTransforms
from otrmquantile._sur.surrogate.kernels import GivenKernel
from otrmquantile._sur.surrogate.marginal_likelihood import MarginalLikelihood
from otrmquantile._sur.surrogate.noise import Noise
from otrmquantile._sur.surrogate.prior import Prior
from otrmquantile._sur.surrogate.process import Design, Process
from otrmquantile._sur.surrogate.warps import ALL_WARPS, LOGARITHMS, NO_WARP, warped


@pytest.mark.parametrize(
    "formula",
    [lambda z: z, lambda z: np.exp(20 * z), lambda z: -np.exp(20 * z), lambda z: 1e9 + z, lambda z: 1e200 * z],
)
def test_every_warp_increases_and_is_undone(rng, formula):
    outputs = np.sort(formula(rng.standard_normal((12, 1))), axis=0)
    warp, values, _ = warped(outputs, np.isfinite(outputs), ALL_WARPS, is_centred=True)
    assert (np.diff(values, axis=0) >= 0).all()
    assert_allclose(values.std(axis=0), 1)
    assert_allclose(warp.forward(outputs[:, None]), values)
    assert_allclose(warp.inverse(values), outputs[:, None] + 0 * values, rtol=1e-9, atol=1e-9 * np.ptp(outputs))


def test_the_logarithm_keeps_the_digits_of_sixty_decades():
    outputs = np.logspace(-30, 30, 7)[:, None]
    warp, values, _ = warped(outputs, outputs > 0, LOGARITHMS, is_centred=True)
    assert_allclose(values[:, 2, 0], stats.zscore(np.arange(7)), atol=1e-12)
    assert_allclose(warp.inverse(values)[:, 2], outputs)
    assert [warp.chosen(np.array([index])).names() for index in (0, 2)] == [["plain"], ["logarithm"]]


def test_slopes_are_those_of_the_warps(rng):
    outputs = rng.lognormal(size=(9, 1))
    warp, values, log_slopes = warped(outputs, outputs > 0, ALL_WARPS, is_centred=True)
    slopes = 2e-5 / (warp.inverse(values + 1e-5) - warp.inverse(values - 1e-5))
    assert_allclose(np.log(slopes * np.ptp(outputs)).mean(axis=0), log_slopes, atol=1e-3)


def chain_of(kernel, method, inputs, outputs, rng):
    """With no noise and no warp."""
    prior, design = Prior(kernel, None, is_tilted=False), Design(inputs, InputTransforms(), method.trend)
    return Chain(prior, first_state(prior), {"": design}, MarginalLikelihood(outputs, NO_WARP, design, None), rng)


def test_the_chain_samples_the_posterior(rng):
    """One scale, whose posterior is found by integrating the normal density over the trend and the amplitude."""
    method, inputs = normal_method(1), np.linspace(-2, 2, 6)[:, None]
    kernel, outputs = GivenKernel(ot.MaternModel([1.0], 1.5), method.domain), np.sin(2 * inputs)
    trends, amplitudes = np.sinh(np.linspace(-10, 10, 600))[:, None], np.exp(np.linspace(-3, 8, 120))

    def log_posterior(parameter):
        covariance = np.array(kernel.model([parameter]).discretize(ot.Sample(inputs)))
        laws = (stats.multivariate_normal(cov=amplitude**2 * covariance) for amplitude in amplitudes)
        evidence = special.logsumexp([law.logpdf(outputs.T - trends) for law in laws], b=np.hypot(1, trends.T))
        return evidence + stats.norm.logpdf(parameter, scale=np.hypot(1.2, 1.2))

    grid = np.linspace(-8, 2, 26)
    weights = special.softmax([log_posterior(parameter) for parameter in grid])
    chain = chain_of(kernel, method, inputs, outputs, rng)
    draws = np.array([chain.sweep().state.parameters[0] for _ in range(3000)])
    assert draws.mean() == pytest.approx(weights @ grid, abs=0.1)
    assert draws.var() == pytest.approx(weights @ (grid - weights @ grid) ** 2, rel=0.2)


def test_a_power_law_takes_the_logarithm_and_a_plane_does_not(rng):
    method, inputs = normal_method(), rng.standard_normal((15, 2))
    process = Process(Design(inputs, InputTransforms(), method.trend), method.kernels[0], np.zeros(2), Noise(1e-8))
    cells = MarginalLikelihood(
        np.column_stack([np.exp(inputs @ [1, 2]), 20 + inputs @ [1, 2]]), ALL_WARPS, process.design, None
    )
    assert cells.draw(process, None).warp.names() == ["logarithm", "plain"]


def test_every_active_parameter_of_a_given_model_is_sampled(rng):
    """The coordinates of a latent variable model start at 0 or may be negative."""
    latent = ot.LatentVariableModel(3, 2)
    latent.setLatentVariables([0.5, -0.5, 0.0])
    model = ot.ProductCovarianceModel([ot.MaternModel([1.0], 2.5), latent])
    method, inputs = normal_method(), np.column_stack([rng.standard_normal(15), np.arange(15) % 3])
    kernel = GivenKernel(model, method.domain)
    chain = chain_of(kernel, method, inputs, np.sin(inputs[:, :1]) + (inputs[:, 1:] == 1), rng)
    draws = np.array([kernel.model(chain.sweep().state.parameters).getFullParameter() for _ in range(30)])
    names = np.array(model.getFullParameterDescription())
    active = set(names[list(model.getActiveParameter())]) - {"amplitude_0"}
    assert len(active) >= 4 and set(names[np.ptp(draws, axis=0) > 0]) == active
