"""From the members to the quantiles and their intervals."""

from typing import NamedTuple

import numpy as np

from otrmquantile._core.arrays import Array
from otrmquantile._sur.inference.bands import SCORES, Bands
from otrmquantile._sur.inference.borders import Boundary, shifted_quantiles
from otrmquantile._sur.inference.contours import Contours
from otrmquantile._sur.inference.laws import MULTIPLIERS, member_law, mixture_ends, node_scores, with_sampling_error
from otrmquantile._sur.inference.propagation import within
from otrmquantile._sur.population.population import Population
from otrmquantile._sur.population.sampler import REPLICATES, SLICE, Sampler, resolving_size
from otrmquantile._sur.surrogate.groups import MOST_GROUPS
from otrmquantile._sur.surrogate.member import Member
from otrmquantile._sur.surrogate.paths import centred_paths
from otrmquantile._sur.surrogate.regimes import Regime

ESTIMATORS = ("calibrated", "mean", "predictive", "simulation")

_NEGLIGIBLE = 1 / 6  # a sampling variance under this share of the members' widens the interval by 8% at most
BOUNDARY_MARGIN = 1.3  # the classifier's scales are fitted to few signs, and taken as known
# For the 'simulation' estimator: the points' covariance is factored, which costs their cube.
_PATH_POINTS, _PATHS = 1500, 200


