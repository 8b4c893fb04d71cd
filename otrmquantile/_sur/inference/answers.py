"""What the runs of a study say under one of its laws. Every credible interval, and its verdict, is made here.

An interval is the posterior's, widened in turn by what is unknown and by the runs' leave-one-out errors. Where the
surrogate adds nothing, it is the empirical one.
"""

from collections.abc import Iterator, Sequence
from functools import cached_property, lru_cache, partial
from typing import NamedTuple

import numpy as np

from otrmquantile._core.arrays import Array, Indices, Mask
from otrmquantile._intake.limits import Limit, verdicts_of_ends
from otrmquantile._sur.basics.isolation import isolated
from otrmquantile._sur.inference.checks import Checks
from otrmquantile._sur.inference.curve import ExceedanceCurve
from otrmquantile._sur.inference.diagnostics import Diagnostics
from otrmquantile._sur.inference.effort import THOROUGH, Effort
from otrmquantile._sur.inference.estimator import Estimator, level_of
from otrmquantile._sur.inference.exact import ExactLaw
from otrmquantile._sur.inference.importance import importance_factors
from otrmquantile._sur.inference.intervals import SIDES, Intervals, joined
from otrmquantile._sur.inference.plug_in import plugged_in
from otrmquantile._sur.inference.posterior import Posterior
from otrmquantile._sur.inference.posterior_sample import Block, PosteriorSample
from otrmquantile._sur.inference.propagation import Propagation
from otrmquantile._sur.inference.quantities import Exceedance, Quantile, TailMean
from otrmquantile._sur.inference.reasons import ADDS_NOTHING, CONSTANT, HEAVY_TAIL, UNREACHED, UNTESTED, reasons_if_open
from otrmquantile._sur.inference.unknown import Reason, bounds_by_side
from otrmquantile._sur.population.levels import side_of
from otrmquantile._sur.surrogate.draw import POOR_SCORE

_KEPT_ANSWERS = 8  # so that an estimate, its interval and its map cost one calculation
_DISAGREEING = 0.8  # draws that spread wider than all the runs at this confidence disagree, not just in their tails
_ROUNDING = 1e-6  # of the range of the runs: an estimate this near to the outermost is not beyond it


