"""The quantile of every cell, a tile at a time."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np
from scipy.special import ndtr, stdtrit

from otrmquantile._core.arrays import Array, Indices
from otrmquantile._sur.fields.columns import Columns, run_quantiles
from otrmquantile._sur.fields.fitting import FieldFit
from otrmquantile._sur.fields.search import Sampled, contours, population, size_for
from otrmquantile._sur.inference.bands import SCORES, Bands
from otrmquantile._sur.inference.checks import LEAST_SCORE, uncovered_input
from otrmquantile._sur.isolation import isolated

_TILE, _VALUES_AT_A_TIME = 2048, 2**21
_CONTOUR, _FIRST_POINTS, _BLOCKS = 40, 2048, 8
_TRUSTED_SCORE = 0.8
_COUNTED = {"calibrated": 0.5, "mean": 0.0, "predictive": 1.0}  # the share of the variance that each estimator counts


class FieldFindings:
    def __init__(self, fit: FieldFit, cells: Indices, estimator: str, effort: int, seed: list[int]) -> None:
        """``effort`` is the greatest number of predictions."""
        self.fit, self.runs, self._cells, self._estimator, self._effort, self._seed = (
            fit,
            fit.runs,
            cells,
            estimator,
            effort,
            seed,
        )
        self._uncovered = uncovered_input(fit.space, fit.runs.inputs[~fit.runs.unfinished])
        bands, self.scores, self.doubts = self._estimates(fit.levels)
        self.bands = bands.moved_to(np.sort(bands.values, axis=0))

    @isolated()
    def at_other_level(self, level: float) -> tuple[Bands, list[str]]:
        bands, _, doubts = self._estimates(np.array([level]))
        return bands, doubts

    def remarks(self) -> list[str]:
        return []

    def tiles(self, level: float) -> Iterator[Columns]:
        return (self.fit.columns(cells, level) for cells in np.array_split(self._cells, -(-len(self._cells) // _TILE)))

    def _estimates(self, levels: Array) -> tuple[Bands, Array, list[str]]:
        """Also the least leave-one-out score of each cell over the levels, and the doubts."""
        size = int(
            np.clip(2 ** int(np.log2(self._effort / len(self._cells) / len(levels) + 1)), 2 * size_for(levels), 2**16)
        )
        points, scores = population(self.fit, size, np.random.default_rng(self._seed))
        groups = [Sampled(group, points, scores) for group in self.fit.groups]
        common = Sampled(self.fit.common, points[:_FIRST_POINTS], scores[:_FIRST_POINTS])
        masses = np.transpose([self.fit.nearest_masses(group) for group in self.fit.groups])
        by_level = [
            [self._of_tile(columns, level, groups, common, masses) for columns in self.tiles(level)] for level in levels
        ]
        bands = Bands.joined([Bands.joined([tile[0] for tile in tiles], -1) for tiles in by_level], -2)
        least, is_poor = (
            np.array([np.concatenate([tile[part] for tile in tiles]) for tiles in by_level]) for part in (1, 2)
        )
        doubts = [self._uncovered] if self._uncovered else []
        if poor := np.count_nonzero(is_poor.any(axis=0)):
            doubts.append(
                f"In {poor} of {len(self._cells)} cells ({poor / len(self._cells):.1%}), the surrogate predicts its "
                "own runs badly, or values are wild or missing. Their estimates and intervals are those of the "
                "runs alone: see getLeaveOneOutScore()."
            )
        elif len(self.fit.varying) == 0:
            doubts.append("All the runs gave the same output. The estimates assume that every other input does too.")
        return bands, least.min(axis=0), doubts

    def _of_tile(
        self, columns: Columns, level: float, groups: list[Sampled], common: Sampled, masses: Array
    ) -> tuple[Bands, Array, Array]:
        values, errors = np.zeros((2, len(columns.group)))
        for index in np.unique(columns.group[columns.varies]):
            own, sampled = np.flatnonzero((columns.group == index) & columns.varies), groups[index]
            deviations = columns.kappa * np.sqrt(self.fit.groups[index].factors_of(columns.reduced))
            for part in np.array_split(own, -(-len(own) * sampled.size // _VALUES_AT_A_TIME)):
                values[part], errors[part] = _quantiles(
                    sampled, common, columns.reduced[:, part], deviations[part], level, _COUNTED[self._estimator]
                )
        freedoms, which = np.unique(2 + columns.witnesses, return_inverse=True)
        margins = errors * stdtrit(freedoms, ndtr(SCORES)[:, None])[:, which]
        table = columns.in_user_units(values + np.array([-1, 1])[:, None] * margins[:, None])
        modelled = Bands(columns.in_user_units(values)[None], table[:, :, None])
        return self._checked(modelled, columns, level, masses[:, columns.group])

    def _checked(self, modelled: Bands, columns: Columns, level: float, masses: Array) -> tuple[Bands, Array, Array]:
        """The worse a cell is predicted, the more it is held to what its runs alone say."""
        known = np.where(np.isnan(columns.outputs), 1e-100, masses)
        sizes = known.sum(axis=0) ** 2 / np.sum(known**2, axis=0)  # runs of unequal masses are worth fewer
        shifts = np.outer(SCORES, [-1, 1]).reshape(-1, 1) * np.sqrt(level * (1 - level) / sizes)
        # The output passes from one run's to the next somewhere between them, so an end goes on to the next.
        steps = np.array([0, *[-1, 1] * len(SCORES)])[:, None]
        alone = run_quantiles(columns.outputs, masses, np.vstack([level + 0 * sizes, level + shifts]), steps)
        by_runs = Bands(alone[:1], alone[1:].reshape(len(SCORES), 2, 1, -1))
        is_poor = (columns.score < LEAST_SCORE) | columns.is_incomplete
        is_doubted = (columns.score < _TRUSTED_SCORE) | is_poor
        values = np.where(is_doubted, modelled.values.clip(*by_runs.ends(0.95)), modelled.values)
        # The sign of all the runs holds short of evidence, as for a single output.
        values = np.where((values < 0) & (columns.least >= 0) & (modelled.ends(0.95)[1] >= 0), 0, values)
        doubt = np.nan_to_num((1 - columns.score) / (1 - _TRUSTED_SCORE)) ** 2
        widest = modelled.widened(by_runs.table).table
        with np.errstate(invalid="ignore"):  # an infinite end stays so
            table = np.where(np.isfinite(widest), modelled.table + doubt * (widest - modelled.table), widest)
        table = np.where(is_doubted | bool(self._uncovered), widest, table)
        # An end that would lie beyond the outermost run goes as far again.
        is_open = np.abs(level + shifts - 0.5).reshape(len(SCORES), 2, 1, -1) >= 0.5
        spread = np.array([-1, 1]).reshape(2, 1, 1) * np.abs(by_runs.table - by_runs.table[:, ::-1])
        table = np.where(is_poor, by_runs.table + is_open * spread, table)
        bands = Bands(values, table).moved_to(np.where(is_poor, by_runs.values, values))
        return bands, columns.score, is_poor & ~np.isnan(by_runs.values[0])

    @cached_property
    def _first_columns(self) -> list[Columns]:
        return list(self.tiles(self.fit.levels[0]))

    def predict(self, points: Array) -> Array:
        """A row of cells for each point, in the user's units. NaN for a cell that was missing in some runs."""
        weights, parts = [group.weights_at(points) for group in self.fit.groups], []
        for columns in self._first_columns:
            means = np.empty((len(points), len(columns.group)))
            for index, own in enumerate(weights):
                means[:, columns.group == index] = own @ columns.reduced[:, columns.group == index]
            parts.append(np.where(columns.is_incomplete, np.nan, columns.in_user_units(means)))
        return np.hstack(parts)