class Effort(NamedTuple):
    """How much is spent on a conclusion."""

    sweeps: int  # of each chain
    members: int
    points: int  # of the population that every member predicts
    contour_points: int
    most_points: int  # of the population that the first member predicts
    nodes: int  # of the mixture

    def shared_by(self, cells: int, levels: int) -> "Effort":
        """A large map has fewer members and points, so that its time grows more slowly than its cells."""
        if cells <= MOST_GROUPS:
            return self
        quantiles = cells * levels
        most_points = int(np.clip(2 ** int(np.log2(2**27 / quantiles)), SLICE, min(self.most_points, 2**16)))
        members = int(np.clip(2**16 // quantiles, 3, self.members))
        return Effort(self.sweeps // 2, members, 2048 if quantiles < 2**14 else 1024, 32, most_points, 256)


# For a result: seconds, beside which the runs of an expensive model take hours.
THOROUGH = Effort(sweeps=48, members=24, points=2**14, contour_points=160, most_points=2**19, nodes=4096)
QUICK = THOROUGH._replace(sweeps=8, members=8, points=2**13, contour_points=128)  # for the history


class Estimator:
    """The quantiles of some cells in one regime. The first member is the most probable.

    The members are compared on one small population. The first alone also predicts a large one, which corrects them
    all for the sampling error that they share: a control variate.
    """

    def __init__(self, members: list[Member], regime: Regime, sampler: Sampler, effort: Effort) -> None:
        self._members, self._regime, self._sampler, self._effort = members, regime, sampler, effort
        self._size = resolving_size(sampler.levels, effort.points) if not sampler.is_rare else effort.points
        self._whole = sampler.population(0, self._size)
        self._population = within(self._regime, self._whole)

    def bands(self, level: float, estimator: str, rng: np.random.Generator) -> Bands:
        """In the user's units, with one row of levels."""
        lead, effort = self._members[0], self._effort
        first = Contours(lead, self._population, level, effort.contour_points)
        scores = node_scores(effort.nodes, len(self._members))
        centres, nodes = [], []
        for member, own in zip(self._members, scores, strict=True):
            contours = first if member is lead else Contours(member, self._population, level, effort.contour_points)
            centres.append(member.warp.inverse(contours.quantiles))
            nodes.append(member.warp.inverse(_quantile_function(contours, own)))
        centre, ends = np.median(centres, axis=0), mixture_ends(np.vstack(nodes), scores.ravel())

        spread = (ends[SCORES.searchsorted(1.0), 1] - ends[SCORES.searchsorted(1.0), 0]) / (2 * SCORES[1])
        precise, sampling_error = self._on_many_points(level, 1.0, spread)
        correction = precise - centres[0]
        margins = with_sampling_error(ends - centre, sampling_error)
        margins = np.hypot(margins, self._boundary_margins(first, rng))
        table = lead.bounded(centre + correction + np.array([[-1], [1]]) * margins)
        value = centre + correction
        if estimator == "mean":
            value = self._on_many_points(level, 0.0, spread)[0]
        elif estimator != "calibrated":
            value = precise + (self._excess_of_paths(level, rng) if estimator == "simulation" else 0)
        table = table.clip(*self._regime.reach)
        return Bands(value[None], table[:, :, None]).moved_to(self._regime.bounded(lead.bounded(value))[None])

    def _on_many_points(self, level: float, multiplier: float, spread: Array) -> tuple[Array, Array]:
        """The first member's quantiles of m + multiplier s Z, and their sampling errors: small beside the spread."""
        most = self._effort.most_points
        size = min(REPLICATES * SLICE, max(most, 2 * self._size))
        quantiles, errors = self._on_points(level, multiplier, size)
        with np.errstate(divide="ignore", invalid="ignore"):
            shortfall = np.median(np.nan_to_num(errors / spread)) ** 2 / _NEGLIGIBLE
        # The uncertainty of a border, if there is one, dwarfs the sampling error.
        if shortfall <= 1 or size >= most or self._regime.borders:
            return quantiles, errors
        return self._on_points(level, multiplier, 2 ** int(np.ceil(np.log2(min(size * shortfall, most)))))

    def _on_points(self, level: float, multiplier: float, size: int) -> tuple[Array, Array]:
        """The same from so many points. The errors come from the spread among independent replicates."""
        lead, parts, outcomes = self._members[0], [], []
        for part in (within(self._regime, whole) for whole in self._sampler.replicates(size)):
            outcomes.append(lead.outcomes(part.points, multiplier * part.scores))
            parts.append(part.without_inputs())
        quantiles = Population.pooled(parts).quantiles(np.hstack(outcomes), level)
        replicates = np.array([part.quantiles(own, level) for part, own in zip(parts, outcomes, strict=True)])
        # Around the pooled quantile rather than their own mean, which also counts the bias of an order statistic.
        errors = np.sqrt(np.sum((replicates - quantiles) ** 2, axis=0) / (len(parts) - 1) / len(parts))
        low, value, high = lead.warp.inverse(quantiles + np.outer([-1, 0, 1], errors))
        return value, high / 2 - low / 2

    def _boundary_margins(self, contours: Contours, rng: np.random.Generator) -> Array | float:
        """By score, side and cell: how far the uncertainty of the borders moves the quantile."""
        if not self._regime.borders:
            return 0.0
        boundaries = [
            Boundary(border, self._whole, contours.member, contours.quantiles[0], rng)
            for border in self._regime.borders
        ]
        scores = np.append(BOUNDARY_MARGIN * np.outer(SCORES, [-1, 1]), 0)
        warped = shifted_quantiles(boundaries, contours, scores)[:, None]
        values = contours.member.warp.inverse(np.nan_to_num(warped, posinf=0, neginf=0))
        centre = contours.member.warp.inverse(contours.quantiles) if np.isinf(warped[-1]) else values[-1]
        margins = np.where(
            np.sign(scores)[:, None] * warped == np.inf, np.inf, np.abs(values - centre) * np.isfinite(warped)
        )
        return margins[:-1].reshape(len(SCORES), 2, 1)

    def _excess_of_paths(self, level: float, rng: np.random.Generator) -> Array:
        """The mean quantile of conditional paths, less the predictive one. Points far from the contour stay at m."""
        lead, population = self._members[0], within(self._regime, self._sampler.population(0, SLICE))
        contours = Contours(lead, population, level, self._effort.contour_points)
        rows, paths = contours.undecided(_PATH_POINTS), np.repeat(contours.predictions[0], _PATHS, axis=0)
        paths[:, rows] += lead.amplitudes * centred_paths(lead.process, population.points[rows], _PATHS, rng)
        of_paths = lead.warp.inverse(population.quantiles(paths, level)[:, None]).mean(axis=0)
        # The paths together are a sample of the predictive law on the same points, so the sampling error cancels.
        return of_paths - lead.warp.inverse(
            Population.pooled([population.without_inputs()] * _PATHS).quantiles(paths.reshape(1, -1), level)
        )


def _quantile_function(contours: Contours, scores: Array) -> Array:
    """One member's law for each cell's warped quantile, at some normal scores: the shape is (scores, cells)."""
    moves = np.array([contours.quantiles_if(multiplier) for multiplier in MULTIPLIERS]) - contours.quantiles
    deviations = np.sqrt([contours.variances()] * 2)
    return contours.quantiles + member_law(scores, contours.member.freedoms, deviations, moves)
