"""What cheap runs are worth, by the linearized criterion."""

import numpy as np

from otrmquantile._core.arrays import Array, Indices
from otrmquantile._sur.cheap.draw import TrendedDraw
from otrmquantile._sur.criteria.linearized import contour_shares
from otrmquantile._sur.criteria.search import Term
from otrmquantile._sur.surrogate.process import Process

_ROUNDING = 1e-12  # a variance this small beside the prior's is rounding error


class CheapGains:
    """The fall in the variance of the costly quantiles that a cheap run at each candidate would bring.

    It does not depend on the output of the run, so a batch is chosen one run at a time, before any is made.
    """

    def __init__(self, terms: list[Term], candidates: Array) -> None:
        self._candidates = candidates
        self._among: dict[Process, Array] = {}  # the covariances of the candidates, under each cheap process
        self._with_contours: dict[Process, Array] = {}  # those with each contour's mean, times the root of its weight
        for term in terms:
            draw, points, rows = term.contours.draw, term.contours.population.points, term.contours.rows
            if isinstance(draw, TrendedDraw):
                roots = np.sqrt(term.weights) * draw.mean_rates(points, rows)
                for columns, cheap in draw.cheap:
                    self._add(cheap.process, candidates, points, rows[columns], roots[columns] * cheap.amplitudes)

    def _add(self, process: Process, candidates: Array, points: Array, rows: Indices, roots: Array) -> None:
        """Some cells, each with its contour among the points, and the root of its weight."""
        if process not in self._among:
            self._among[process] = process.covariance(candidates) + np.diag(process.fresh_noise_at(candidates))
            self._with_contours[process] = np.empty((len(candidates), 0))
        distinct, shares = contour_shares(rows)
        deviations = np.sqrt(self._among[process].diagonal().clip(0))
        covariances = deviations[:, None] * process.slopes_at(points[distinct])(candidates) @ shares
        self._with_contours[process] = np.hstack([self._with_contours[process], covariances * roots])

    def gains(self, has_noise: bool = True) -> Array:
        """By candidate. With no noise, they are those of a costly run, which settles the trend where it is made."""
        total = np.zeros(len(self._candidates))
        for process, among in self._among.items():
            variances = among.diagonal() - (0 if has_noise else process.fresh_noise_at(self._candidates))
            variances = np.where(variances > _ROUNDING, variances, np.inf)
            total += np.sum(self._with_contours[process] ** 2, axis=1) / variances
        return total

    def take(self, candidate: int) -> None:
        """Condition on a run there: a step of Cholesky's method."""
        for process, among in self._among.items():
            if among[candidate, candidate] > _ROUNDING:
                factors = among[:, candidate] / among[candidate, candidate]
                self._with_contours[process] -= np.outer(factors, self._with_contours[process][candidate])
                among -= np.outer(factors, among[candidate])
