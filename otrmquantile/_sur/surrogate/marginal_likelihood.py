"""The outputs of some cells under every warp of a grid, and how likely a process makes them."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import gammaincinv

from otrmquantile._core.arrays import Array, Indices, Mask
from otrmquantile._sur.surrogate.censoring import continued, drawn_within_bounds
from otrmquantile._sur.surrogate.draw import PosteriorDraw
from otrmquantile._sur.surrogate.likelihood import Likelihood, lie_on_a_grid
from otrmquantile._sur.surrogate.noise import Role
from otrmquantile._sur.surrogate.process import Design, Process
from otrmquantile._sur.surrogate.warps import WarpGrid, warped

_LEAST_VARIANCE = 1e-28  # of a process through outputs of unit variance: that of their rounding
_FEWEST_EXACT = 6  # runs, before they show a warp and the scales without those on a bound
_COARSE = 0.05  # of the range of the runs: a step at which many of them share a value
_TRIED_WARPS = 32  # against the runs on a bound: each takes a continuation
_LEAST_MISFIT = 0.1  # of the variance of rounding: outputs that are predicted better lie on steps by design

Guess = Callable[[], Process] | None


class Warped(NamedTuple):
    """The outputs of some cells, each through one warp."""

    columns: Array  # (runs, cells)
    log_priors: Array  # of each cell's warp, with its Jacobian
    roundings: Array  # the variance that rounding gives each cell


class MarginalLikelihood:
    """The marginal likelihood of outputs (runs, cells). It counts the ``rows`` that have a value in all these cells.

    ``design`` has all the runs, and ``guess`` gives a process of them. With no guess, the outputs are taken as they
    are. Otherwise runs on a floor or a ceiling count for no degree of freedom, and stand in at their most probable
    latent values under the guess. That favours the plain scale, so a lone cell leaves them out if it can spare them.
    """

    def __init__(self, outputs: Array, grid: WarpGrid, design: Design, guess: Guess) -> None:
        self._has_value: Mask = ~np.any(np.isnan(outputs), axis=1)
        self._outputs = outputs = outputs[self._has_value]
        self.varies = outputs.min(axis=0) < outputs.max(axis=0)
        self.count = outputs.shape[1]
        self._likelihood = Likelihood.exact(self.count) if guess is None else Likelihood.of(outputs)
        self._sides = self._likelihood.sides(outputs)
        self._limits = outputs - self._sides * self._likelihood.step / 2  # rounding also brings a value to the floor
        self.rows = self._has_value.copy()
        latent, is_exact = outputs, self._sides == 0
        if guess and not is_exact.all():
            process = guess().taking(self._has_value)
            if self.count == 1 and _can_spare(is_exact[:, 0], process):
                self.rows[self._has_value] = is_exact[:, 0]
                # Each bound comes once, after the exact runs, so that the warps reach it.
                latent = np.append(outputs[is_exact], np.unique(self._limits[~is_exact]))[:, None]
                is_exact = np.arange(len(latent))[:, None] < is_exact.sum()
            else:
                latent = continued(self._limits, self._sides, process)
        trend = design.trend
        self._warps, through_warps, log_slopes = warped(latent, is_exact, grid, trend.has_constant)
        self._warped = through_warps[: self.rows.sum()]
        self._freedoms = np.maximum(is_exact.sum(axis=0) - trend.size, 1)
        self._shares = self._freedoms / max(len(self._warped) - trend.size, 1)
        self._log_priors = grid.log_priors + self._freedoms * log_slopes  # with the Jacobian of the warp
        # A cap would squeeze the values that many runs share into a spike, though each stands for a whole step.
        is_coarse = self._likelihood.step > _COARSE * np.ptp(outputs, axis=0)
        self._log_priors = np.where(grid.has_cap & is_coarse, -np.inf, self._log_priors)
        # The variance of rounding, by warp and cell. It is the least that the noise can have, unless it is by design.
        spans = np.where(self.varies, np.ptp(latent, axis=0), 1)
        self._roundings = (self._likelihood.step / spans * np.exp(log_slopes)) ** 2 / 12
        self._is_rounded = self._likelihood.step.any() and not lie_on_a_grid(design.inputs)

    def given(self, process: Process) -> Process:
        """From the process of all the runs, that of these cells' runs."""
        return process.taking(self.rows)

    def log_posteriors(self, process: Process) -> Array:
        """The log posterior of each warp and each cell, but for a constant."""
        squares = _squares(process, self._warped.reshape(len(self._warped), -1)).reshape(self._log_priors.shape)
        return self._log_priors + self._log_likelihoods(process, squares, process.log_determinant, self._roundings)

    def log_evidences(self, process: Process) -> Array:
        """The log posterior of each cell, summed over its warps."""
        return np.logaddexp.reduce(self.log_posteriors(process))

    def with_warps(self, warps: Indices) -> Warped:
        """The outputs through one warp for each cell."""
        cells = np.arange(self.count)
        columns = np.ascontiguousarray(self._warped[:, warps, cells])
        return Warped(columns, self._log_priors[warps, cells], self._roundings[warps, cells])

    def log_likelihood(self, process: Process, outputs: Warped) -> float:
        """The mean log-likelihood of the cells."""
        squares = _squares(process, outputs.columns)
        return self._log_likelihoods(process, squares, process.log_determinant, outputs.roundings).sum() / self.count

    def drawn_warps(self, process: Process, rng: np.random.Generator | None) -> Indices:
        """A warp from each cell's posterior; with no generator, the most probable. Like cells draw alike."""
        perturbations = rng.gumbel(size=(len(self._log_priors), 1)) if rng else 0
        return np.argmax(self.log_posteriors(process) + perturbations, axis=0)

    def drawn_outputs(self, process: Process, rng: np.random.Generator) -> Warped:
        """What a process must go through, drawn from its posterior."""
        return self.with_warps(self.drawn_warps(process, rng))

    def draw(self, process: Process, rng: np.random.Generator | None, is_alternative: bool = False) -> PosteriorDraw:
        """The posterior draw of a process of all the runs, with a warp, latent values and an amplitude for each cell.

        They are drawn or, with no generator, the most probable. One that ``is_alternative`` has the alternative
        likelihood.
        """
        counted = self.given(process)
        process = counted if np.array_equal(self.rows, self._has_value) else process.taking(self._has_value)
        warps = (
            self.drawn_warps(counted, rng) if process is counted else self._warp_within_bounds(counted, process, rng)
        )
        limits = (
            self._warps.chosen(warps).forward(self._limits) if self._sides.any() else self.with_warps(warps).columns
        )
        return self._draw_through(limits, warps, process, rng, is_alternative)

    def _draw_through(
        self, limits: Array, warps: Indices, process: Process, rng: np.random.Generator | None, is_alternative: bool
    ) -> PosteriorDraw:
        """``limits`` (runs, cells) has the warped value of each exact run, and the bound of each other."""
        warp, roundings = self._warps.chosen(warps), self.with_warps(warps).roundings
        columns = continued(limits, self._sides, process)
        amplitudes = np.sqrt(self._variances(process, _squares(process, columns), roundings)) * self.varies
        if rng:
            # Drawn even if these cells have no use for them, so that a cell's draw does not depend on the others.
            scores = rng.standard_normal((len(self.rows), 1))[self._has_value]
            drawn = amplitudes * np.sqrt(self._freedoms / 2 / gammaincinv(self._freedoms / 2, rng.random()))
            columns = continued(limits, self._sides, process, scores * drawn)
            if self.count == 1:
                columns = drawn_within_bounds(columns, limits, self._sides, process, drawn[0], rng)
            if process.noise.role is Role.RANDOM:  # the randomness counts in the answer, and so does its size
                amplitudes = drawn
        likelihood = self._likelihood
        if likelihood.step.any():
            likelihood = likelihood.rounding_only(self._show_rounding(process, columns, roundings))
        if is_alternative:
            likelihood = likelihood.alternative(self._outputs)
        rounding = np.minimum(roundings, process.noise.variance * amplitudes**2)
        return PosteriorDraw(process, columns, amplitudes, self._freedoms, warp, likelihood, rounding)

    def _warp_within_bounds(self, counted: Process, process: Process, rng: np.random.Generator | None) -> Indices:
        """A warp for a lone cell, from a posterior that also counts how far the runs on a bound strain the process."""
        log_posteriors = self.log_posteriors(counted)[:, 0]
        if rng:
            log_posteriors += rng.gumbel(size=len(log_posteriors))
        best = np.argsort(-log_posteriors)[:_TRIED_WARPS]
        limits = self._warps.chosen(best, np.zeros_like(best)).forward(self._limits)
        latent = continued(limits, np.repeat(self._sides, len(best), axis=1), process)
        strains = _squares(process, latent) / np.maximum(_squares(counted, self._warped[:, best, 0]), _LEAST_VARIANCE)
        return best[[np.argmax(log_posteriors[best] - self._freedoms / 2 * np.log(np.maximum(strains, 1)))]]

    def _show_rounding(self, process: Process, columns: Array, roundings: Array) -> Mask:
        """Whether each cell errs as rounding would make it. Declared noise takes the rounding in."""
        errors = process.leave_one_out(columns)[0]
        is_declared = process.noise.role is Role.ERROR and process.noise.variance > 0
        return (np.mean(errors**2, axis=0, where=self._sides == 0) > _LEAST_MISFIT * roundings) & (not is_declared)

    def _variances(self, process: Process, squares: Array, roundings: Array) -> Array:
        """The squared amplitudes: those that the user's model or noise imply, or else those of the residuals."""
        amplitude = process.known_amplitude
        if amplitude is None:
            variances = np.maximum(squares / self._freedoms, _LEAST_VARIANCE)
            if self._is_rounded and process.noise.variance:
                return np.maximum(variances, roundings / process.noise.variance)
            return variances
        return (amplitude / np.where(self.varies, self._warps.plain_unit[0], amplitude)) ** 2

    def _log_likelihoods(
        self, process: Process, squares: Array, log_determinant: Array | float, roundings: Array
    ) -> Array:
        """The trend is integrated out, and so is an unknown amplitude, under the prior 1 / amplitude."""
        variances = self._variances(process, squares, roundings)
        return -(self._freedoms * np.log(variances) + squares / variances + self._shares * log_determinant) / 2


# From the numbers of some cells, and the arguments of a MarginalLikelihood. Another may bring a trend of its own.
MarginalLikelihoodOf = Callable[[Indices, Array, WarpGrid, Design, Guess], MarginalLikelihood]


def plain_marginal_likelihood(
    cells: Indices, values: Array, grid: WarpGrid, design: Design, guess: Guess
) -> MarginalLikelihood:
    return MarginalLikelihood(values, grid, design, guess)


def _can_spare(is_exact: Mask, process: Process) -> bool:
    """Whether the exact runs of one cell are enough on their own.

    A run or two on a bound may be the start of another mechanism, and a bound picks among noisy runs: those count.
    So do chosen runs, if most are on a bound: they were sent to its edge, where their latent values are nearly known.
    """
    if process.design.is_chosen and is_exact.mean() < 0.5:
        return False
    is_noisy = process.noise.role is not Role.NUGGET and process.noise.variance > 0
    return bool(is_exact.sum() >= _FEWEST_EXACT and np.count_nonzero(~is_exact) > 2 and not is_noisy)


def _squares(process: Process, columns: Array) -> Array:
    residuals = process.residuals(columns)
    return np.einsum("ij,ij->j", residuals, residuals)
