"""The uncertainty of where a regime ends, as an error of the probability below a threshold."""

import numpy as np
from scipy.special import ndtr

from otrmquantile._core.arrays import Array
from otrmquantile._sur.population.population import Population
from otrmquantile._sur.surrogate.draw import PosteriorDraw
from otrmquantile._sur.surrogate.paths import centred_paths
from otrmquantile._sur.surrogate.regimes import Border, Regime

_POINTS, _PATHS = 300, 200  # enough for a variance within a tenth
_GREATEST_SCORE = 3.0  # a point that is surer of its side is drawn by luck, and must not weigh the more for it
_SIGN_INFORMATION = 0.4  # what a sign says of a normal variable falls nearly as exp(-0.4 z^2)
_MARGIN = 1.3  # on the error: the classifier's scales are fitted to few signs, and taken as known


class Boundary:
    """Points that may lie on either side of a border, and for which that decides their side of a threshold.

    ``whole`` is the population of all the regimes. ``threshold`` is warped, as the posterior draw's outputs are.
    """

    def __init__(
        self, border: Border, whole: Population, draw: PosteriorDraw, threshold: float, rng: np.random.Generator
    ) -> None:
        self._classifier = border.classifier
        latent, spread = self._classifier.predict(whole.points)
        scores = np.abs(latent) / np.maximum(spread, 1e-12)
        (mean,), (deviation,) = draw.predict(whole.points)
        matters = ndtr((border.side * (threshold - mean) + 1e-9) / (deviation + 1e-12))
        cumulated = np.cumsum(whole.masses * matters * ndtr(-scores) + 1e-300)
        rows = np.searchsorted(cumulated, (np.arange(_POINTS) + rng.random()) / _POINTS * cumulated[-1])
        rows, counts = np.unique(rows, return_counts=True)
        self.points = whole.points[rows]
        weights = counts * cumulated[-1] / _POINTS / ndtr(-np.minimum(scores[rows], _GREATEST_SCORE))
        paths = latent[rows] + centred_paths(self._classifier.process, self.points, _PATHS, rng)
        self.variance = float(np.mean((((paths > 0).astype(float) - (latent[rows] > 0)) @ weights) ** 2))
        self._sensitivities = weights * np.exp(-(scores[rows] ** 2) / 2) / np.maximum(spread[rows], 1e-12)

    def gains(self, candidates: Array) -> Array:
        """The fall in the variance, to first order. A sign says most where it is least sure."""
        latent, spread = self._classifier.predict(candidates)
        slopes = self._classifier.process.slopes_at(self.points)(candidates)
        scores = latent / np.maximum(spread, 1e-12)
        return (slopes @ self._sensitivities) ** 2 * np.exp(-_SIGN_INFORMATION * scores**2)


def border_error(
    regime: Regime, whole: Population, draw: PosteriorDraw, rng: np.random.Generator, threshold: float
) -> float:
    """The standard error of the probability below a warped threshold, from all the borders of a regime."""
    variance = sum(Boundary(border, whole, draw, threshold, rng).variance for border in regime.borders)
    return float(_MARGIN * np.sqrt(variance))
