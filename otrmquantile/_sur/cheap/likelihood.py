"""The likelihood of the costly outputs, when the cheap ones may be a function of their trend."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from otrmquantile._core.arrays import Array, Indices, Mask
from otrmquantile._sur.cheap.member import Line, TrendedMember
from otrmquantile._sur.cheap.posterior import CheapPosterior, predicted
from otrmquantile._sur.surrogate.likelihood import Likelihood, Warped
from otrmquantile._sur.surrogate.member import Member
from otrmquantile._sur.surrogate.outputs import Outputs
from otrmquantile._sur.surrogate.process import Design, Process
from otrmquantile._sur.surrogate.warps import WarpGrid

_CUT_OFF = 0.02  # the prior odds of a warp that has an end among the cheap runs, which say that the output goes on
_STEP = 1e-6  # of the range of the runs, for the slope of a warp


class TrendedOutputs(Outputs):
    """Outputs that have a cheap version."""

    def __init__(self, outputs: Outputs, cheap: CheapPosterior) -> None:
        super().__init__(outputs.runs, outputs.cells, outputs.is_shared, outputs.is_only)
        self.cheap = cheap

    def likelihood(
        self,
        cells: Indices,
        rows: Mask,
        values: Array,
        grid: WarpGrid,
        design: Design,
        guess: Callable[[], Process] | None,
    ) -> Likelihood:
        if guess is None:  # the outputs are to be taken as they are
            return super().likelihood(cells, rows, values, grid, design, guess)
        return TrendedLikelihood(values, grid, design, guess, self.cheap, cells)


class _Regression(NamedTuple):
    """Of the warped costly outputs on the warped cheap ones, by warp and cell."""

    rhos: Array
    errors: Array  # their standard errors
    log_shares: Array  # of the prior of rho, the part that the runs leave: Occam's factor
    with_trend: Array  # the log-likelihoods, with rho integrated out
    without: Array


class TrendedLikelihood(Likelihood):
    """The factor rho of the cheap output is as likely to be zero as not, so a useless cheap model drops out.

    Otherwise it has a standard normal prior, in units of the spreads of both outputs, and Laplace's method integrates
    it out. Each warp has its own line, which is fitted where that warp is steep: for a logarithm, nearly a proportion.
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
        self._cheap_members = cheap.members(cells)
        at_runs = predicted(self._cheap_members[0], design.inputs[self._has_value])[0].mean(axis=0)[:, None]
        costly, step = self._outputs[:, None], _STEP * np.ptp(self._outputs, axis=0)
        slopes = self._warps.extended(costly + step) - self._warps.extended(costly - step)
        self._lines = Line.fitted(at_runs, costly, slopes**2 * (self._sides == 0)[:, None] + np.finfo(float).tiny)
        self._trends = self._warps.extended(self._lines(at_runs))  # (runs, warps, cells)
        self._counted_trends = self._trends[self.rows[self._has_value]]
        is_whole = self._warps.reaches(self._lines(cheap.extremes[:, None, cells])).all(axis=0)
        self._log_odds = np.where(is_whole, 0, np.log(_CUT_OFF))

    def log_posteriors(self, process: Process) -> Array:
        regression = self._regression(process)
        return self._log_priors + np.logaddexp(regression.with_trend, regression.without)

    def drawn_outputs(self, process: Process, rng: np.random.Generator) -> Warped:
        warps = self.drawn_warps(process, rng)
        columns, log_priors, roundings = self.with_warps(warps)
        rhos, log_shares = self._drawn_rhos(process, warps, rng)
        trend = rhos * self._counted_trends[:, warps, np.arange(self.count)]
        return Warped(columns - trend, log_priors + log_shares, roundings)

    def _member_through(
        self, limits: Array, warps: Indices, process: Process, rng: np.random.Generator | None, doubts: bool
    ) -> Member:
        chosen = warps, np.arange(self.count)
        rhos, _ = self._drawn_rhos(process.taking(self.rows[self._has_value]), warps, rng)
        cheap = self._cheap_members[int(rng.random() * len(self._cheap_members)) if rng else 0]
        trend = rhos * self._trends[:, chosen[0], chosen[1]]
        rest = super()._member_through(limits - trend, warps, process, rng, doubts)
        if not rhos.any():
            return rest
        own = {"outputs": rest.outputs + trend, "freedoms": np.maximum(rest.freedoms - (rhos != 0), 1)}
        line = Line(*(part[chosen] for part in self._lines))
        return TrendedMember(**vars(rest) | own, cheap=cheap, line=line, rhos=rhos, trend_at_runs=trend)

    def _drawn_rhos(self, process: Process, warps: Indices, rng: np.random.Generator | None) -> tuple[Array, Array]:
        """For each cell's warp: a draw, or the most probable; and its log share. Like cells draw alike."""
        regression = _Regression(*(part[warps, np.arange(self.count)] for part in self._regression(process)))
        chance, score = (rng.logistic(), rng.standard_t(max(len(self.rows) - 2, 2))) if rng else (0, 0)
        is_used = regression.with_trend - regression.without > chance
        return np.where(is_used, regression.rhos + score * regression.errors, 0), np.where(
            is_used, regression.log_shares, 0
        )

    def _regression(self, process: Process) -> _Regression:
        shape = self._warped.shape
        costly, cheap = (
            process.residuals(x.reshape(len(x), -1)).reshape(shape) for x in (self._warped, self._counted_trends)
        )
        norms = np.sum(cheap**2, axis=0)
        # A rho that takes the last degree of freedom would fit any runs.
        is_usable = (np.ptp(self._counted_trends, axis=0) > _STEP) & (norms > 0) & (self._freedoms > 1)
        norms = np.where(is_usable, norms, 1)
        rhos = np.sum(costly * cheap, axis=0) / norms
        squares = np.sum((costly - rhos * cheap) ** 2, axis=0)
        errors = np.sqrt(self._variances(process, squares, self._roundings) / norms)
        spreads = np.where(is_usable, self._counted_trends.std(axis=0), 1)
        log_shares = np.minimum(np.log(errors * spreads), 0) - (rhos * spreads) ** 2 / 2 + self._log_odds
        with_trend, without = (
            self._log_likelihoods(process, each, process.log_determinant, self._roundings)
            for each in (squares, np.sum(costly**2, axis=0))
        )
        return _Regression(rhos, errors, log_shares, np.where(is_usable, with_trend + log_shares, -np.inf), without)
