"""How likely a threshold is to be passed, and how bad the tail is on average."""

import numpy as np
from scipy.integrate import trapezoid
from scipy.special import ndtr

from otrmquantile._core.arrays import Array, Indices, Mask
from otrmquantile._sur.inference.bands import SCORES, Bands
from otrmquantile._sur.inference.borders import Boundary
from otrmquantile._sur.inference.estimators import BOUNDARY_MARGIN
from otrmquantile._sur.inference.expectations import Exceedance, TailMean, expectation
from otrmquantile._sur.inference.findings import Findings
from otrmquantile._sur.inference.propagation import within
from otrmquantile._sur.inference.runs_alone import exceedance_of_runs, nearest_masses, tail_mean_of_runs
from otrmquantile._sur.isolation import isolated
from otrmquantile._sur.population.levels import RAREST, RAREST_UNWEIGHTED, tail_of
from otrmquantile._sur.population.population import Population, weighted_ranks
from otrmquantile._sur.population.sampler import SLICE, Sampler
from otrmquantile._sur.population.subset_simulation import RESOLVED_TAIL
from otrmquantile._sur.runs import Runs
from otrmquantile._sur.surrogate.cuts import is_staircase
from otrmquantile._sur.surrogate.member import Member
from otrmquantile._sur.surrogate.regimes import Regime

_HEAVY = 0.5  # the shape of a Pareto tail from which the variance is infinite, so that a mean settles very slowly
# For a question on one output: half the members and a quarter of the points of its quantile.
_MEMBERS, _MOST_POINTS = 12, 2**17
_FIELD_MEMBERS, _MOST_FIELD_POINTS = 6, 2**14  # and fewer for a field, since every cell is read
_SHARES_OF_TAIL = np.array([1, 0.75, 0.5, 0.25, 0.1, 0.03])  # nodes of an integral over the tail
_SIDES = np.array([[-1], [1]])