class Answer(NamedTuple):
    """Intervals, and the reasons for those that are open."""

    intervals: Intervals
    reasons: list[Reason]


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
        self.has_verdict = np.full(len(self.cells), True)  # a stored result may have cells with none
        self._posterior = posterior
        self._scenario = scenario
        self._effort = effort or THOROUGH
        self._is_tested = bool((posterior.runs.done & (posterior.runs.chosen_for == law_number)).any())
        self._remembered = lru_cache(_KEPT_ANSWERS)(lambda question, *arguments: question(*arguments))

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
        samples, propagations = map(list, zip(*self._surrogates(), strict=True))
        return Diagnostics(samples, propagations, self._posterior.runs, self._posterior.infinities)

    # The questions.

    @cached_property
    def targeted(self) -> list[Answer]:
        """The quantiles of the study's own levels."""
        return self._quantiles(self._posterior.levels, self._is_tested)

    @cached_property
    def intervals(self) -> Intervals:
        """The same, by level and cell."""
        intervals = Intervals.stacked([answer.intervals for answer in self.targeted])
        return intervals.moved_to(np.sort(intervals.values, axis=0))

    def quantile(self, level: float) -> Answer:
        """That of any level. The reasons for the study's own are in ``targeted``."""
        place = int(np.searchsorted(self._posterior.levels, level))
        if level in self._posterior.levels:
            return Answer(self.intervals.of_level(place), [])
        return self._remembered(self._untargeted_quantile, level, place)

    def verdicts(self, level: float, limit: Limit) -> Indices:
        """By cell, from the one-sided bounds and a settled limit."""
        ends = self.quantile(level).intervals.ends(2 * limit.confidence - 1)
        return verdicts_of_ends(ends, limit.threshold, self.has_verdict)

    def exceedance(self, thresholds: Array) -> Intervals:
        """P(Y > threshold), for a threshold in each cell."""
        return self._remembered(self._exceedance, tuple(thresholds.tolist()))

    def superquantile(self, level: float) -> Answer:
        """The mean beyond a level's quantile."""
        return self._remembered(self._superquantile, level)

    def importance_factors(self, level: float) -> Array:
        """By cell and input."""
        return self._remembered(self._importance_factors, level)

    @cached_property
    @isolated()
    def unknown_probabilities(self) -> Array:
        """By cell, the estimated share of the input law of which the runs say nothing."""
        if self.exact:
            return np.zeros(len(self.cells))
        cells, shares = [], []
        for sample, propagation in self._surrogates():
            for block, checks in self._blocks(sample, propagation.of_levels[-1]):
                cells.append(block.cells)
                shares.append(sum((each.shares for each in checks.unknowns), np.zeros(len(block.cells))))
        return joined(cells, shares).clip(0, 1)

    @property
    def failed_probability(self) -> float:
        failures = self._posterior.coverages[self._scenario].failures(self._posterior.runs.failed)
        return float(sum(each.shares[0] for each in failures))

    # The posterior.

    def _surrogates(self) -> list[tuple[PosteriorSample, Propagation]]:
        """The draws of each, and its place under this law."""
        posterior = self._posterior
        if not posterior.can_fit:
            raise RuntimeError(f"There is no surrogate: the {posterior.runs.calls} runs cover every input.")
        propagations = posterior.propagations[self._scenario]
        return list(zip(posterior.samples(self.cells, self._effort), propagations, strict=True))

    def _blocks(self, sample: PosteriorSample, regime: int) -> Iterator[tuple[Block, Checks]]:
        coverage = self._posterior.coverages[self._scenario]
        for block in sample.blocks(regime):
            yield block, Checks(block, coverage, self._posterior.random_failures)

    def _importance_factors(self, level: float) -> Array:
        surrogates = self._surrogates()
        cells = [sample.cells for sample, _ in surrogates]
        return joined(cells, [importance_factors(*surrogate, level) for surrogate in surrogates]).T

    # Quantiles.

    def _untargeted_quantile(self, level: float, place: int) -> Answer:
        """It lies between those of the study's own levels, among which it has some place."""
        ((intervals, reasons),) = self._quantiles(np.array([level]), is_tested=False)
        low = self.intervals.values[:place].max(axis=0, initial=-np.inf)
        high = self.intervals.values[place:].min(axis=0, initial=np.inf)
        return Answer(intervals.moved_to(intervals.values.clip(low, high)), reasons)

    @isolated()
    def _quantiles(self, levels: Array, is_tested: bool) -> list[Answer]:
        parts: dict[float, list[Part]] = {level: [] for level in levels}
        for sample, propagation in [] if self.exact else self._surrogates():
            # The populations also resolve the study's own levels, so that all quantiles share their sampling errors.
            resolved = np.union1d(levels, self._posterior.levels)
            regimes = np.array([propagation.holding(level) for level in resolved])
            for regime in np.unique(regimes[np.isin(resolved, levels)]):
                for block, checks in self._blocks(sample, regime):
                    estimator = Estimator(block, propagation, resolved[regimes == regime], block.effort)
                    curve = checks.curve(estimator)
                    for level in np.intersect1d(resolved[regimes == regime], levels):
                        credible = _credible_quantile(block, estimator, level)
                        answer = _checked_quantile(block, checks, curve, credible, level, is_tested)
                        parts[level].append((block.cells, answer))
        answers = [Answer(self.exact.quantile(x), []) if self.exact else _joined(parts.pop(x)) for x in levels]
        restored = self._posterior.infinities.restored_intervals
        return [Answer(restored(intervals, self.cells), reasons) for intervals, reasons in answers]

    # Probabilities.

    @isolated()
    def _exceedance(self, given: tuple[float, ...]) -> Intervals:
        thresholds = self._posterior.infinities.within_reach(np.array(given))
        if self.exact:
            return self.exact.exceedance(thresholds)
        parts = []
        for sample, propagation in self._surrogates():
            regime = sample.surrogate.regimes.nearest_to(thresholds[sample.cells[0]])
            for block, checks in self._blocks(sample, regime):
                parts.append((block.cells, _checked_exceedance(block, checks, propagation, thresholds[block.cells])))
        return Intervals.joined(parts)

    # Superquantiles.

    @isolated()
    def _superquantile(self, level: float) -> Answer:
        side, quantile = side_of(level), self.quantile(level).intervals
        if self.exact:
            mean, reasons = Answer(self.exact.superquantile(level), [])
        else:
            mean, reasons = _joined([self._tail_mean(*each, level, quantile) for each in self._surrogates()])
        # It lies beyond the quantile, and is infinite if that is, or if any of the tail is.
        outwards = np.fmax if side > 0 else np.fmin
        mean = Intervals(outwards(mean.values, quantile.values), outwards(mean.table, quantile.table))
        infinite = np.where(self._posterior.infinities.are_present[int(side > 0)], side * np.inf, quantile.values)
        return Answer(mean.replaced(np.isinf(infinite), Intervals.exact(infinite)), reasons)

    def _tail_mean(self, sample: PosteriorSample, propagation: Propagation, level: float, quantile: Intervals) -> Part:
        """That of one surrogate, whose tail may span several regimes."""
        side, first = side_of(level), propagation.holding(level)
        regimes = range(first, len(sample.surrogate.regimes) if side > 0 else -1, side)
        parts = []
        for in_each_regime in zip(*(self._blocks(sample, regime) for regime in regimes), strict=True):
            cells = in_each_regime[0][0].cells
            parts.append((cells, _checked_tail_mean(in_each_regime, propagation, level, quantile.of_cells(cells))))
        return sample.cells, _joined(parts)


