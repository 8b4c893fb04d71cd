"""The doubt as to where a regime ends, as a doubt on the probability below the quantile."""

import numpy as np
from scipy.special import ndtr

from otrmquantile._core.arrays import Array
from otrmquantile._sur.population.paths import centred_paths
from otrmquantile._sur.population.population import Population
from otrmquantile._sur.surrogate.process import FAR, Fence, Surrogate

_POINTS, _PATHS = 300, 200


class Boundary:
    """Points that may lie on either side of a fence, and for which that decides their side of the quantile."""

    def __init__(
        self, surrogate: Surrogate, fence: Fence, population: Population, level: float, rng: np.random.Generator
    ) -> None:
        self._classifier = fence.classifier
        latent, spread = fence.classifier.predict(population.points)
        scores = np.abs(latent) / np.maximum(spread, 1e-12)
        mean, deviation = surrogate.predict_within(population.points)
        quantile, own = population.mean_quantile(level), surrogate.runs.outputs
        quantile = quantile if abs(quantile) < FAR else float(np.clip(quantile, own.min(), own.max()))
        matters = ndtr((fence.side * (quantile - mean) + 1e-9) / (deviation + 1e-12))
        cumulated = np.cumsum(population.weights * matters * ndtr(-scores) + 1e-300)
        rows = np.searchsorted(cumulated, (np.arange(_POINTS) + rng.random()) / _POINTS * cumulated[-1])
        rows, counts = np.unique(rows, return_counts=True)
        self.points = population.points[rows]
        weights = counts * cumulated[-1] / _POINTS / ndtr(-np.minimum(scores[rows], 3.0))
        paths = latent[rows] + centred_paths(fence.classifier, self.points, _PATHS, rng)
        self.variance = float(np.mean((((paths > 0).astype(float) - (latent[rows] > 0)) @ weights) ** 2))
        self._sensitivities = weights * np.exp(-(scores[rows] ** 2) / 2) / np.maximum(spread[rows], 1e-12)

    def gains(self, candidates: Array) -> Array:
        """The fall in that variance, to first order. A sign says most where it is least sure."""
        latent, spread = self._classifier.predict(candidates)
        slopes = self._classifier.slopes_at(self.points)(candidates)
        return (slopes @ self._sensitivities) ** 2 * np.exp(-0.4 * (latent / np.maximum(spread, 1e-12)) ** 2)


def shifts(boundaries: list[Boundary], population: Population, level: float, scores: Array) -> Array:
    """How far the quantile moves down and up, as that probability errs by so many standard deviations."""
    if not boundaries:
        return np.zeros((len(scores), 2))
    order, deviation = np.argsort(population.mean), np.sqrt(sum(boundary.variance for boundary in boundaries))
    levels = level + deviation * np.append(np.outer(scores, [-1, 1]), 0)
    values = population.mean[order[np.searchsorted(np.cumsum(population.weights[order])[:-1], levels)]]
    return np.abs(values[:-1] - values[-1]).reshape(-1, 2)
