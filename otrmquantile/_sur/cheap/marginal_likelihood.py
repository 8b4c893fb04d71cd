"""The likelihood of the costly outputs, when the cheap ones may be a function of their trend."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from otrmquantile._core.arrays import Array, Indices
from otrmquantile._sur.cheap.draw import Line, TrendedDraw
from otrmquantile._sur.cheap.posterior import CheapPosterior, predicted
from otrmquantile._sur.surrogate.draw import PosteriorDraw
from otrmquantile._sur.surrogate.marginal_likelihood import Guess, MarginalLikelihood, Warped
from otrmquantile._sur.surrogate.process import Design, Process
from otrmquantile._sur.surrogate.warps import WarpGrid

_CUT_OFF = 0.02  # the prior odds of a warp that has an end among the cheap runs, which say that the output goes on
_LINE_PRIORS = np.array([0.75, 0.25])  # of a proportion, and of a line whose intercept has been fitted to the runs too
_STEP = 1e-6  # of the range of the runs, for the slope of a warp


def trended_marginal_likelihood(
    cheap: CheapPosterior, cells: Indices, values: Array, grid: WarpGrid, design: Design, guess: Guess
) -> MarginalLikelihood:
    if guess is None:  # the outputs are to be taken as they are
        return MarginalLikelihood(values, grid, design, guess)
    return TrendedMarginalLikelihood(values, grid, design, guess, cheap, cells)


class _Regression(NamedTuple):
    """Of the warped costly outputs on the warped cheap ones, by line, warp and cell."""

    rhos: Array
    errors: Array  # their standard errors
    log_shares: Array  # of the prior, the part that the runs leave: Occam's factor
    with_trend: Array  # the log-likelihoods, with rho integrated out
    without: Array  # by warp and cell


class _Choice(NamedTuple):
    """A trend for each cell."""

    places: tuple[Indices, Indices, Indices]  # its line, its warp and itself
    rhos: Array
    log_shares: Array


class TrendedMarginalLikelihood(MarginalLikelihood):
    """The factor rho of the cheap output is as likely to be zero as not, so a useless cheap model drops out.

    Otherwise it has a standard normal prior, in units of the spreads of both outputs, and Laplace's method integrates
    it out. Each warp has two lines to choose from, both fitted where that warp is steep.
    """

    def __init__(
        self,
        outputs: Array,
        grid: WarpGrid,
        design: Design,
        guess: Callable[[], Process],
        cheap: CheapPosterior,
        cells: Indices,
    ) -> None:
        super().__init__(outputs, grid, design, guess)
        self._cheap_draws = cheap.draws(cells)
        at_runs = predicted(self._cheap_draws[0], design.inputs[self._has_value])[0].mean(axis=0)
        costly, step = self._outputs[:, None], _STEP * np.ptp(self._outputs, axis=0)
        slopes = self._warps.extended(costly + step) - self._warps.extended(costly - step)
        weights = slopes**2 * (self._sides == 0)[:, None] + np.finfo(float).tiny
        self._lines = Line.candidates(at_runs[:, None], costly, weights)
        self._trends = self._warps.extended(self._lines(at_runs[:, None, None]))  # (runs, lines, warps, cells)
        self._counted_trends = self._trends[self.rows[self._has_value]]
        self._spreads = self._counted_trends.std(axis=0)
        is_whole = self._warps.reaches(self._lines(cheap.extremes[:, None, None, cells])).all(axis=0)
        self._log_odds = np.log(np.where(is_whole, 1, _CUT_OFF) * _LINE_PRIORS[:, None, None])

    def log_posteriors(self, process: Process) -> Array:
        regression = self._regression(process)
        return self._log_priors + np.logaddexp(np.logaddexp(*regression.with_trend), regression.without)

    def drawn_outputs(self, process: Process, rng: np.random.Generator) -> Warped:
        warps = self.drawn_warps(process, rng)
        columns, log_priors, roundings = self.with_warps(warps)
        places, rhos, log_shares = self._drawn_trend(process, warps, rng)
        return Warped(columns - rhos * self._counted_trends[(slice(None), *places)], log_priors + log_shares, roundings)

    def _draw_through(
        self, limits: Array, warps: Indices, process: Process, rng: np.random.Generator | None, is_alternative: bool
    ) -> PosteriorDraw:
        places, rhos, _ = self._drawn_trend(process.taking(self.rows[self._has_value]), warps, rng)
        cheap = self._cheap_draws[int(rng.random() * len(self._cheap_draws)) if rng else 0]
        trend = rhos * self._trends[(slice(None), *places)]
        rest = super()._draw_through(limits - trend, warps, process, rng, is_alternative)
        if not rhos.any():
            return rest
        own = {"outputs": rest.outputs + trend, "freedoms": np.maximum(rest.freedoms - (rhos != 0), 1)}
        line = Line(*(part[places] for part in self._lines))
        return TrendedDraw(**vars(rest) | own, cheap=cheap, line=line, rhos=rhos, trend_at_runs=trend)

    def _drawn_trend(self, process: Process, warps: Indices, rng: np.random.Generator | None) -> _Choice:
        """For each cell's warp; with no generator, the most probable. Like cells draw alike."""
        regression, cells = self._regression(process), np.arange(self.count)
        of_line, of_use = rng.logistic(size=2) if rng else (0, 0)
        score = rng.standard_t(max(len(self.rows) - 2, 2)) if rng else 0
        first, second = regression.with_trend[:, warps, cells]
        places = (second > first + of_line).astype(int), warps, cells
        is_used = np.logaddexp(first, second) > regression.without[warps, cells] + of_use
        rhos = regression.rhos[places] + score * regression.errors[places]
        return _Choice(places, np.where(is_used, rhos, 0), np.where(is_used, regression.log_shares[places], 0))

    def _regression(self, process: Process) -> _Regression:
        costly, cheap = (
            process.residuals(columns.reshape(len(columns), -1)).reshape(columns.shape)
            for columns in (self._warped[:, None], self._counted_trends)
        )
        norms = np.sum(cheap**2, axis=0)
        # A rho that takes the last degree of freedom would fit any runs.
        is_usable = (self._spreads > _STEP) & (norms > 0) & (self._freedoms > 1)
        norms, spreads = np.where(is_usable, norms, 1), np.where(is_usable, self._spreads, 1)
        rhos = np.sum(costly * cheap, axis=0) / norms
        squares = np.sum((costly - rhos * cheap) ** 2, axis=0)
        errors = np.sqrt(self._variances(process, squares, self._roundings) / norms)
        log_shares = np.minimum(np.log(errors * spreads), 0) - (rhos * spreads) ** 2 / 2 + self._log_odds
        with_trend, without = (
            self._log_likelihoods(process, each, process.log_determinant, self._roundings)
            for each in (squares, np.sum(costly[:, 0] ** 2, axis=0))
        )
        return _Regression(rhos, errors, log_shares, np.where(is_usable, with_trend + log_shares, -np.inf), without)
