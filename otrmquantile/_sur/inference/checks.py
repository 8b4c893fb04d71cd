"""The runs as a check on the surrogate."""

from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import bdtrc, ndtr

from otrmquantile._core.arrays import Array, Indices, Mask
from otrmquantile._sur.inference.bands import SCORES, SIDES, Bands
from otrmquantile._sur.inference.doubts import Doubt, Kind
from otrmquantile._sur.population.levels import RAREST_UNWEIGHTED, side_of, tail_of
from otrmquantile._sur.population.population import Population
from otrmquantile._sur.surrogate.cuts import have_wild_runs, wild_runs
from otrmquantile._sur.surrogate.member import POOR_SCORE, Member
from otrmquantile._sur.surrogate.noise import Role
from otrmquantile._sur.surrogate.observation import piles_up
from otrmquantile._sur.surrogate.outputs import Outputs
from otrmquantile._sur.surrogate.regimes import Regime, is_sparse
from otrmquantile._sur.surrogate.surrogate import Surrogate

_DISAGREEING = 0.8  # members that spread wider than all the runs at this confidence disagree, not just in their tails
_EXTRAPOLATING_SCORE = 0.99  # a surrogate is trusted beyond the runs if it predicts them to a tenth of their spread
_ROUNDING = 1e-6  # of the range of the runs: an estimate this near to the outermost is not beyond it
_HEAVY = 0.5  # the shape of a Pareto tail from which the variance is infinite, so that a mean settles very slowly
# A suspect's error matters from so many deviations of the runs; to a quantile, from so many widths of its interval.
_SUSPECT_DEVIATIONS, _SUSPECT_WIDTHS = 0.1, 2
_OUTLYING, _FALSE_ALARMS = 2.5, 0.01  # a residual that one run in 160 passes; and the share of sound studies that warn
_REACH = 100  # ranges of the runs: an end farther from its estimate is the doing of the warp, and not of any run
_USUAL_SCORE = 2  # the members are checked against the runs up to their 95% intervals, and only extrapolated beyond
_SHOWN_RUNS = 8


