"""The linearized criterion, summed over a sample of the cells."""

import numpy as np

from otrmquantile._core.arrays import Array, Indices
from otrmquantile._core.sobol import SobolScores
from otrmquantile._sur.criteria.search import allowed
from otrmquantile._sur.fields.columns import Columns
from otrmquantile._sur.fields.fitting import FieldFit
from otrmquantile._sur.inference.checks import LEAST_SCORE
from otrmquantile._sur.population.population import tail_of
from otrmquantile._sur.runs import Runs
from otrmquantile._sur.surrogate.process import Surrogate

_CONTOUR, _CANDIDATES, _OWN_SHARE = 24, 192, 0.022


class Sampled:
    """A population as one group sees it. The last score of each point is the Z of m + s Z."""

    def __init__(self, process: Surrogate, points: Array, scores: Array) -> None:
        self._weights = np.vstack(
            [process.weights_at(part) for part in np.array_split(points, -(-len(points) // 4096))]
        )
        self._process, self._points, self._covariance = process, points, np.empty((0, 0))
        self._noise = process.predict(points)[1] * scores
        self.size = len(points)

    def outcomes(self, columns: Array, deviations: Array, size: int | None = None) -> Array:
        """A row for each column, on the first points."""
        return np.column_stack([columns.T, deviations]) @ np.column_stack([self._weights[:size], self._noise[:size]]).T

    def mean_covariances(self, rows: Indices, among: int) -> Array:
        """For each set of the first points. With many sets, it is cheaper to know that of all these points."""
        if len(self._covariance) != among and rows.size >= among:
            self._covariance = self._process.covariance(self._points[:among])
        if len(self._covariance) != among:
            return np.array([self._process.covariance(self._points[own]).mean() for own in rows])
        return np.asarray(self._covariance[rows[:, :, None], rows[:, None, :]].mean(axis=(1, 2)))


def population(fit: FieldFit, size: int, rng: np.random.Generator) -> tuple[Array, Array]:
    scores = SobolScores(fit.space.law.dimension + 1, rng).draw(size)
    return fit.space.law.from_scores(scores[:, :-1]), scores[:, -1]


def size_for(levels: Array) -> int:
    """Of a population that has a contour's worth of points beyond each level."""
    return max(2048, 2 ** int(np.ceil(np.log2(16 / min(map(tail_of, levels))))))


def contours(outcomes: Array, level: float, size: int) -> tuple[Indices, Array]:
    """For each row, the points whose outcomes are nearest to its quantile in rank, and those outcomes in order."""
    first = int(np.clip(level * outcomes.shape[1] - size / 2, 0, outcomes.shape[1] - size))
    rows = np.argpartition(outcomes, first, axis=1)[:, first:]
    rows = np.take_along_axis(
        rows, np.argpartition(np.take_along_axis(outcomes, rows, 1), size - 1, axis=1)[:, :size], 1
    )
    return rows, np.sort(np.take_along_axis(outcomes, rows, 1), axis=1)


class FieldSearch:
    def __init__(self, fit: FieldFit, runs: Runs, components: int, rng: np.random.Generator) -> None:
        self._fit, self._rng = fit, rng
        self._points, scores = population(fit, size_for(fit.levels), rng)
        self._terms: list[tuple[Surrogate, Indices, Array]] = []  # a group, its columns' contours, and their weights
        samples = [
            (fit.columns(cells, level), cells, level)
            for cells, level in zip(fit.sampled_cells(rng), fit.levels, strict=True)
            if len(cells)
        ]
        for index, group in enumerate(fit.groups):
            if any((columns.group == index).any() for columns, *_ in samples):
                believer = group.believing(runs.inputs[~runs.done])
                sampled = Sampled(group, self._points, scores)
                parts = [self._contours(sampled, index, *sample, components) for sample in samples]
                self._terms.append((believer, *map(np.concatenate, zip(*parts, strict=True))))  # type: ignore[arg-type]

    def _contours(
        self, sampled: Sampled, group: int, columns: Columns, cells: Indices, level: float, components: int
    ) -> tuple[Indices, Array]:
        own, process = columns.group == group, self._fit.groups[group]
        deviations = columns.kappa * np.sqrt(process.factors_of(columns.reduced))
        rows, outcomes = contours(sampled.outcomes(columns.reduced[:, own], deviations[own]), level, _CONTOUR)
        quantiles = np.zeros(len(own))
        quantiles[own] = outcomes.mean(axis=1)
        # In the user's units, where a cell that is surely dry has no error.
        step = 2 * np.sqrt(np.mean(process.leave_one_out()[1] ** 2)) * deviations
        ends = columns.in_user_units(quantiles + np.outer([-1, 1], step.clip(1e-9, 0.5))).clip(
            columns.least, columns.greatest + np.ptp(columns.outputs, axis=0)
        )
        slopes = (ends[1] - ends[0]) / step.clip(1e-9, 0.5) / _scales(columns, cells % components)
        # What cannot be predicted would draw every run to itself.
        return rows, ((slopes * deviations) ** 2 * np.where(columns.score > LEAST_SCORE, 1, 1e-3))[own]

    def gains(self, candidates: Array) -> Array:
        gains = np.zeros(len(candidates))
        for process, rows, weights in self._terms:
            distinct, places = np.unique(rows, return_inverse=True)
            slopes = process.slopes_at(self._points[distinct])(candidates)[:, places.reshape(rows.shape)]
            gains += (slopes.mean(axis=2) ** 2 + _OWN_SHARE * np.mean(slopes**2, axis=2)) @ weights
        return gains

    def best(self, runs: Runs, repeats: bool) -> Array | None:
        """None if the criterion tells no candidate from another."""
        merits = np.zeros(len(self._points))
        for process, rows, weights in self._terms:
            distinct = np.unique(rows)
            variances = np.bincount(rows.ravel(), np.repeat(weights, rows.shape[1]))[distinct]
            merits[distinct] += variances * process.predict(self._points[distinct])[1] ** 2
        rows = np.flatnonzero((merits > 0) & allowed(self._fit.space, self._points, runs, repeats))
        candidates = self._points[
            rows[np.argsort(np.log(merits[rows]) + self._rng.gumbel(size=len(rows)))[-_CANDIDATES:]]
        ]
        return candidates[self.gains(candidates).argmax()] if len(candidates) else None


def _scales(columns: Columns, components: Indices) -> Array:
    """The cells of one component share the root mean square of their spreads, so that units do not count."""
    low, high = np.quantile(columns.outputs, [0.1, 0.9], axis=0)
    spreads = np.where(high > low, high - low, columns.greatest - columns.least)
    _, which = np.unique(components, return_inverse=True)
    largest = np.zeros(which.max() + 1)
    np.maximum.at(largest, which, spreads)
    return largest[which] * np.sqrt(np.bincount(which, (spreads / largest[which]) ** 2) / np.bincount(which))[which]