class Tails:
    """Questions to the members behind some findings, on all their cells. Each answer has one row of levels."""

    def __init__(self, findings: Findings) -> None:
        self._findings, self._mixture, self._surrogate = findings, findings.mixture, findings.mixture.surrogate
        self._runs, effort = self._surrogate.runs, findings.mixture.effort
        # A question is asked again and again, for this threshold or that, so it gets less than the quantile did.
        most_points = min(effort.most_points, _MOST_POINTS if self._runs.cells == 1 else _MOST_FIELD_POINTS)
        members = min(effort.members, _MEMBERS if self._runs.cells == 1 else _FIELD_MEMBERS)
        self._effort = effort._replace(most_points=most_points, members=members)
        self._is_widened = findings.is_widened | _are_mostly_tied(
            self._runs, self._mixture.propagation.slices.space.domain.dimension
        )

    @isolated()
    def exceedance(self, thresholds: Array) -> Bands:
        """P(Y > threshold), for a threshold in each cell."""
        index, bands = self._surrogate.regimes.nearest_to(thresholds[0]), Bands.blank(1, len(thresholds))
        regime, is_atom = self._surrogate.groups(index).regime, np.full(len(thresholds), False)
        for cells, members in self._mixture.members(index):
            outputs = self._runs.values(cells)
            is_atom[cells] = np.sum(outputs == thresholds[cells], axis=0) > 1
            own = _between_steps(thresholds[cells], outputs)
            found = self._exceedance_in(regime, members, own)
            # No run has tested the surrogate out there: the probability may be anything up to that at the last run.
            tested = own.clip(np.fmin.reduce(outputs), np.fmax.reduce(outputs))
            if (is_untested := np.isfinite(own) & (np.abs(own - tested) > 0)).any():
                at_last_run = self._exceedance_in(regime, members, np.where(is_untested, tested, own))
                found = found.widened(np.where(is_untested, at_last_run.table, found.table))
                is_below = is_untested & (own < tested)
                found.table[:, 1, 0, is_below], found.table[:, 0, 0, is_untested & ~is_below] = 1, 0
            alone = exceedance_of_runs(outputs, self._masses(members), thresholds[cells])
            bands.put(0, cells, self._checked(found, alone, cells))
        return _agreeing(bands, thresholds, is_atom, self._mixture.propagation.levels, self._findings.bands.values)

    @isolated()
    def superquantile(self, level: float, quantiles: Bands) -> tuple[Bands, Mask]:
        """From the bands of that level's quantiles. Also the cells whose tail is too heavy for its mean to settle."""
        regimes, side = self._surrogate.regimes, 1 if level >= 0.5 else -1
        regime_index, (limits,) = self._mixture.propagation.holding(level), quantiles.values
        values, margins = np.zeros(len(limits)), np.zeros((len(SCORES), 2, len(limits)))
        is_heavy, alone = np.full(len(limits), False), Bands.blank(1, len(limits))
        for index in range(regime_index, len(regimes) if side > 0 else -1, side):
            regime = self._surrogate.groups(index).regime
            for cells, members in self._mixture.members(index):
                sampler = self._sampler(regime, members[0], level)
                quantity = TailMean(level, None if index == regime_index else limits[cells])
                value, margin = expectation(quantity, members, regime, sampler, self._effort)
                values[cells] += value
                margins[..., cells] = np.hypot(margins[..., cells], margin)
                if regime.borders:
                    of_borders = _of_borders(regime, members[0], sampler, limits[0])
                    margins[..., cells] = np.hypot(margins[..., cells], of_borders * SCORES[:, None, None])
                is_heavy[cells] |= _are_heavy(members[0], within(regime, sampler.population(0, 4 * SLICE)), level)
                alone.put(0, cells, tail_mean_of_runs(self._runs.values(cells), self._masses(members), level))
        bands = self._checked(
            Bands(values[None], (values + _SIDES * margins)[:, :, None]), alone, np.arange(len(limits))
        )
        # It lies beyond the quantile, and is unbounded where that is.
        outwards = np.fmax if side > 0 else np.fmin
        return Bands(outwards(bands.values, quantiles.values), outwards(bands.table, quantiles.table)), is_heavy

    def _exceedance_in(self, regime: Regime, members: list[Member], thresholds: Array) -> Bands:
        """P(Y > threshold) for the cells of some members, whose thresholds lie in this regime."""
        lead, quantity = members[0], Exceedance(thresholds)
        sampler, finest = self._sampler(regime, lead, 0.5), 1 / self._effort.most_points
        if self._runs.cells == 1 and not self._mixture.propagation.slices.space.law.sampled_blocks:
            # A first look down both tails shows how rare a level the population must resolve.
            pilot = within(regime, self._sampler(regime, lead, RAREST, 1 - RAREST).population(0, SLICE))
            outcomes = lead.outcomes(pilot.points, pilot.scores)
            level = float(np.clip(1 - quantity.reading(lead, pilot, outcomes)(pilot, outcomes)[0], RAREST, 1 - RAREST))
            if tail_of(level) < RESOLVED_TAIL:
                sampler, finest = self._sampler(regime, lead, level), RAREST
        values, margins = expectation(quantity, members, regime, sampler, self._effort)
        for border in regime.borders:
            whole = sampler.population(0, SLICE)
            variance = Boundary(border, whole, lead, lead.warped(thresholds)[0], sampler.rng).variance
            margins = np.hypot(margins, BOUNDARY_MARGIN * np.sqrt(variance) * SCORES[:, None, None])
        # What no point of the population shows may still have this probability.
        margins = np.hypot(margins, -np.log(ndtr(-SCORES))[:, None, None] * finest * np.isfinite(thresholds))
        return Bands(values[None].clip(0, 1), (values + _SIDES * margins).clip(0, 1)[:, :, None])

    def _sampler(self, regime: Regime, lead: Member, *levels: float) -> Sampler:
        return self._mixture.propagation.sampler(
            regime, lead, np.array(levels), np.random.default_rng(self._mixture.seed)
        )

    def _masses(self, members: list[Member]) -> Array:
        return nearest_masses(
            self._mixture.propagation.slices.space, self._runs.inputs[self._runs.done], members[0].process
        )

    def _checked(self, modelled: Bands, alone: Bands, cells: Indices) -> Bands:
        """Where the quantile fell back on the runs, so does this; and so it does in a mostly tied cell."""
        is_alone, is_widened = self._findings.is_alone[cells], self._is_widened[cells]
        table = np.where(is_widened, modelled.widened(alone.table).table, modelled.table)
        return Bands(np.where(is_alone, alone.values, modelled.values), np.where(is_alone, alone.table, table))


