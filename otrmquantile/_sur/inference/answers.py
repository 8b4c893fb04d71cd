"""What the runs of a study say under one of its laws. Every interval, verdict and stop of SUR is made here.

An interval is the posterior's, widened in turn by what is unknown and by the runs' leave-one-out errors. Where the
surrogate adds nothing, it is the empirical one.
"""

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from otrmquantile._campaign.stopping import Rules
from otrmquantile._core.arrays import Array, Indices, Mask
from otrmquantile._core.estimates import standard_error
from otrmquantile._intake.limits import UNDECIDED, Limit, verdicts_from
from otrmquantile._sur.basics.isolation import isolated
from otrmquantile._sur.inference.analysis import Analysis, Block
from otrmquantile._sur.inference.checks import Checks
from otrmquantile._sur.inference.curve import ExceedanceCurve
from otrmquantile._sur.inference.diagnostics import Diagnostics
from otrmquantile._sur.inference.effort import THOROUGH, Effort
from otrmquantile._sur.inference.exact import ExactLaw
from otrmquantile._sur.inference.intervals import SIDES, USUAL_SCORE, CredibleIntervals, joined
from otrmquantile._sur.inference.posterior import Posterior
from otrmquantile._sur.inference.unknown import Reason, Unknown, bounds_by_side
from otrmquantile._sur.population.levels import side_of
from otrmquantile._sur.surrogate.draw import POOR_SCORE

_EXTRAPOLATING_SCORE = 0.99  # a surrogate is trusted beyond the runs if it predicts them to a tenth of their spread
_DISAGREEING = 0.8  # draws that spread wider than all the runs at this confidence disagree, not just in their tails
_ROUNDING = 1e-6  # of the range of the runs: an estimate this near to the outermost is not beyond it

_UNTESTED = Reason(
    "the estimate at the level {level:.12g} lies beyond every run, and no run was sent to test it",
    "Let the algorithm choose some runs for this level.",
)
_UNREACHED = Reason(
    "the estimate at the level {level:.12g} lies beyond every run, even those that were sent to reach it",
    "Raise the budget.",
)
_ADDS_NOTHING = Reason(
    "the surrogate adds nothing to the runs, which are too few to give a bound alone",
    "Raise the budget. If the model is random by nature, call setStochastic; if it has numerical noise, setNoise.",
)
_CONSTANT = Reason(
    "all the runs gave the same output, and are too few to show that other inputs do too",
    "Check that the solver reads its inputs, and raise the budget.",
)
_HEAVY = Reason(
    "the tail beyond the level {level:.12g} is too heavy for its mean to settle", "Report quantiles instead."
)


class Opening(NamedTuple):
    """Why the 95% intervals of some cells are open."""

    reason: Reason
    cells: Indices  # by their numbers in the study


class Answer(NamedTuple):
    """CredibleIntervals, and the reasons for those that are open."""

    intervals: CredibleIntervals
    openings: list[Opening]


Part = tuple[Indices, Answer]  # the answer for some cells


