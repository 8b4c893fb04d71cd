"""What the runs of a study say under one of its laws. Every interval, verdict and stop of SUR is made here.

An interval is the posterior's, widened in turn by what is unknown and by the runs' leave-one-out errors. Where the
surrogate adds nothing, it is that of the runs alone.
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
from otrmquantile._sur.inference.bands import SIDES, USUAL_SCORE, Bands, joined
from otrmquantile._sur.inference.curve import ExceedanceCurve
from otrmquantile._sur.inference.diagnostics import Diagnostics
from otrmquantile._sur.inference.effort import THOROUGH, Effort
from otrmquantile._sur.inference.evidence import Evidence
from otrmquantile._sur.inference.exact import ExactLaw
from otrmquantile._sur.inference.posterior import Posterior
from otrmquantile._sur.inference.unknown import Reason, Unknown, bounds_by_side
from otrmquantile._sur.population.levels import side_of
from otrmquantile._sur.surrogate.member import POOR_SCORE

_EXTRAPOLATING_SCORE = 0.99  # a surrogate is trusted beyond the runs if it predicts them to a tenth of their spread
_DISAGREEING = 0.8  # members that spread wider than all the runs at this confidence disagree, not just in their tails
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
    """Bands, and the reasons for those that are open."""

    bands: Bands
    openings: list[Opening]


Part = tuple[Indices, Answer]  # the answer for some cells


class Conclusion:
    """The answers under one scenario, for some ``cells``. ``aim`` marks the runs that were chosen for that scenario."""

    def __init__(
        self, posterior: Posterior, scenario: int, aim: int, cells: Indices | None = None, effort: Effort | None = None
    ) -> None:
        self.space = posterior.scenarios.spaces[scenario]
        self.cells = np.arange(posterior.runs.cells) if cells is None else cells
        self._posterior = posterior
        self._scenario = scenario
        self._effort = effort or THOROUGH
        self._is_tested = bool((posterior.runs.done & (posterior.runs.aims == aim)).any())

    @cached_property
    def exact(self) -> ExactLaw | None:
        """None unless every possible input has been run, so that no surrogate is needed."""
        posterior = self._posterior
        if posterior.has_noise:
            return None
        return ExactLaw.of(self.space, posterior.method.domain, posterior.runs, self.cells)

    @property
    def diagnostics(self) -> Diagnostics:
        """The members behind the estimates."""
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
    def bands(self) -> Bands:
        """The same, by level and cell."""
        bands = Bands.stacked([answer.bands for answer in self.answers])
        return bands.moved_to(np.sort(bands.values, axis=0))

    def quantile(self, level: float) -> Answer:
        """That of a level that was not targeted."""
        return self._quantiles(np.array([level]), is_tested=False)[0]

    @isolated()
    def exceedance(self, thresholds: Array) -> Bands:
        """P(Y > threshold), for a threshold in each cell."""
        thresholds = self._posterior.infinities.within_reach(thresholds)
        if self.exact:
            return self.exact.exceedance(thresholds)
        parts = []
        for analysis in self._analyses:
            regime = analysis.surrogate.regimes.nearest_to(thresholds[analysis.cells[0]])
            for block, evidence in self._blocks(analysis, regime):
                parts.append((block.cells, self._exceedance(block, evidence, thresholds[block.cells])))
        return Bands.joined(parts)

    @isolated()
    def superquantile(self, level: float, quantile: Bands) -> Answer:
        """The mean beyond a level's quantile, which is given."""
        side, infinities = side_of(level), self._posterior.infinities
        if self.exact:
            bands, openings = Answer(self.exact.superquantile(level), [])
        else:
            finite = np.nan_to_num(quantile.values, nan=np.nan, posinf=0, neginf=0)
            bands, openings = _joined([self._superquantile(each, level, finite, quantile) for each in self._analyses])
        # It lies beyond the quantile, and is infinite if that is, or if any of the tail is.
        outwards = np.fmax if side > 0 else np.fmin
        bands = Bands(outwards(bands.values, quantile.values), outwards(bands.table, quantile.table))
        infinite = np.where(infinities.are_present[int(side > 0)], side * np.inf, quantile.values)
        return Answer(bands.replaced(np.isinf(infinite), Bands.exact(infinite)), openings)

    @isolated()
    def unknown_probabilities(self) -> Array:
        """By cell, the estimated share of the input law of which the runs say nothing."""
        if self.exact:
            return np.zeros(len(self.cells))
        cells, shares = [], []
        for analysis in self._analyses:
            for block, evidence in self._blocks(analysis, analysis.propagation.of_levels[-1]):
                cells.append(block.cells)
                shares.append(sum((each.shares for each in evidence.unknowns), np.zeros(len(block.cells))))
        return joined(cells, shares).clip(0, 1)

    @property
    def failed_probability(self) -> float:
        failures = self._posterior.coverages[self._scenario].failures(self._posterior.runs.failed)
        return float(sum(each.shares[0] for each in failures))

    # The verdicts and the stops.

    @staticmethod
    def verdicts(bands: Bands, limit: Limit) -> Indices:
        """From the one-sided bounds, with the shape of the estimates."""
        lower, upper = bands.ends(2 * limit.confidence - 1)
        return verdicts_from(upper <= limit.threshold, lower > limit.threshold, limit.threshold)

    def is_decided(self, limit: Limit) -> bool:
        """Whether every quantile is on one side of a settled limit. A cell with no value has no say."""
        return not ((self.verdicts(self.bands, limit) == UNDECIDED) & ~np.isnan(self.bands.values)).any()

    def is_precise(self, rules: Rules) -> bool:
        values, errors = self.bands.values, standard_error(self.bands.ends(0.95))
        return bool((rules.are_met_by(values, errors) | np.isnan(values)).all())

    # The intervals.

    @property
    def _analyses(self) -> list[Analysis]:
        return self._posterior.analyses(self._scenario, self.cells, self._effort)

    def _blocks(self, analysis: Analysis, regime: int) -> Iterator[tuple[Block, Evidence]]:
        coverage = self._posterior.coverages[self._scenario]
        for block in analysis.blocks(regime):
            yield block, Evidence(block, coverage, self._posterior.random_failures)

    @isolated()
    def _quantiles(self, levels: Array, is_tested: bool) -> list[Answer]:
        parts: dict[float, list[Part]] = {level: [] for level in levels}
        for analysis in [] if self.exact else self._analyses:
            # The populations also resolve the study's own levels, so that all quantiles share their sampling errors.
            resolved = np.union1d(levels, self._posterior.levels)
            regimes = np.array([analysis.propagation.holding(level) for level in resolved])
            for regime in np.unique(regimes[np.isin(resolved, levels)]):
                for block, evidence in self._blocks(analysis, regime):
                    estimator = block.estimator(*resolved[regimes == regime])
                    curve = evidence.curve(estimator)
                    for level in np.intersect1d(resolved[regimes == regime], levels):
                        posterior = block.quantile(estimator, level)
                        answer = self._quantile(block, evidence, curve, posterior, level, is_tested)
                        parts[level].append((block.cells, answer))
        answers = [Answer(self.exact.quantile(x), []) if self.exact else _joined(parts.pop(x)) for x in levels]
        restored = self._posterior.infinities.restored_bands
        return [Answer(restored(bands, self.cells), openings) for bands, openings in answers]

    def _quantile(
        self, block: Block, evidence: Evidence, curve: ExceedanceCurve, posterior: Bands, level: float, is_tested: bool
    ) -> Answer:
        estimates, side = posterior.values, side_of(level)
        is_sample = self._posterior.coverages[self._scenario].is_sample  # whose surprises count by their errors
        unknowns = evidence.unknowns_towards(level) + ([] if is_sample else evidence.surprises(level, estimates))
        shifted, checked = curve.quantile_ends(level, estimates, unknowns)
        bands = Bands(estimates, posterior.table + (shifted - estimates)).widened(checked.clip(*block.regime.reach))

        # An extrapolation has no end on its own side, and on the other it reaches back to the runs.
        is_beyond: Mask = np.logical_or(*_are_extrapolations(block, estimates, is_tested))
        bands = bands.widened(Bands.exact(np.where(is_beyond, estimates.clip(*block.extremes), estimates)).table)
        bands = bands.opened(_are_extrapolations(block, shifted, is_tested))

        alone = evidence.runs_alone(level).quantile(level)
        if block.is_sparse:
            bands = bands.opened(SIDES * side > 0).widened(alone.table)
        # The cells of a field have no regimes, and a process blurs their jumps more than its errors at the runs show.
        bands = bands.replaced(block.outputs.are_steep(block.values), bands.widened(alone.table.clip(*block.extremes)))
        if is_sample:  # unless the surrogate knows that the runs fall short
            bands = bands.narrowed_to(alone.table, ~is_beyond)

        is_constant, adds_nothing = self._are_unmodelled(block, is_tested)
        # A wide spread is expected of an interval that spans a jump, or of an extrapolation that no run has tested.
        is_expected = ~is_beyond if block.regime.borders else is_beyond & (not is_tested)
        adds_nothing |= _members_disagree(block, posterior) & ~is_expected
        bands = bands.replaced(is_constant | adds_nothing, alone)

        beyond = _UNREACHED if is_tested else _UNTESTED
        causes = [(beyond, is_beyond & ~adds_nothing), (_CONSTANT, is_constant), (_ADDS_NOTHING, adds_nothing)]
        return _answer(block, bands, level, unknowns, causes)

    def _exceedance(self, block: Block, evidence: Evidence, thresholds: Array) -> Bands:
        estimator, bands = block.exceedance(thresholds)
        is_finite, level = np.isfinite(thresholds), self._posterior.levels[-1]
        if block.is_sparse and is_finite.all():  # so few runs do not say how much of their regime lies on either side
            for side in (-np.inf, np.inf):
                bands = bands.widened(block.exceedance(np.array([side]))[1].table)
        bands = _up_to_the_last_run(block, bands, thresholds)

        found = evidence.curve(estimator).probability_shifts(thresholds, evidence.unknowns_towards(level))
        shifts, errors = np.where(is_finite, found, 0)
        table = Bands(bands.values, bands.table + shifts).widened(bands.values + errors).table.clip(0, 1)
        is_constant, adds_nothing = self._are_unmodelled(block, is_tested=False)
        alone = evidence.runs_alone(level).exceedance(thresholds)
        return Bands(bands.values, table).replaced(is_constant | adds_nothing, alone)

    def _superquantile(self, analysis: Analysis, level: float, quantiles: Array, quantile: Bands) -> Part:
        """A term from each regime in the tail. Unknown probability, however small, may take it anywhere outwards."""
        side, first = side_of(level), analysis.propagation.holding(level)
        regimes = range(first, len(analysis.surrogate.regimes) if side > 0 else -1, side)
        parts = []
        for in_each_regime in zip(*(self._blocks(analysis, regime) for regime in regimes), strict=True):
            terms, is_heavy = [], np.full(len(in_each_regime[0][0].cells), False)
            for regime, (block, evidence) in zip(regimes, in_each_regime, strict=True):
                estimator, own = block.estimator(level, is_question=True), quantiles[block.cells]
                term = block.tail_mean(estimator, level, None if regime == first else own)
                terms.append(term.widened(term.values + evidence.check(estimator).superquantile_errors(level, own)))
                is_heavy = is_heavy | block.have_heavy_tails(estimator, level)
            block, evidence = in_each_regime[0]
            unknowns = evidence.unknowns_towards(level) + evidence.surprises(level, quantiles[block.cells])
            of_quantile = quantile.of_cells(block.cells).table
            is_unknown = bounds_by_side(unknowns) > 0
            bands = Bands.total(terms)
            bands = bands.widened(np.where(is_unknown.any(axis=1, keepdims=True), of_quantile, bands.table))
            bands = bands.opened((is_unknown | is_heavy) & (side == SIDES))
            is_constant, adds_nothing = self._are_unmodelled(block, is_tested=False)
            bands = bands.replaced(is_constant | adds_nothing, evidence.runs_alone(level).superquantile(level))
            causes = [(_HEAVY, is_heavy), (_CONSTANT, is_constant), (_ADDS_NOTHING, adds_nothing)]
            parts.append((block.cells, _answer(block, bands, level, unknowns, causes)))
        return analysis.cells, _joined(parts)

    def _are_unmodelled(self, block: Block, is_tested: bool) -> tuple[Mask, Mask]:
        """The cells that get the answer of the runs alone: their runs are all equal, or the surrogate adds nothing.

        A constant cell of a field that varies is taken for fixed. If it lies on the floor of others it may be more
        seldom wet, unless the runs that were sent to their quantiles have left it dry.
        """
        surrogate, runs = block.analysis.surrogate, self._posterior.runs
        is_constant = block.extremes[0] == block.extremes[1]
        if block.outputs.is_shared and block.outputs.varies:
            is_constant &= np.isin(block.extremes[0], block.outputs.floors_and_ceilings) & (not is_tested)
        # Chosen runs lie where an output is hardest to predict. A random model's members say themselves what it hides.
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


