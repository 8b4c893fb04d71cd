"""Which side of a cut a run falls on: the sign of a latent process, by expectation propagation (Minka, 2001)."""

from dataclasses import dataclass

import numpy as np
import openturns as ot
from scipy.linalg import lapack
from scipy.optimize import minimize
from scipy.special import erfcx, log_ndtr

from otrmquantile._core.arrays import Array, Mask
from otrmquantile._sur.basics.domain import Domain
from otrmquantile._sur.surrogate.correlations import Family
from otrmquantile._sur.surrogate.input_transforms import input_candidates
from otrmquantile._sur.surrogate.kernels import DefaultKernel
from otrmquantile._sur.surrogate.noise import Noise, Role
from otrmquantile._sur.surrogate.process import Design, Process
from otrmquantile._sur.surrogate.trend import Trend

_SLACK = 1e-5  # a variance, by which the boundary may be rough
_ROUNDS, _ITERATIONS = 3, 4  # of the sites, and of the scales in each: signs say too little to need more
_SWEEPS, _DAMPING = 16, 0.5  # updating all the sites at once oscillates unless it is damped
_BOUND = 6.0  # on the logarithms of the scales: five standard deviations of their prior


@dataclass(frozen=True, eq=False)
class Classifier:
    """Positive where the output is above the cut. Each sign is replaced by a noisy output, its *site*."""

    process: Process
    sites: Array  # (runs, 1)

    @staticmethod
    def fitted(domain: Domain, inputs: Array, is_above: Mask) -> "Classifier":
        """The classifier of inputs (runs, inputs) and their sides.

        Inputs that may be categorical are read as categories or as numbers, whichever predicts the signs better.
        """
        signs = np.where(is_above, 1.0, -1.0)
        design = Design(inputs, input_candidates(domain, inputs)[:2][-1], Trend(ot.Basis(), domain))
        readings = (False, True) if domain.spacings.any() else (False,)
        fits = [_fitted(design, DefaultKernel(Family(2.5, False), domain, each), signs) for each in readings]
        return max(fits, key=lambda classifier: log_ndtr(signs * classifier.leave_one_out_scores()).sum())

    def leave_one_out_scores(self) -> Array:
        """For each run, the normal score of its being above the cut, as the other runs predict it."""
        errors, deviations = self.process.leave_one_out(self.sites)
        return (self.sites - errors)[:, 0] / np.sqrt(np.maximum(deviations**2 - self.process.noise.errors, _SLACK))

    def predict(self, points: Array) -> tuple[Array, Array]:
        """The latent mean and standard deviation at each point."""
        means, deviations = self.process.predict(points, self.sites)
        return means[0], deviations

    def with_pending_runs(self, points: Array) -> "Classifier":
        """The classifier as if the latent process had been seen to equal its mean there."""
        process = self.process.with_runs_at(points)
        return Classifier(process, np.vstack([self.sites, self.predict(points)[0][:, None]]))


def _fitted(design: Design, kernel: DefaultKernel, signs: Array) -> Classifier:
    """The classifier of one kernel. The sites and the scales are improved in turn."""
    readings = np.zeros(len(kernel.categorical))

    def process_at(logarithms: Array, variances: Array) -> Process:
        noise = Noise(_SLACK, Role.NUGGET, errors=variances)
        return Process(design, kernel, np.append(logarithms, readings), noise).at_rest()

    def cost(logarithms: Array, sites: Array, variances: Array) -> float:
        """With the sites held, the Gaussian likelihood has the gradient of the true one."""
        process = process_at(logarithms, variances)
        misfit = process.log_determinant + np.sum(process.residuals(sites[:, None]) ** 2)
        return float(misfit / 2 - kernel.log_prior(process.parameters))

    def improved(logarithms: Array, sites: tuple[Array, Array]) -> tuple[Array, Array]:
        covariance = kernel.among(np.append(logarithms, readings), design.points)[0]
        return _propagated(covariance + _SLACK * np.eye(len(signs)), signs, *sites)

    logarithms = np.zeros(kernel.is_scale.sum())
    sites = signs, np.ones(len(signs))
    options = {"eps": 1e-3, "maxiter": _ITERATIONS, "maxls": 6, "gtol": 0.1, "ftol": 1e-4}
    for _ in range(_ROUNDS):
        sites = improved(logarithms, sites)
        bounds = [(-_BOUND, _BOUND)] * len(logarithms)
        logarithms = minimize(cost, logarithms, sites, "L-BFGS-B", bounds=bounds, options=options).x
    outputs, variances = improved(logarithms, sites)
    return Classifier(process_at(logarithms, variances), outputs[:, None])


def _propagated(covariance: Array, signs: Array, sites: Array, variances: Array) -> tuple[Array, Array]:
    """Each sign becomes the noisy output that says as much, given the other runs: return these and their variances."""
    precisions = 1 / variances
    weighted = precisions * sites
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
    return weighted / precisions, 1 / precisions
