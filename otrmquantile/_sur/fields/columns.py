"""Some cells' outputs, each on the scale and in the group that predict it best near one level."""

from contextlib import suppress
from typing import Any

import numpy as np
from scipy.optimize import nnls

from otrmquantile._core.arrays import Array
from otrmquantile._sur.surrogate.calibration import local_scores
from otrmquantile._sur.surrogate.cuts import have_wild_runs
from otrmquantile._sur.surrogate.process import Surrogate
from otrmquantile._sur.surrogate.scales import CAP, LOGARITHM, PLAIN, ROOT, Scale

_MARGIN = 2.0  # by which a scale must beat the plain one


def run_quantiles(outputs: Array, masses: Array, levels: Array, steps: Any = 0) -> Array:
    """By level and column, if each run stood for its mass. The masses and levels may differ by column; NaN has none.

    The steps move from there by whole runs.
    """
    order = np.argsort(outputs, axis=0)
    ordered, weights = (np.take_along_axis(x, order, axis=0) for x in (outputs, np.where(np.isnan(outputs), 0, masses)))
    cumulated = np.cumsum(weights, axis=0)
    rows = [np.sum(cumulated < np.clip(level, 1e-15, 1 - 1e-12) * cumulated[-1], axis=0) for level in levels]
    last = np.maximum(np.sum(~np.isnan(outputs), axis=0) - 1, 0)
    return np.take_along_axis(ordered, (np.array(rows) + steps).clip(0, last), axis=0)


class Columns:
    """A column is a cell. ``reduced`` is what the process sees: continued below a floor, scaled, standardised."""

    def __init__(
        self,
        outputs: Array,
        level: float,
        masses: Array,
        common: Surrogate,
        groups: list[Surrogate],
        chooses_scales: bool,
    ) -> None:
        self.outputs, self.is_incomplete = outputs, np.isnan(outputs).any(axis=0)
        complete = np.where(self.is_incomplete, 0.0, outputs)
        self.least, self.greatest = complete.min(axis=0), complete.max(axis=0)
        self.varies, self.is_wild = self.least < self.greatest, have_wild_runs(complete)
        on_floor, on_ceiling = (complete == extreme for extreme in (self.least, self.greatest))
        self.floor = np.where(on_floor.sum(axis=0) > 1, self.least, -np.inf)
        self.ceiling = np.where(on_ceiling.sum(axis=0) > 1, self.greatest, np.inf)
        sides = np.where(self.varies & chooses_scales, 1 * (complete == self.ceiling) - (complete == self.floor), 0)
        latent = _continued(complete, sides, common)

        centre = run_quantiles(latent, masses[:, None], np.array([level]))[0]
        width = run_quantiles(np.abs(latent - centre), masses[:, None], np.array([0.5]))[0]
        # Half of the runs around the quantile, but no continued one while there are others.
        nearness = np.abs(np.argsort(np.argsort(latent, axis=0), axis=0) - np.sum(latent < centre, axis=0)) + len(
            latent
        ) * (sides != 0)
        self._window = nearness <= np.minimum(
            np.median(nearness, axis=0), np.maximum(len(latent) - 1, nearness.min(axis=0))
        )
        window = np.where(self._window, latent, np.nan)
        bounded = latent.clip(np.nanmin(window, axis=0), np.nanmax(window, axis=0))

        middle, one_sign = np.median(latent, axis=0), (latent > 0).all(axis=0) | (latent < 0).all(axis=0)
        options: list[tuple[Scale, Any]] = [(Scale(), np.full(len(centre), True))]
        if chooses_scales:
            options += [(Scale(name, 0.0, np.where(one_sign, middle, 1.0)), one_sign) for name in (ROOT, LOGARITHM)]
            options += [(Scale(CAP, centre, np.where(width > 0, width, 1.0)), width > 0)]
        self._scales = [scale for scale, _ in options]
        with np.errstate(all="ignore"):  # of the columns that a scale does not suit
            trials = [self._trial(scale, latent, bounded, common, groups) for scale in self._scales]
        scores = [
            np.where(suits & np.isfinite(trial[0]), trial[0] - _MARGIN * (scale.name != PLAIN), -np.inf)
            for trial, (scale, suits) in zip(trials, options, strict=True)
        ]
        self.choice = np.argmax(scores, axis=0)
        _, self.group, self.reduced, self._offset, self._unit, errors, deviations = (
            np.choose(self.choice, x) for x in zip(*trials, strict=True)
        )

        # One imaginary run with a residual of 1, as for a single output.
        self.residuals = errors / deviations
        self.witnesses = self._window.sum(axis=0)
        self.kappa = np.sqrt((np.sum(self._window * self.residuals**2, axis=0) + 1) / (self.witnesses + 1))
        self.score = np.where(self.varies, np.where(self.is_wild, 0.0, _score(self.reduced, errors)), np.nan)

    @staticmethod
    def _trial(
        scale: Scale, latent: Array, bounded: Array, common: Surrogate, groups: list[Surrogate]
    ) -> tuple[Array, ...]:
        scaled = scale(latent)
        offset = np.median(scaled, axis=0) * common.runs.trend.has_constant
        largest = np.abs(scaled - offset).max(axis=0)
        unit = np.where(largest > 0, largest * np.maximum(np.std((scaled - offset) / largest, axis=0), 1e-3), 1.0)
        reduced = np.nan_to_num((scaled - offset) / unit)
        group = np.argmin([each.misfits_of(reduced) for each in groups], axis=0)
        errors, deviations = np.empty((2, *reduced.shape))
        for index in np.unique(group):
            errors[:, group == index], deviations[:, group == index] = groups[index].leave_one_out_of(
                reduced[:, group == index]
            )
        score = local_scores(
            errors, deviations, (scaled - scale(bounded)) / unit, scale.log_slope(latent) - np.log(unit)
        )
        return score.sum(axis=0), group, reduced, offset, unit, errors, deviations

    def in_user_units(self, reduced: Array) -> Array:
        """The last axis is the column."""
        scaled = self._offset + self._unit * reduced
        values = np.choose(self.choice, [scale.inverse(scaled) for scale in self._scales])
        return np.where(self.varies, values.clip(self.floor, self.ceiling), self.least)

    @property
    def scale_names(self) -> list[str]:
        return [self._scales[choice].name for choice in self.choice]


def _score(outputs: Array, errors: Array) -> Array:
    """Q2, with the outermost run of each side drawn in to the next: how far out it lies moves no quantile."""
    low, high = np.sort(outputs, axis=0)[[1, -2]]
    low, high = np.where(low < high, [low, high], [[-np.inf], [np.inf]])
    bounded = outputs.clip(low, high)
    return 1 - np.mean((bounded - (outputs - errors).clip(low, high)) ** 2, axis=0) / np.maximum(
        bounded.var(axis=0), 1e-300
    )


def _continued(outputs: Array, sides: Array, process: Surrogate) -> Array:
    """A run on a floor or a ceiling only bounds a smooth function: take the most probable values beyond it."""
    latent, whitening = outputs.copy(), process.regressed(np.eye(len(outputs)))[1]
    for column in np.flatnonzero(sides.any(axis=0) & (sides == 0).any(axis=0)):
        rows, size = np.flatnonzero(sides[:, column]), np.ptp(outputs[:, column])
        signs = sides[rows, column]
        with suppress(RuntimeError):  # no convergence: they stay as they are
            depths = nnls(whitening[:, rows] * signs, -whitening @ (outputs[:, column] / size))[0]
            latent[rows, column] += size * signs * depths
    return latent
