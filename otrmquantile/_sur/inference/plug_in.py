"""The quantile of the most probable posterior draw alone, in the ways that Labopin-Richard and Picheny read it."""

from functools import partial

import numpy as np

from otrmquantile._core.arrays import Array
from otrmquantile._sur.inference.contours import Contours
from otrmquantile._sur.inference.estimator import Estimator
from otrmquantile._sur.inference.intervals import Intervals
from otrmquantile._sur.inference.prediction import Prediction
from otrmquantile._sur.inference.propagation import within
from otrmquantile._sur.inference.quantities import Quantile
from otrmquantile._sur.population.population import Population
from otrmquantile._sur.population.sampler import SLICE
from otrmquantile._sur.surrogate.paths import centred_paths

ESTIMATORS = ("calibrated", "mean", "predictive", "simulation")

_PATH_POINTS, _PATHS = 1500, 200  # the points' covariance is factored, which costs their cube


def plugged_in(name: str, estimator: Estimator, level: float, calibrated: Intervals) -> Intervals:
    """The calibrated intervals of a level's quantile, with the estimate of one of the ``ESTIMATORS``."""
    if name == "calibrated":
        return calibrated
    quantile = estimator.asked(partial(Quantile, level=level), estimator.mode)
    # With no spread to hide its sampling error, it is read on the most points.
    values = estimator.on_many_points(quantile, np.zeros(1), multiplier=0.0 if name == "mean" else 1.0)[0]
    if name == "simulation":
        values = values + _excess_of_paths(estimator, level)
    return calibrated.moved_to(quantile.observed(values, estimator.mode, estimator.regime))


def _excess_of_paths(estimator: Estimator, level: float) -> Array:
    """The mean quantile of conditional paths, less the predictive one. Points far from the contour stay at m."""
    mode, sampler = estimator.mode, estimator.sampler
    population = within(estimator.regime, sampler.population(0, SLICE))
    prediction = Prediction(mode, population)
    rows = Contours(prediction, level, estimator.effort.contour_points).undecided(_PATH_POINTS)
    paths = np.repeat(prediction.means[:1], _PATHS, axis=0)
    paths[:, rows] += mode.amplitudes[0] * centred_paths(mode.process, population.points[rows], _PATHS, sampler.rng)
    of_paths = mode.warp.inverse(population.quantiles(paths, level)[:, None]).mean(axis=0)
    # The paths together are a sample of the predictive law on the same points, so the sampling error cancels.
    together = Population.pooled([population.without_inputs()] * _PATHS)
    return of_paths - mode.warp.inverse(together.quantiles(paths.reshape(1, -1), level))