def _quantiles(
    sampled: Sampled, common: Sampled, reduced: Array, deviations: Array, level: float, counted: float
) -> tuple[Array, Array]:
    """With their standard errors. ``counted`` is the share of the variance that the estimator counts."""
    outcomes = sampled.outcomes(reduced, np.sqrt(counted) * deviations)
    rank = min(int(level * sampled.size), sampled.size - 1)
    quantiles = np.partition(outcomes, rank, axis=1)[:, rank]

    rows, near = contours(sampled.outcomes(reduced, deviations, _FIRST_POINTS), level, _CONTOUR)
    of_process = deviations**2 * sampled.mean_covariances(rows, _FIRST_POINTS).clip(0)
    # Doubt as to how much of the variance to count, and as to the correlation: that of all cells is a second opinion.
    by_group, by_all = (
        contours(each.outcomes(reduced, 0 * deviations, _FIRST_POINTS), level, _CONTOUR)[1].mean(axis=1)
        for each in (sampled, common)
    )
    of_choices = ((near.mean(axis=1) - by_group) / 3) ** 2 + ((by_all - by_group) / 2) ** 2
    # How much better than random points Sobol' points are depends on the cell: their blocks show it.
    slopes = (near[:, -3] - near[:, 2]) * _FIRST_POINTS / (_CONTOUR - 5)
    shares_below = (outcomes <= quantiles[:, None]).reshape(len(outcomes), _BLOCKS, -1).mean(axis=2)
    of_sampling = slopes**2 * shares_below.var(axis=1, ddof=1) / _BLOCKS
    return quantiles, np.sqrt(of_process + of_choices + of_sampling)