class Checks:
    """The checks on the quantiles of some cells in one regime. Each mask has a value for each cell."""

    def __init__(self, outputs: Outputs, cells: Indices, members: list[Member], regime: Regime) -> None:
        self._outputs = outputs
        self._cells = cells
        self._members = members
        self.values = outputs.runs.values(cells)
        self._regime = regime
        self._in_regime = self.values[regime.rows]
        self.least = np.fmin.reduce(self.values)
        self.greatest = np.fmax.reduce(self.values)

    def doubts(self, bands: Bands, level: float, is_tested: bool) -> list[Doubt]:
        """The doubts about the bands of one level. ``is_tested`` says whether runs were sent to its quantile."""
        is_empty = np.isnan(self.least)
        is_beyond = np.logical_or(*self._are_beyond(bands))
        is_untested = is_beyond & (not is_tested)
        in_sparse_regime = np.full(len(self._cells), bool(self._regime.borders) and is_sparse(self._in_regime))
        is_poor = self._add_nothing(bands) & ~is_untested & ~in_sparse_regime
        lower, upper = bands.ends(0.95)
        is_unreached = is_beyond & ~is_untested & ~is_poor & self._extrapolate_badly()
        return [
            *self._doubt(Kind.UNMODELLED, self._are_unmodelled & ~is_empty, None),
            *self._doubt(Kind.EMPTY, is_empty, None),
            *self._doubt(Kind.POOR, is_poor, level),
            *self._doubt(Kind.UNTESTED, is_untested, level),
            *self._doubt(Kind.UNREACHED, is_unreached, level),
            *self._doubt(Kind.SPARSE, in_sparse_regime, level, runs=len(self._in_regime)),
            *self._doubt(Kind.RANDOM_JUMP, self._have_outliers(level) & ~is_poor, level),
            *self._doubt(Kind.STEEP, self._outputs.are_steep(self.values), None),
            *self._doubt(Kind.CONSTANT, self.least == self.greatest, None),
            *self.suspect_doubts(bands.values, level, np.where(is_poor, np.inf, _SUSPECT_WIDTHS * (upper - lower))),
        ]

    def suspect_doubts(self, quantiles: Array, level: float, slight: Array | float = 0.0) -> list[Doubt]:
        """A doubt for each suspect run that matters to the tail of a level, and errs by more than a slight amount."""
        doubts: list[Doubt] = []
        noise = self._members[0].process.noise
        if noise.role is Role.ERROR and noise.variance:  # a wrong run is then only a noisier one
            return doubts
        numbers = self._outputs.numbers(self._cells[0], self._regime.rows)
        for row in suspect_rows(self._members):
            member = next(member for member in self._members if row in member.suspects)
            seen = member.outputs[row]
            predicted = seen - member.leave_one_out()[0][row]
            is_large = np.abs(member.unrounded(seen) - member.unrounded(predicted)) > slight
            is_concerned = is_large & matters(seen, predicted, member.warped(quantiles), level) & ~self._are_unmodelled
            doubts += self._doubt(Kind.SUSPECT, is_concerned, level, run=int(numbers[row]))
        return doubts

    def supported(self, bands: Bands, alone: Bands, is_tested: bool) -> Array:
        """The table to which a doubt widens the bands: that of the runs alone, as far as the runs go.

        It is open on the side of an estimate that lies beyond them untested.
        """
        are_open = self._are_beyond(bands) & (not is_tested)
        return np.where(are_open, SIDES * np.inf, alone.table.clip(self.least, self.greatest))

    def within_reach(self, bands: Bands) -> Bands:
        """The bands, open where a high confidence takes an end so far out that no run supports it."""
        is_far = np.abs(bands.table - bands.values) / _REACH > self.greatest - self.least
        is_open = is_far & (SCORES > _USUAL_SCORE)[:, None, None] & (self.least < self.greatest)
        return Bands(bands.values, np.where(is_open, SIDES * np.inf, bands.table))

    def _doubt(self, kind: Kind, is_concerned: Mask, level: float | None, **facts: Any) -> list[Doubt]:
        if not is_concerned.any():
            return []
        return [Doubt(kind, self._outputs.cells[self._cells[is_concerned]], facts, level)]

    @cached_property
    def _are_unmodelled(self) -> Mask:
        return ~self._outputs.is_modelled[self._cells] | _have_sentinels(self._outputs, self.values)

    @cached_property
    def _scores(self) -> Array:
        """The members' median Q2."""
        return np.median([member.leave_one_out_scores(self._outputs.is_shared) for member in self._members], axis=0)

    def _are_beyond(self, bands: Bands) -> Mask:
        """By side and cell, whether the estimate lies beyond every run."""
        margin = _ROUNDING * (self.greatest - self.least)
        are_beyond = np.array([bands.values < self.least - margin, bands.values > self.greatest + margin])
        return are_beyond & ~self._are_unmodelled

    def _have_outliers(self, level: float) -> Mask:
        """Whether a stochastic model has more runs far out towards the tail than normal randomness would give."""
        lead = self._members[0]
        if lead.process.noise.role is not Role.RANDOM:
            return np.full(len(self._cells), False)
        residuals = side_of(level) * lead.leave_one_out()[1]
        chances = bdtrc(np.sum(residuals > _OUTLYING, axis=0) - 1, len(residuals), ndtr(-_OUTLYING))
        return np.asarray(chances < _FALSE_ALARMS / len(self._outputs.cells))

    def _add_nothing(self, bands: Bands) -> Mask:
        """Whether the members predict the runs badly, or spread wider than the runs do."""
        runs = self._outputs.runs
        # Runs that were chosen for one output alone lie where it is hardest to predict, so its score is pessimistic.
        is_pessimistic = (runs.guided & runs.done).any() and self._outputs.is_only
        # A random model may have little that can be predicted, and its members say so themselves.
        is_pessimistic |= self._members[0].process.noise.role is Role.RANDOM
        lower, upper = bands.ends(_DISAGREEING)
        latent = self._members[0].warp  # whose range goes beyond a floor
        ranges = np.fmax(self.greatest - self.least, latent.greatest - latent.least)
        return (self._scores < (0 if is_pessimistic else POOR_SCORE)) | (upper - lower > ranges)

    def _extrapolate_badly(self) -> Mask:
        """The runs of a large field serve all its cells, so none was meant to reach the quantile of any one."""
        return (self._scores < _EXTRAPOLATING_SCORE) & (not self._outputs.is_shared)