def _credible_quantile(block: Block, estimator: Estimator, level: float) -> Intervals:
    """The posterior's own, before the runs have checked it."""
    credible = estimator.intervals(partial(Quantile, level=level))
    credible = plugged_in(block.surrogate.method.settings.estimator, estimator, level, credible)
    return credible.moved_to(block.regime.bounded(credible.values))


def _checked_quantile(
    block: Block, checks: Checks, curve: ExceedanceCurve, credible: Intervals, level: float, is_tested: bool
) -> Answer:
    estimates, side = credible.values, side_of(level)
    is_sample = checks.coverage.is_sample  # whose surprises count by their errors
    unknowns = checks.unknowns_towards(level) + ([] if is_sample else checks.surprises(level, estimates))
    shifted, checked = curve.quantile_ends(level, estimates, unknowns)
    intervals = Intervals(estimates, credible.table + (shifted - estimates))
    intervals = intervals.widened(checked.clip(*block.regime.reach))

    # An extrapolation has no end on its own side, and on the other it reaches back to the runs.
    is_beyond: Mask = np.logical_or(*_are_extrapolations(block, estimates, is_tested))
    intervals = intervals.holding(np.where(is_beyond, estimates.clip(*block.extremes), estimates))
    intervals = intervals.opened(_are_extrapolations(block, shifted, is_tested))

    empirical = checks.empirical(level).quantile(level)
    if block.is_sparse:
        intervals = intervals.opened(SIDES * side > 0).widened(empirical.table)
    # The cells of a field have no regimes, and a process blurs their jumps more than its errors at the runs show.
    is_steep = block.outputs.are_steep(block.values)
    intervals = intervals.replaced(is_steep, intervals.widened(empirical.table.clip(*block.extremes)))
    if is_sample:  # unless the surrogate knows that the runs fall short
        intervals = intervals.narrowed_to(empirical.table, ~is_beyond)

    is_constant, adds_nothing = _are_unmodelled(block, is_tested)
    # A wide spread is expected of an interval that spans a jump, or of an extrapolation that no run has tested.
    is_expected = ~is_beyond if block.regime.borders else is_beyond & (not is_tested)
    adds_nothing |= _draws_disagree(block, credible) & ~is_expected
    intervals = intervals.replaced(is_constant | adds_nothing, empirical)

    beyond = UNREACHED if is_tested else UNTESTED
    causes = {beyond: is_beyond & ~adds_nothing, CONSTANT: is_constant, ADDS_NOTHING: adds_nothing}
    return Answer(intervals, reasons_if_open(intervals, level, unknowns, causes))


def _credible_exceedance(block: Block, propagation: Propagation, thresholds: Array) -> tuple[Intervals, Estimator]:
    """The posterior's own, and the estimator whose population resolves it."""
    levels = [level_of(block, propagation, thresholds)]
    estimator = Estimator(block, propagation, levels, block.effort.for_a_question())
    return estimator.intervals(partial(Exceedance, thresholds=thresholds)), estimator


def _checked_exceedance(block: Block, checks: Checks, propagation: Propagation, thresholds: Array) -> Intervals:
    intervals, estimator = _credible_exceedance(block, propagation, thresholds)
    is_finite, level = np.isfinite(thresholds), propagation.levels[-1]
    if block.is_sparse and is_finite.all():  # so few runs do not say how much of their regime lies on either side
        for side in (-np.inf, np.inf):
            intervals = intervals.widened(_credible_exceedance(block, propagation, np.array([side]))[0].table)
    intervals = _up_to_the_last_run(block, propagation, intervals, thresholds)

    found = checks.curve(estimator).probability_shifts(thresholds, checks.unknowns_towards(level))
    shifts, errors = np.where(is_finite, found, 0)
    estimates = intervals.values
    table = Intervals(estimates, intervals.table + shifts).widened(estimates + errors).table.clip(0, 1)
    is_constant, adds_nothing = _are_unmodelled(block, is_tested=False)
    empirical = checks.empirical(level).exceedance(thresholds)
    return Intervals(estimates, table).replaced(is_constant | adds_nothing, empirical)