class Answers:
    """The answers under one scenario, for some ``cells``. Runs were chosen for it under ``law_number``."""

    def __init__(
        self,
        posterior: Posterior,
        scenario: int,
        law_number: int,
        cells: Indices | None = None,
        effort: Effort | None = None,
    ) -> None:
        self.space = posterior.scenarios.spaces[scenario]
        self.cells = np.arange(posterior.runs.cells) if cells is None else cells
        self._posterior = posterior
        self._scenario = scenario
        self._effort = effort or THOROUGH
        self._is_tested = bool((posterior.runs.done & (posterior.runs.chosen_for == law_number)).any())

    @cached_property
    def exact(self) -> ExactLaw | None:
        """None unless every possible input has been run, so that no surrogate is needed."""
        posterior = self._posterior
        if posterior.has_noise:
            return None
        return ExactLaw.of(self.space, posterior.method.domain, posterior.runs, self.cells)

    @property
    def diagnostics(self) -> Diagnostics:
        """The posterior draws behind the estimates."""
        posterior = self._posterior
        if not posterior.can_fit:
            raise RuntimeError(f"There is no surrogate: the {posterior.runs.calls} runs cover every input.")
        return Diagnostics(self._analyses, posterior.runs, posterior.infinities)

    # The questions.

    @cached_property
    def answers(self) -> list[Answer]:
        """The quantiles of the study's own levels."""
        return self._quantiles(self._posterior.levels, self._is_tested)

    @cached_property
    def intervals(self) -> CredibleIntervals:
        """The same, by level and cell."""
        intervals = CredibleIntervals.stacked([answer.intervals for answer in self.answers])
        return intervals.moved_to(np.sort(intervals.values, axis=0))

    def quantile(self, level: float) -> Answer:
        """That of a level that was not targeted."""
        return self._quantiles(np.array([level]), is_tested=False)[0]

    @isolated()
    def exceedance(self, thresholds: Array) -> CredibleIntervals:
        """P(Y > threshold), for a threshold in each cell."""
        thresholds = self._posterior.infinities.within_reach(thresholds)
        if self.exact:
            return self.exact.exceedance(thresholds)
        parts = []
        for analysis in self._analyses:
            regime = analysis.surrogate.regimes.nearest_to(thresholds[analysis.cells[0]])
            for block, checks in self._blocks(analysis, regime):
                parts.append((block.cells, self._exceedance(block, checks, thresholds[block.cells])))
        return CredibleIntervals.joined(parts)

    @isolated()
    def superquantile(self, level: float, quantile: CredibleIntervals) -> Answer:
        """The mean beyond a level's quantile, which is given."""
        side, infinities = side_of(level), self._posterior.infinities
        if self.exact:
            intervals, openings = Answer(self.exact.superquantile(level), [])
        else:
            finite = np.nan_to_num(quantile.values, nan=np.nan, posinf=0, neginf=0)
            intervals, openings = _joined(
                [self._superquantile(each, level, finite, quantile) for each in self._analyses]
            )
        # It lies beyond the quantile, and is infinite if that is, or if any of the tail is.
        outwards = np.fmax if side > 0 else np.fmin
        intervals = CredibleIntervals(
            outwards(intervals.values, quantile.values), outwards(intervals.table, quantile.table)
        )
        infinite = np.where(infinities.are_present[int(side > 0)], side * np.inf, quantile.values)
        return Answer(intervals.replaced(np.isinf(infinite), CredibleIntervals.exact(infinite)), openings)

    @isolated()
    def unknown_probabilities(self) -> Array:
        """By cell, the estimated share of the input law of which the runs say nothing."""
        if self.exact:
            return np.zeros(len(self.cells))
        cells, shares = [], []
        for analysis in self._analyses:
            for block, checks in self._blocks(analysis, analysis.propagation.of_levels[-1]):
                cells.append(block.cells)
                shares.append(sum((each.shares for each in checks.unknowns), np.zeros(len(block.cells))))
        return joined(cells, shares).clip(0, 1)

    @property
    def failed_probability(self) -> float:
        failures = self._posterior.coverages[self._scenario].failures(self._posterior.runs.failed)
        return float(sum(each.shares[0] for each in failures))

    # The verdicts and the stops.

    @staticmethod
    def verdicts(intervals: CredibleIntervals, limit: Limit) -> Indices:
        """From the one-sided bounds, with the shape of the estimates."""
        lower, upper = intervals.ends(2 * limit.confidence - 1)
        return verdicts_from(upper <= limit.threshold, lower > limit.threshold, limit.threshold)

    def is_decided(self, limit: Limit) -> bool:
        """Whether every quantile is on one side of a settled limit. A cell with no value has no say."""
        return not ((self.verdicts(self.intervals, limit) == UNDECIDED) & ~np.isnan(self.intervals.values)).any()

    def is_precise(self, rules: Rules) -> bool:
        values, errors = self.intervals.values, standard_error(self.intervals.ends(0.95))
        return bool((rules.are_met_by(values, errors) | np.isnan(values)).all())

    # The intervals.

    @property
    def _analyses(self) -> list[Analysis]:
        return self._posterior.analyses(self._scenario, self.cells, self._effort)

    def _blocks(self, analysis: Analysis, regime: int) -> Iterator[tuple[Block, Checks]]:
        coverage = self._posterior.coverages[self._scenario]
        for block in analysis.blocks(regime):
            yield block, Checks(block, coverage, self._posterior.random_failures)

    @isolated()
    def _quantiles(self, levels: Array, is_tested: bool) -> list[Answer]:
        parts: dict[float, list[Part]] = {level: [] for level in levels}
        for analysis in [] if self.exact else self._analyses:
            # The populations also resolve the study's own levels, so that all quantiles share their sampling errors.
            resolved = np.union1d(levels, self._posterior.levels)
            regimes = np.array([analysis.propagation.holding(level) for level in resolved])
            for regime in np.unique(regimes[np.isin(resolved, levels)]):
                for block, checks in self._blocks(analysis, regime):
                    estimator = block.estimator(*resolved[regimes == regime])
                    curve = checks.curve(estimator)
                    for level in np.intersect1d(resolved[regimes == regime], levels):
                        posterior = block.quantile(estimator, level)
                        answer = self._quantile(block, checks, curve, posterior, level, is_tested)
                        parts[level].append((block.cells, answer))
        answers = [Answer(self.exact.quantile(x), []) if self.exact else _joined(parts.pop(x)) for x in levels]
        restored = self._posterior.infinities.restored_intervals
        return [Answer(restored(intervals, self.cells), openings) for intervals, openings in answers]

    def _quantile(
        self,
        block: Block,
        checks: Checks,
        curve: ExceedanceCurve,
        posterior: CredibleIntervals,
        level: float,
        is_tested: bool,
    ) -> Answer:
        estimates, side = posterior.values, side_of(level)
        is_sample = self._posterior.coverages[self._scenario].is_sample  # whose surprises count by their errors
        unknowns = checks.unknowns_towards(level) + ([] if is_sample else checks.surprises(level, estimates))
        shifted, checked = curve.quantile_ends(level, estimates, unknowns)
        intervals = CredibleIntervals(estimates, posterior.table + (shifted - estimates)).widened(
            checked.clip(*block.regime.reach)
        )

        # An extrapolation has no end on its own side, and on the other it reaches back to the runs.
        is_beyond: Mask = np.logical_or(*_are_extrapolations(block, estimates, is_tested))
        intervals = intervals.widened(
            CredibleIntervals.exact(np.where(is_beyond, estimates.clip(*block.extremes), estimates)).table
        )
        intervals = intervals.opened(_are_extrapolations(block, shifted, is_tested))

        empirical = checks.empirical(level).quantile(level)
        if block.is_sparse:
            intervals = intervals.opened(SIDES * side > 0).widened(empirical.table)
        # The cells of a field have no regimes, and a process blurs their jumps more than its errors at the runs show.
        intervals = intervals.replaced(
            block.outputs.are_steep(block.values), intervals.widened(empirical.table.clip(*block.extremes))
        )
        if is_sample:  # unless the surrogate knows that the runs fall short
            intervals = intervals.narrowed_to(empirical.table, ~is_beyond)

        is_constant, adds_nothing = self._are_unmodelled(block, is_tested)
        # A wide spread is expected of an interval that spans a jump, or of an extrapolation that no run has tested.
        is_expected = ~is_beyond if block.regime.borders else is_beyond & (not is_tested)
        adds_nothing |= _draws_disagree(block, posterior) & ~is_expected
        intervals = intervals.replaced(is_constant | adds_nothing, empirical)

        beyond = _UNREACHED if is_tested else _UNTESTED
        causes = [(beyond, is_beyond & ~adds_nothing), (_CONSTANT, is_constant), (_ADDS_NOTHING, adds_nothing)]
        return _answer(block, intervals, level, unknowns, causes)

    def _exceedance(self, block: Block, checks: Checks, thresholds: Array) -> CredibleIntervals:
        estimator, intervals = block.exceedance(thresholds)
        is_finite, level = np.isfinite(thresholds), self._posterior.levels[-1]
        if block.is_sparse and is_finite.all():  # so few runs do not say how much of their regime lies on either side
            for side in (-np.inf, np.inf):
                intervals = intervals.widened(block.exceedance(np.array([side]))[1].table)
        intervals = _up_to_the_last_run(block, intervals, thresholds)

        found = checks.curve(estimator).probability_shifts(thresholds, checks.unknowns_towards(level))
        shifts, errors = np.where(is_finite, found, 0)
        table = (
            CredibleIntervals(intervals.values, intervals.table + shifts)
            .widened(intervals.values + errors)
            .table.clip(0, 1)
        )
        is_constant, adds_nothing = self._are_unmodelled(block, is_tested=False)
        empirical = checks.empirical(level).exceedance(thresholds)
        return CredibleIntervals(intervals.values, table).replaced(is_constant | adds_nothing, empirical)

    def _superquantile(self, analysis: Analysis, level: float, quantiles: Array, quantile: CredibleIntervals) -> Part:
        """A term from each regime in the tail. Unknown probability, however small, may take it anywhere outwards."""
        side, first = side_of(level), analysis.propagation.holding(level)
        regimes = range(first, len(analysis.surrogate.regimes) if side > 0 else -1, side)
        parts = []
        for in_each_regime in zip(*(self._blocks(analysis, regime) for regime in regimes), strict=True):
            terms, is_heavy = [], np.full(len(in_each_regime[0][0].cells), False)
            for regime, (block, checks) in zip(regimes, in_each_regime, strict=True):
                estimator, own = block.estimator(level, is_question=True), quantiles[block.cells]
                term = block.tail_mean(estimator, level, None if regime == first else own)
                terms.append(
                    term.widened(term.values + checks.cross_validation(estimator).superquantile_errors(level, own))
                )
                is_heavy = is_heavy | block.have_heavy_tails(estimator, level)
            block, checks = in_each_regime[0]
            unknowns = checks.unknowns_towards(level) + checks.surprises(level, quantiles[block.cells])
            of_quantile = quantile.of_cells(block.cells).table
            is_unknown = bounds_by_side(unknowns) > 0
            intervals = CredibleIntervals.total(terms)
            intervals = intervals.widened(np.where(is_unknown.any(axis=1, keepdims=True), of_quantile, intervals.table))
            intervals = intervals.opened((is_unknown | is_heavy) & (side == SIDES))
            is_constant, adds_nothing = self._are_unmodelled(block, is_tested=False)
            intervals = intervals.replaced(is_constant | adds_nothing, checks.empirical(level).superquantile(level))
            causes = [(_HEAVY, is_heavy), (_CONSTANT, is_constant), (_ADDS_NOTHING, adds_nothing)]
            parts.append((block.cells, _answer(block, intervals, level, unknowns, causes)))
        return analysis.cells, _joined(parts)

    def _are_unmodelled(self, block: Block, is_tested: bool) -> tuple[Mask, Mask]:
        """The cells that get the empirical estimate: their runs are all equal, or the surrogate adds nothing.

        A constant cell of a field that varies is taken for fixed. If it lies on the floor of others it may be more
        seldom wet, unless the runs that were sent to their quantiles have left it dry.
        """
        surrogate, runs = block.analysis.surrogate, self._posterior.runs
        is_constant = block.extremes[0] == block.extremes[1]
        if block.outputs.is_shared and block.outputs.varies:
            is_constant &= np.isin(block.extremes[0], block.outputs.floors_and_ceilings) & (not is_tested)
        # Chosen runs lie where an output is hardest to predict. A random model's draws say themselves what it hides.
        is_pessimistic = (runs.guided & runs.done).any() or surrogate.method.settings.is_stochastic
        is_poor = block.scores < (0 if is_pessimistic else POOR_SCORE)
        adds_nothing = ~block.are_modelled | (is_poor & (not block.is_sparse))
        if surrogate.method.settings.is_stochastic and not surrogate.regimes.are_predictable():
            adds_nothing[:] = True  # a border is taken to be sharp
        return is_constant & ~adds_nothing, adds_nothing


