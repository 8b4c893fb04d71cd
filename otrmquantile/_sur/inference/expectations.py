"""Expectations over the input law, from the same members as the quantile: probabilities, and means of a tail."""

from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np
from scipy.special import stdtrit

from otrmquantile._core.arrays import Array, Indices
from otrmquantile._sur.inference.contours import mean_variances
from otrmquantile._sur.inference.estimators import Effort
from otrmquantile._sur.inference.laws import (
    FREEDOM,
    MULTIPLIERS,
    member_law,
    mixture_ends,
    node_scores,
    with_sampling_error,
)
from otrmquantile._sur.inference.propagation import within
from otrmquantile._sur.population.levels import tail_of
from otrmquantile._sur.population.population import Population
from otrmquantile._sur.population.sampler import REPLICATES, SLICE, Sampler, resolving_size
from otrmquantile._sur.surrogate.member import Member
from otrmquantile._sur.surrogate.regimes import Regime

_STEP = stdtrit(FREEDOM, 0.975)  # standard deviations by which the process is moved, so that a 95% interval is exact

Reading = Callable[[Population, Array], Array]  # from warped outcomes (cells, points) to a value for each cell


class Quantity(Protocol):
    """An expectation over one regime."""

    def reading(self, member: Member, population: Population, outcomes: Array) -> Reading:
        """It may depend on these outcomes, and is then held as it is for others."""

    def rows(self, member: Member, population: Population, outcomes: Array, size: int) -> Indices:
        """For each cell, the points at which an error of the process moves it."""


class Exceedance(NamedTuple):
    """The probability of the regime's outputs above a threshold for each cell, and of the higher regimes."""

    thresholds: Array

    def reading(self, member: Member, population: Population, outcomes: Array) -> Reading:
        limits = member.warped(self.thresholds)[:, None]
        return lambda population, outcomes: population.above + (outcomes > limits) @ population.masses

    def rows(self, member: Member, population: Population, outcomes: Array, size: int) -> Indices:
        distances = np.abs(outcomes - member.warped(self.thresholds)[:, None])
        return _least(distances, size)


class TailMean(NamedTuple):
    """r + E[max(Y - r, 0)] / (1 - level): the superquantile, if r is the quantile (Rockafellar and Uryasev, 2000).

    A lower tail is the mirror image. For a regime that lies wholly beyond the quantile, r is given and is not added.
    """

    level: float
    quantiles: Array | None = None

    def reading(self, member: Member, population: Population, outcomes: Array) -> Reading:
        side, given = (1 if self.level >= 0.5 else -1), self.quantiles
        limits = population.quantiles(outcomes, self.level) if given is None else member.warped(given)
        origins = member.in_user_units(limits) if given is None else given

        def read(population: Population, outcomes: Array) -> Array:
            # Only the tail is taken back to the user's units, which costs more than predicting it.
            count = np.count_nonzero(side * outcomes >= side * limits[:, None], axis=1)[member.amplitudes > 0]
            rows = _least(-side * outcomes, max(count.max(initial=0), 1) if len(count) else len(population))
            excesses = (side * (member.in_user_units(np.take_along_axis(outcomes, rows, 1).T) - origins)).clip(0)
            mean = side * np.sum(excesses * population.masses[rows.T], axis=0) / tail_of(self.level)
            return np.asarray(mean + origins * (given is None))

        return read

    def rows(self, member: Member, population: Population, outcomes: Array, size: int) -> Indices:
        own = float(population.own_level(self.level).clip(0, 1))
        low, high = (own, 1.0) if self.level >= 0.5 else (0.0, own)
        return population.ranked(outcomes, low + (high - low) * (np.arange(size) + 0.5) / size)


def expectation(
    quantity: Quantity, members: list[Member], regime: Regime, sampler: Sampler, effort: Effort
) -> tuple[Array, Array]:
    """Its estimate for each cell, and the margins of its intervals by score, side and cell.

    As for the quantile, the first member's value on a large population corrects all those on a small one.
    """
    members = members[:: -(-len(members) // effort.members)]  # they are in the order of their kernels
    size = effort.points if sampler.is_rare else resolving_size(sampler.levels, effort.points)
    population, scores = within(regime, sampler.population(0, size)), node_scores(effort.nodes, len(members))
    centres, nodes, readings = [], [], []
    for member, own in zip(members, scores, strict=True):
        means, deviations = member.predict(population.points)
        outcomes = means + deviations * population.scores
        rows = quantity.rows(member, population, outcomes, effort.contour_points)
        step = _STEP * np.sqrt(mean_variances(member, population, rows))[:, None]
        others = outcomes - step, outcomes + step, *(means + k * deviations * population.scores for k in MULTIPLIERS)
        readings.append(quantity.reading(member, population, outcomes))
        centres.append(readings[-1](population, outcomes))
        moves = np.array([quantity.reading(member, population, x)(population, x) for x in others]) - centres[-1]
        nodes.append(centres[-1] + member_law(own, member.freedoms, np.abs(moves[:2]) / _STEP, moves[2:]))

    each = max(effort.most_points, 2 * size) // REPLICATES
    each = max(each, SLICE * sampler.is_rare)
    parts = (within(regime, sampler.population(index, each)) for index in range(REPLICATES))
    replicates = np.array([readings[0](part, members[0].outcomes(part.points, part.scores)) for part in parts])
    centre, ends = np.median(centres, axis=0), mixture_ends(np.vstack(nodes), scores.ravel())
    errors = np.hypot.reduce(replicates - replicates.mean(axis=0)) / np.sqrt(REPLICATES * (REPLICATES - 1))
    return centre + replicates.mean(axis=0) - centres[0], with_sampling_error(ends - centre, np.abs(errors))


def _least(values: Array, size: int) -> Indices:
    """For each row, the columns of its least values."""
    return np.argpartition(values, min(size, values.shape[1]) - 1, axis=1)[:, :size]
