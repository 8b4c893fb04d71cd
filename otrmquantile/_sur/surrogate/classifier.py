"""Which side of a cut a run falls on: the sign of a latent process, by expectation propagation (Minka, 2001)."""

from dataclasses import replace

import numpy as np
import openturns as ot
from scipy.linalg import lapack
from scipy.special import erfcx

from otrmquantile._core.arrays import Array, Mask
from otrmquantile._sur.space import InputSpace
from otrmquantile._sur.surrogate.fitting import Posterior
from otrmquantile._sur.surrogate.kernels import Kernel
from otrmquantile._sur.surrogate.process import Observations, Surrogate
from otrmquantile._sur.surrogate.scales import input_candidates
from otrmquantile._sur.surrogate.trend import Trend

_SLACK = 1e-5  # a variance, by which the boundary may be rough
_ROUNDS, _SWEEPS, _DAMPING = 3, 16, 0.5


def classifier(space: InputSpace, inputs: Array, is_above: Mask) -> Surrogate:
    model = ot.MaternModel([1.0] * space.law.dimension, 2.5)
    model.setNuggetFactor(_SLACK)
    model.setActiveParameter(list(range(space.law.dimension)))
    kernel, signs = Kernel(model, space), np.where(is_above, 1.0, -1.0)
    runs = Observations(
        inputs,
        signs,
        0.0,
        1.0,
        Trend(ot.Basis(), space),
        input_candidates(space, inputs)[:2][-1],
        doubts=np.ones(len(signs)),
    )
    logarithms = np.zeros(len(kernel.is_scale))
    for _ in range(_ROUNDS):
        # With the sites held, the Gaussian likelihood has the gradient of the true one.
        runs = _with_sites(runs, kernel.model(logarithms, 1.0), signs)
        logarithms = Posterior(kernel, runs, 0.0).descend(logarithms, 4)
    fitted = kernel.model(logarithms, 1.0)
    return Surrogate(_with_sites(runs, fitted, signs), fitted, 0.0, factor=1.0)


def _with_sites(runs: Observations, model: ot.CovarianceModel, signs: Array) -> Observations:
    """Each sign becomes the noisy output that says as much, given the other runs."""
    covariance = np.array(model.discretize(runs.design))
    precisions: Array = 1 / np.asarray(runs.doubts)
    weighted = precisions * runs.outputs
    for _ in range(_SWEEPS):
        root = lapack.dtrtri(np.linalg.cholesky(covariance + np.diag(1 / precisions)), lower=True)[0]
        diagonal, outputs = np.sum(root**2, axis=0), weighted / precisions
        mean = outputs - root.T @ (root @ outputs) / diagonal
        deviation = np.sqrt(np.maximum(1 / diagonal - 1 / precisions, _SLACK))
        score = np.clip(signs * mean / deviation, -30, 30)
        hazard = np.sqrt(2 / np.pi) / erfcx(-score / np.sqrt(2))
        shrinking = hazard * (score + hazard)
        precision = np.maximum(shrinking / (1 - shrinking) / deviation**2, 1e-4)
        weighted += _DAMPING * (precision * (mean + signs * deviation / (score + hazard)) - weighted)
        precisions += _DAMPING * (precision - precisions)
    return replace(runs, outputs=weighted / precisions, doubts=1 / precisions)