def _are_extrapolations(block: Block, values: Array, is_tested: bool) -> Mask:
    """By side and cell, whether values lie beyond every run, where the surrogate is not to be trusted.

    It is trusted there only if runs were sent to the quantile, and it foretells them closely. The runs of a large field
    serve all its cells, so none was meant to reach the quantile of any one.
    """
    is_trusted = is_tested & (block.outputs.is_shared | (block.scores >= _EXTRAPOLATING_SCORE))
    return (SIDES * (values - block.extremes) > _ROUNDING * np.ptp(block.extremes, axis=0)) & ~is_trusted


def _draws_disagree(block: Block, posterior: CredibleIntervals) -> Mask:
    """By cell, whether they spread wider than the runs do."""
    latent = block.mode.warp  # whose range goes beyond a floor
    lower, upper = posterior.ends(_DISAGREEING)
    return np.asarray(upper - lower > np.fmax(np.ptp(block.extremes, axis=0), latent.greatest - latent.least))


def _up_to_the_last_run(block: Block, intervals: CredibleIntervals, thresholds: Array) -> CredibleIntervals:
    """Beyond the runs, the probability of passing a threshold may be anything up to that of reaching the last one."""
    (least, greatest), likelihood = block.extremes, block.mode.likelihood
    is_below = np.isfinite(thresholds) & (likelihood.floor <= thresholds) & (thresholds < least)
    is_above = (least < greatest) & (greatest <= thresholds) & (thresholds < likelihood.ceiling)
    if not (is_below.any() or is_above.any()):
        return intervals
    short_of_greatest = np.nextafter(greatest, -np.inf) - likelihood.step / 2
    last = np.select([is_below, is_above], [least, short_of_greatest], thresholds)
    return intervals.widened(block.exceedance(last)[1].table).opened(np.array([is_above, is_below]))


def _answer(
    block: Block,
    intervals: CredibleIntervals,
    level: float,
    unknowns: Sequence[Unknown],
    causes: Sequence[tuple[Reason, Mask]],
) -> Answer:
    """With the reasons for the 95% intervals that are open: what is unknown on their side, and the further causes."""
    is_open = np.isinf(intervals.table[USUAL_SCORE])
    found = []
    for unknown in unknowns:
        is_on_its_side = (is_open & (SIDES * unknown.side >= 0)).any(axis=0)
        found.append((unknown.reason, is_on_its_side & (unknown.usual_bounds > 0)))
    for reason, is_concerned in causes:
        found.append((reason._replace(what=reason.what.format(level=level)), is_open.any(axis=0) & is_concerned))
    return Answer(intervals, [Opening(reason, block.cells[cells]) for reason, cells in found if cells.any()])


def _joined(parts: Sequence[Part]) -> Answer:
    """One answer for all the cells."""
    intervals = CredibleIntervals.joined([(cells, answer.intervals) for cells, answer in parts])
    return Answer(intervals, [opening for _, answer in parts for opening in answer.openings])