def _members_disagree(block: Block, posterior: Bands) -> Mask:
    """By cell, whether they spread wider than the runs do."""
    latent = block.lead.warp  # whose range goes beyond a floor
    lower, upper = posterior.ends(_DISAGREEING)
    return np.asarray(upper - lower > np.fmax(np.ptp(block.extremes, axis=0), latent.greatest - latent.least))


def _up_to_the_last_run(block: Block, bands: Bands, thresholds: Array) -> Bands:
    """Beyond the runs, the probability of passing a threshold may be anything up to that of reaching the last one."""
    (least, greatest), observation = block.extremes, block.lead.observation
    is_below = np.isfinite(thresholds) & (observation.floor <= thresholds) & (thresholds < least)
    is_above = (least < greatest) & (greatest <= thresholds) & (thresholds < observation.ceiling)
    if not (is_below.any() or is_above.any()):
        return bands
    short_of_greatest = np.nextafter(greatest, -np.inf) - observation.step / 2
    last = np.select([is_below, is_above], [least, short_of_greatest], thresholds)
    return bands.widened(block.exceedance(last)[1].table).opened(np.array([is_above, is_below]))


def _answer(
    block: Block, bands: Bands, level: float, unknowns: Sequence[Unknown], causes: Sequence[tuple[Reason, Mask]]
) -> Answer:
    """With the reasons for the 95% intervals that are open: what is unknown on their side, and the further causes."""
    is_open = np.isinf(bands.table[USUAL_SCORE])
    found = []
    for unknown in unknowns:
        is_on_its_side = (is_open & (SIDES * unknown.side >= 0)).any(axis=0)
        found.append((unknown.reason, is_on_its_side & (unknown.usual_bounds > 0)))
    for reason, is_concerned in causes:
        found.append((reason._replace(what=reason.what.format(level=level)), is_open.any(axis=0) & is_concerned))
    return Answer(bands, [Opening(reason, block.cells[cells]) for reason, cells in found if cells.any()])


def _joined(parts: Sequence[Part]) -> Answer:
    """One answer for all the cells."""
    bands = Bands.joined([(cells, answer.bands) for cells, answer in parts])
    return Answer(bands, [opening for _, answer in parts for opening in answer.openings])