def _are_mostly_tied(runs: Runs, inputs: int) -> Mask:
    """The cells of a field that have under two runs an input off their floor or ceiling, as a seldom wet one has.

    A member takes the depths that it guessed below the floor for known, so it is far too sure of how often the cell is
    wet. Where there are such cells, those that are constant in the runs may be wet too, only more seldom.
    """
    if runs.cells == 1:  # its ties are regimes
        return np.full(1, False)
    least, greatest = runs.extremes()
    counts = [sum(result.values == end for result in runs.results if result) for end in (least, greatest)]
    tied = np.sum(counts, axis=0, where=np.greater(counts, 1))
    are_mostly_tied, varies = (tied > 0) & (runs.done.sum() - tied < 2 * inputs), least < greatest
    return np.asarray(are_mostly_tied & (varies | are_mostly_tied[varies].any()))


def _of_borders(regime: Regime, lead: Member, sampler: Sampler, quantile: float) -> float:
    """The standard error of a superquantile that comes from not knowing where the regime ends.

    The superquantile is the quantile plus the integral of P(Y > t) / (1 - level) beyond it. The errors of these
    probabilities have one cause, so their standard deviations add up.
    """
    level, whole = sampler.levels[0], sampler.population(0, SLICE)
    side, beyond = (1, regime.above) if level >= 0.5 else (-1, regime.below)
    outcomes = lead.outcomes(whole.points, whole.scores)
    tail = np.flatnonzero(side * outcomes[0] >= side * lead.warped(np.array([quantile]))[0])
    shares = 1 - _SHARES_OF_TAIL if side > 0 else _SHARES_OF_TAIL
    thresholds = np.array([quantile, *([np.mean(beyond)] if len(beyond) else [])])
    if len(tail):
        rows = weighted_ranks(outcomes[0, tail], whole.masses[tail] / whole.masses[tail].sum(), shares)
        thresholds = np.append(thresholds, lead.in_user_units(outcomes[:, tail[rows]].T))
    thresholds.sort()
    variances = [
        sum(Boundary(border, whole, lead, each, sampler.rng).variance for border in regime.borders)
        for each in lead.warped(thresholds[:, None])[:, 0]
    ]
    return float(BOUNDARY_MARGIN * trapezoid(np.sqrt(variances), thresholds) / tail_of(level))


def _between_steps(thresholds: Array, outputs: Array) -> Array:
    """A smooth process through a count passes from one value to the next halfway between them."""
    moved = thresholds.copy()
    for cell in np.flatnonzero((np.diff(np.sort(outputs, axis=0), axis=0) == 0).sum(axis=0) > len(outputs) / 3):
        steps = np.unique(outputs[:, cell])
        place = np.searchsorted(steps, thresholds[cell], "right")
        if is_staircase(outputs[:, cell]) and 0 < place < len(steps):
            moved[cell] = steps[place - 1 : place + 1].mean()
    return moved


def _agreeing(bands: Bands, thresholds: Array, is_atom: Mask, levels: Array, quantiles: Array) -> Bands:
    """By the definition of a quantile, P(Y > t) is at most 1 - level from it on, and at least that before it.

    At the quantile itself it is exactly that, unless the runs or the interval show an atom there.
    """
    values, tails = bands.values, 1 - levels[:, None]
    is_before = (thresholds < quantiles) | ((thresholds == quantiles) & (bands.table[-1, 1] >= tails) & ~is_atom)
    least, most = np.where(is_before, tails, 0).max(axis=0), np.where(thresholds >= quantiles, tails, 1).min(axis=0)
    return bands.moved_to(values.clip(np.minimum(least, most), most))


def _are_heavy(member: Member, population: Population, level: float) -> Mask:
    """By Pickands' estimate (1975) of the shape of the tail, from three quantiles whose tails shrink fourfold."""
    tails, outcomes = tail_of(level) / np.array([1, 4, 16]), member.outcomes(population.points, population.scores)
    levels = 1 - tails if level >= 0.5 else tails
    quantiles = member.in_user_units(np.array([population.quantiles(outcomes, each) for each in levels]))
    near, far = np.abs(np.diff(quantiles, axis=0))
    # A floor or a ceiling shortens the first step, and says nothing of the tail.
    is_free = (member.floor < quantiles[0]) & (quantiles[0] < member.ceiling) & (near > 0)
    is_resolved = population.weights is not None or tails[-1] > RAREST_UNWEIGHTED / 2
    return np.asarray(is_free & (far > 4**_HEAVY * near) & is_resolved)