def suspect_rows(members: list[Member]) -> Indices:
    """The rows of the runs that most of some members hold to be wrong."""
    counts = np.bincount(np.concatenate([member.suspects for member in members]))
    return np.flatnonzero(counts > len(members) / 2)


def matters(seen: Array, predicted: Array, quantiles: Array, level: float) -> Mask:
    """Whether a run's error, were it a feature of the model, would reach into each cell's tail. All are warped."""
    side = side_of(level)
    errors = np.abs(seen - predicted)
    return (errors > _SUSPECT_DEVIATIONS) & (np.maximum(side * seen, side * predicted) + errors >= side * quantiles)


def dry_doubts(outputs: Outputs, inputs: int) -> list[Doubt]:
    """A doubt for the cells that have too few runs off their floor or ceiling to show a slope along each input.

    A constant cell is one if it lies where another has its floor or ceiling: it may just be more seldom wet.
    """
    least, greatest = outputs.runs.extremes()
    is_constant = least == greatest
    free_runs = len(outputs.inputs) - outputs.missing
    has_limit = np.full(len(least), False)
    for end in least, greatest:
        counts = sum(result.values == end for result in outputs.runs.results if result)
        is_limit = piles_up(counts, 1) & ~is_constant
        free_runs = free_runs - np.where(is_limit, counts, 0)
        has_limit |= is_limit | (is_constant & np.isin(least, end[is_limit]))
    is_dry = has_limit & (is_constant | ((free_runs > 0) & (free_runs <= inputs + 1)))
    return [Doubt(Kind.DRY, outputs.cells[is_dry], {})] if is_dry.any() else []


def cell_scores(outputs: Outputs, cells: Indices, member: Member) -> Array:
    """A member's Q2 in some cells. One that has a sentinel scores 0."""
    scores = member.leave_one_out_scores(is_trimmed=outputs.is_shared)
    return np.where(_have_sentinels(outputs, outputs.runs.values(cells)) & ~np.isnan(scores), 0.0, scores)


def _have_sentinels(outputs: Outputs, values: Array) -> Mask:
    """Whether each cell has wild runs, and no regime to set them apart."""
    if not outputs.is_shared:
        return np.full(values.shape[1], False)
    return have_wild_runs(np.nan_to_num(values))


def jump_doubts(surrogate: Surrogate) -> list[Doubt]:
    """A doubt if a stochastic model has regimes that its inputs do not explain: a border is taken to be sharp."""
    if not surrogate.method.settings.is_stochastic or surrogate.regimes.are_predictable():
        return []
    return [Doubt(Kind.RANDOM_JUMP, surrogate.outputs.cells, {})]


def wild_doubts(surrogate: Surrogate) -> list[Doubt]:
    """A doubt if some regime's runs lie very far from the others."""
    regimes, outputs = surrogate.regimes, surrogate.outputs
    if len(regimes) == 1:
        return []
    wild = wild_runs(regimes.outputs, regimes.of_runs, regimes.masses)
    if len(wild) == 0:
        return []
    numbers = np.flatnonzero(outputs.runs.done)
    shown = [f"run {numbers[row]} gave {regimes.outputs[row]:.3g}" for row in wild[:_SHOWN_RUNS]]
    if len(wild) > _SHOWN_RUNS:
        shown.append("...")
    return [Doubt(Kind.WILD, outputs.cells, {"count": len(wild), "runs": ", ".join(shown)})]


def have_heavy_tails(member: Member, population: Population, level: float) -> Mask:
    """Whether each cell's tail is heavy, by Pickands' estimate (1975): from quantiles whose tails shrink fourfold."""
    tails = tail_of(level) / np.array([1, 4, 16])
    outcomes = member.outcomes(population.points, population.scores)
    levels = 1 - tails if side_of(level) > 0 else tails
    quantiles = member.unrounded(np.array([population.quantiles(outcomes, each) for each in levels]))
    near, far = np.abs(np.diff(quantiles, axis=0))
    # A floor or a ceiling shortens the first step, and says nothing of the tail.
    is_free = (member.observation.floor < quantiles[0]) & (quantiles[0] < member.observation.ceiling) & (near > 0)
    is_resolved = population.weights is not None or tails[-1] > RAREST_UNWEIGHTED / 2
    return np.asarray(is_free & (far > 4**_HEAVY * near) & is_resolved)
