"""The criterion of Labopin-Richard's poster, by conditional simulation."""

import numpy as np
from numpy.polynomial.hermite_e import hermegauss

from otrmquantile._core.arrays import Array
from otrmquantile._sur.criteria.base import Criterion, Lines
from otrmquantile._sur.inference.contours import Contours
from otrmquantile._sur.surrogate.paths import centred_paths

# Conditional paths, and the Gauss-Hermite nodes over which the new run's output is integrated.
_PATHS, _OUTCOMES = 128, 3


class Simulation(Criterion):
    """Minus the variance that the quantile of the process itself is expected to keep after the run."""

    population_size = 2048
    candidates = 100

    def __init__(self, contours: Contours, weights: Array, rng: np.random.Generator) -> None:
        self._draw = contours.draw
        self._rng = rng
        self._lines = Lines(contours, most=700)
        self._points = contours.population.points[self._lines.rows]

    def gains(self, candidates: Array) -> Array:
        """By candidate. The paths are drawn jointly at the undecided points and at the candidates."""
        process, amplitude, lines = self._draw.process, self._draw.amplitudes[0], self._lines
        # One set of paths serves every candidate, so that their differences are not drowned in noise.
        joint = centred_paths(process, np.vstack([self._points, candidates]), _PATHS, self._rng)
        paths, outputs = lines.intercepts + amplitude * joint[:, : len(self._points)], joint[:, len(self._points) :]
        noise = process.fresh_noise_at(candidates)
        outputs = outputs + np.sqrt(noise) * self._rng.standard_normal((_PATHS, 1))
        deviations = np.sqrt(process.predict(candidates, self._draw.outputs)[1] ** 2 + noise)
        drawn = outputs / np.where(deviations > 0, deviations, np.inf)
        pairs = zip(lines.slopes(candidates), drawn.T, strict=True)
        return -np.array([remaining_variance(paths, slopes, z, lines.below) for slopes, z in pairs])


def remaining_variance(paths: Array, slopes: Array, drawn: Array, below: int) -> float:
    """``drawn`` is each path's own standardised output at the candidate; kriging moves it to each outcome."""
    outcomes, weights = hermegauss(_OUTCOMES)
    updated = paths + (outcomes[:, None] - drawn)[..., None] * slopes
    quantiles = np.partition(updated, below, axis=-1)[..., below]
    return float(np.average(quantiles.var(axis=1), weights=weights))