def _up_to_the_last_run(block: Block, propagation: Propagation, intervals: Intervals, thresholds: Array) -> Intervals:
    """Beyond the runs, the probability of passing a threshold may be anything up to that of reaching the last one."""
    (least, greatest), likelihood = block.extremes, block.mode.likelihood
    is_below = np.isfinite(thresholds) & (likelihood.floor <= thresholds) & (thresholds < least)
    is_above = (least < greatest) & (greatest <= thresholds) & (thresholds < likelihood.ceiling)
    if not (is_below.any() or is_above.any()):
        return intervals
    short_of_greatest = np.nextafter(greatest, -np.inf) - likelihood.step / 2
    last = np.select([is_below, is_above], [least, short_of_greatest], thresholds)
    of_last, _ = _credible_exceedance(block, propagation, last)
    return intervals.widened(of_last.table).opened(np.array([is_above, is_below]))


def _checked_tail_mean(
    in_each_regime: Sequence[tuple[Block, Checks]], propagation: Propagation, level: float, quantile: Intervals
) -> Answer:
    """A term from each regime, from that of the quantile outwards. Any unknown probability may take it anywhere."""
    side, quantiles = side_of(level), np.nan_to_num(quantile.values, nan=np.nan, posinf=0, neginf=0)
    terms, is_heavy = [], np.full(len(quantiles), False)
    for index, (block, checks) in enumerate(in_each_regime):
        estimator = Estimator(block, propagation, [level], block.effort.for_a_question())
        term = estimator.intervals(partial(TailMean, level=level, quantiles=quantiles if index else None))
        errors = checks.cross_validation(estimator).superquantile_errors(level, quantiles)
        terms.append(term.widened(term.values + errors))
        is_heavy = is_heavy | estimator.have_heavy_tails(level)

    block, checks = in_each_regime[0]
    unknowns = checks.unknowns_towards(level) + checks.surprises(level, quantiles)
    is_unknown = bounds_by_side(unknowns) > 0
    intervals = Intervals.total(terms)
    intervals = intervals.widened(np.where(is_unknown.any(axis=1, keepdims=True), quantile.table, intervals.table))
    intervals = intervals.opened((is_unknown | is_heavy) & (side == SIDES))

    is_constant, adds_nothing = _are_unmodelled(block, is_tested=False)
    intervals = intervals.replaced(is_constant | adds_nothing, checks.empirical(level).superquantile(level))
    causes = {HEAVY_TAIL: is_heavy, CONSTANT: is_constant, ADDS_NOTHING: adds_nothing}
    return Answer(intervals, reasons_if_open(intervals, level, unknowns, causes))


def _are_unmodelled(block: Block, is_tested: bool) -> tuple[Mask, Mask]:
    """The cells that get the empirical estimate: their runs are all equal, or the surrogate adds nothing."""
    (least, greatest), runs, surrogate = block.extremes, block.outputs.runs, block.surrogate
    is_constant = (least == greatest) & block.outputs.may_hide_a_tail(least, is_tested)
    # Chosen runs lie where an output is hardest to predict. A random model's draws say themselves what it hides.
    is_pessimistic = (runs.guided & runs.done).any() or surrogate.method.settings.is_stochastic
    is_poor = block.scores < (0 if is_pessimistic else POOR_SCORE)
    adds_nothing = ~block.are_modelled | (is_poor & (not block.is_sparse))
    if surrogate.method.settings.is_stochastic and not surrogate.regimes.are_predictable():
        adds_nothing[:] = True  # a border is taken to be sharp
    return is_constant & ~adds_nothing, adds_nothing


def _are_extrapolations(block: Block, values: Array, is_tested: bool) -> Mask:
    """By side and cell, whether values lie beyond every run, where the surrogate is not to be trusted."""
    is_trusted = is_tested & block.outputs.may_extrapolate(block.scores)
    return (SIDES * (values - block.extremes) > _ROUNDING * np.ptp(block.extremes, axis=0)) & ~is_trusted


def _draws_disagree(block: Block, credible: Intervals) -> Mask:
    """By cell, whether they spread wider than the runs do."""
    latent = block.mode.warp  # whose range goes beyond a floor
    lower, upper = credible.ends(_DISAGREEING)
    return np.asarray(upper - lower > np.fmax(np.ptp(block.extremes, axis=0), latent.greatest - latent.least))


def _joined(parts: Sequence[Part]) -> Answer:
    """One answer for all the cells."""
    intervals = Intervals.joined([(cells, answer.intervals) for cells, answer in parts])
    return Answer(intervals, [reason for _, answer in parts for reason in answer.reasons])
