"""The outputs of some cells under every warp of a grid, and how likely a process makes them."""

from contextlib import suppress

import numpy as np
from scipy.optimize import nnls

from otrmquantile._core.arrays import Array, Indices, Mask
from otrmquantile._sur.surrogate.member import Member
from otrmquantile._sur.surrogate.method import Method
from otrmquantile._sur.surrogate.process import Process
from otrmquantile._sur.surrogate.warps import WarpGrid, warped

_LEAST_VARIANCE = 1e-28  # of a process through outputs of unit variance: that of their rounding


class Likelihood:
    """The likelihood of outputs (runs, cells). Only the runs that have a value in all these cells count: ``rows``.

    With ``censoring``, runs that share a cell's least or greatest value, as in a dry cell, only bound a smooth
    function. They are replaced by its most probable values under that process, and count for no degree of freedom.
    """

    def __init__(self, outputs: Array, grid: WarpGrid, method: Method, censoring: Process | None) -> None:
        self.rows: Mask = ~np.any(np.isnan(outputs), axis=1)
        outputs = outputs[self.rows]
        least, greatest = outputs.min(axis=0), outputs.max(axis=0)
        self._method = method
        self.varies = least < greatest
        self.count = outputs.shape[1]
        self._floor, self._ceiling = (
            np.where((np.sum(outputs == end, axis=0) > 1) & (censoring is not None), end, side * np.inf)
            for end, side in ((least, -1), (greatest, 1))
        )
        sides = 1 * (outputs == self._ceiling) - (outputs == self._floor)
        sides[:, sides.all(axis=0)] = 0  # with no run in between, there is nothing to continue
        latent = outputs if censoring is None else _continued(outputs, sides, self.given(censoring))
        self._warps, self._warped, log_slopes = warped(latent, sides == 0, grid, method.trend.has_constant)
        self._freedoms = np.maximum(np.sum(sides == 0, axis=0) - method.trend.size, 1)
        self._shares = self._freedoms / max(len(outputs) - method.trend.size, 1)
        self._log_priors = grid.log_priors + self._freedoms * log_slopes  # with the Jacobian of the warp

    def log_posteriors(self, process: Process) -> Array:
        """Of each warp and each cell, but for a constant."""
        squares = _squares(process, self._warped.reshape(len(self._warped), -1)).reshape(self._log_priors.shape)
        return self._log_priors + self._log_likelihoods(process, squares)

    def log_evidences(self, process: Process) -> Array:
        """Of each cell, summed over its warps."""
        log_posteriors = self.log_posteriors(process)
        greatest = log_posteriors.max(axis=0)
        return greatest + np.log(np.exp(log_posteriors - greatest).sum(axis=0))

    def with_warps(self, warps: Indices) -> tuple[Array, Array]:
        """The outputs through one warp for each cell, and the log-priors of those warps."""
        cells = np.arange(self.count)
        return np.ascontiguousarray(self._warped[:, warps, cells]), self._log_priors[warps, cells]

    def log_likelihoods(self, process: Process, columns: Array) -> Array:
        """Of each cell, for the columns of :meth:`with_warps`."""
        return self._log_likelihoods(process, _squares(process, columns))

    def drawn_warps(self, process: Process, rng: np.random.Generator | None) -> Indices:
        """From each cell's posterior; with no generator, the most probable. Like cells draw alike: maps stay smooth."""
        perturbations = rng.gumbel(size=(len(self._log_priors), 1)) if rng else 0
        return np.argmax(self.log_posteriors(process) + perturbations, axis=0)

    def member(self, process: Process, rng: np.random.Generator | None) -> Member:
        """The process of all the runs, with a warp and an amplitude for each cell."""
        process = self.given(process)
        warps = self.drawn_warps(process, rng)
        columns = self.with_warps(warps)[0]
        amplitudes = np.sqrt(self._variances(process, _squares(process, columns))) * self.varies
        return Member(
            process, columns, amplitudes, self._freedoms, self._warps.chosen(warps), self._floor, self._ceiling
        )

    def given(self, process: Process) -> Process:
        """From the process of all the runs, that of these cells' runs."""
        return process.at(process.design.inputs[self.rows])

    def _variances(self, process: Process, squares: Array) -> Array:
        """The squared amplitudes: those that the user's model or noise imply, or else those of the residuals."""
        noise = self._method.known_noise
        amplitude = process.kernel.amplitude or (np.sqrt(noise / process.noise) if noise else None)
        if amplitude is None:
            return np.maximum(squares / self._freedoms, _LEAST_VARIANCE)
        return (amplitude / np.where(self.varies, self._warps.plain_unit[0], amplitude)) ** 2

    def _log_likelihoods(self, process: Process, squares: Array) -> Array:
        """The trend is integrated out, and so is an unknown amplitude, under the prior 1 / amplitude."""
        variances = self._variances(process, squares)
        misfits = self._freedoms * np.log(variances) + squares / variances + self._shares * process.log_determinant
        return -misfits / 2


def _squares(process: Process, columns: Array) -> Array:
    residuals = process.residuals(columns)
    return np.einsum("ij,ij->j", residuals, residuals)


def _continued(outputs: Array, sides: Array, process: Process) -> Array:
    """``sides`` is -1 on a floor and 1 on a ceiling. The depths beyond them minimise the whitened residuals."""
    latent, operator = outputs.copy(), process.residuals(np.eye(len(outputs)))
    for column in np.flatnonzero(sides.any(axis=0) & (np.ptp(outputs, axis=0) > 0)):
        rows, size = np.flatnonzero(sides[:, column]), np.ptp(outputs[:, column])
        signs = sides[rows, column]
        with suppress(RuntimeError):  # no convergence: they stay as they are
            depths = nnls(operator[:, rows] * signs, -operator @ (outputs[:, column] / size))[0]
            latent[rows, column] += size * signs * depths
    return latent
