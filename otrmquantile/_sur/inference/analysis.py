"""The answers of one surrogate under one input law."""

import copy
from collections.abc import Iterator
from functools import partial

import numpy as np

from otrmquantile._core.arrays import Array, Indices
from otrmquantile._sur.inference.bands import Bands
from otrmquantile._sur.inference.blending import blended
from otrmquantile._sur.inference.checks import Checks, dry_doubts, have_heavy_tails
from otrmquantile._sur.inference.doubts import Answer, Doubt, Kind, fall_back
from otrmquantile._sur.inference.effort import Effort
from otrmquantile._sur.inference.estimator import Estimator
from otrmquantile._sur.inference.plug_in import plugged_in
from otrmquantile._sur.inference.prediction import Prediction
from otrmquantile._sur.inference.propagation import Propagation, within
from otrmquantile._sur.inference.quantities import Exceedance, Quantile, TailMean
from otrmquantile._sur.inference.runs_alone import bands_of_runs, exceedance_of_runs, nearest_masses, tail_mean_of_runs
from otrmquantile._sur.population.levels import RAREST, side_of, tail_of
from otrmquantile._sur.population.sampler import SLICE, Sampler
from otrmquantile._sur.population.subset_simulation import RESOLVED_TAIL
from otrmquantile._sur.surrogate.member import Member
from otrmquantile._sur.surrogate.mixture import Mixture
from otrmquantile._sur.surrogate.regimes import Regime

_FEWEST_IN_TAIL = 3  # runs in a regime, before Student's law of its outputs has a mean


class Analysis:
    """Answers questions about those of a study's ``wanted`` cells that one surrogate models: its ``cells``.

    Each method takes the doubts that are already known, and falls back on the runs where they call for it.
    """

    def __init__(self, propagation: Propagation, wanted: Indices, effort: Effort, seed: list[int]) -> None:
        self.propagation = propagation
        self.surrogate = propagation.surrogate
        self.outputs = self.surrogate.outputs
        self._effort = effort.for_outputs(self.outputs, len(propagation.levels))
        self._question_effort = self._effort.for_a_question(self.outputs)
        self._seed = seed
        own = np.flatnonzero(np.isin(self.outputs.cells, wanted))
        self.cells = self.outputs.cells[own]
        self.mixture = Mixture(self.surrogate, own, self._effort.sweeps, self._effort.members, seed)

    def under(self, propagation: Propagation) -> "Analysis":
        """That of the same surrogate under another law, with the same members."""
        twin = copy.copy(self)
        twin.propagation = propagation
        return twin

    def blocks(self, index: int) -> Iterator[tuple[Indices, list[Member], Regime]]:
        """A few of the surrogate's cells at a time, with their members in one regime, and that regime."""
        regime = self.surrogate.regimes[index]
        for cells, members in self.mixture.members(index):
            yield cells, members, regime

    def sampler(self, regime: Regime, lead: Member, *levels: float) -> Sampler:
        """A source of populations that resolve some levels."""
        return self.propagation.sampler(regime, lead, np.array(levels), np.random.default_rng(self._seed))

    def quantiles(self, levels: Array, is_tested: bool, known: list[Doubt]) -> Answer:
        """The bands by level and cell. ``is_tested`` says whether runs were sent to these quantiles."""
        # The populations also resolve the study's own levels, so that all the quantiles share their sampling errors.
        resolved = np.union1d(levels, self.propagation.levels)
        regime_of = {level: self.propagation.holding(level) for level in resolved}
        parts: dict[float, list[tuple[Indices, Bands]]] = {level: [] for level in levels}
        doubts = []
        for index in sorted({regime_of[level] for level in levels}):
            own_levels = [level for level in resolved if regime_of[level] == index]
            for cells, members, regime in self.blocks(index):
                estimator = Estimator(members, regime, self.sampler(regime, members[0], *own_levels), self._effort)
                checks = Checks(self.outputs, cells, members, regime)
                for level in np.intersect1d(own_levels, levels):
                    answer = self._quantile(cells, estimator, checks, level, is_tested, known)
                    parts[level].append((cells, answer.bands))
                    doubts += answer.doubts
        return Answer(Bands.stacked([Bands.joined(parts.pop(level)) for level in levels]), doubts)

    def _quantile(
        self, cells: Indices, estimator: Estimator, checks: Checks, level: float, is_tested: bool, known: list[Doubt]
    ) -> Answer:
        method = self.surrogate.method
        bands = estimator.bands(partial(Quantile, level=level))
        if method.settings.estimator != "calibrated":
            bands = plugged_in(method.settings.estimator, estimator, level, bands)
        bands = bands.moved_to(estimator.regime.bounded(bands.values))
        bands = checks.within_reach(bands)
        doubts = checks.doubts(bands, level, is_tested)
        alone = bands_of_runs(checks.values, self._masses(estimator.lead), level)
        supported = checks.supported(bands, alone, is_tested)
        if self.outputs.is_shared:
            bands = blended(bands, Bands(alone.values, alone.table.clip(checks.least, checks.greatest)))
        return Answer(fall_back(self.outputs.cells[cells], known + doubts, bands, alone, supported), doubts)

    def exceedance(self, thresholds: Array, known: list[Doubt]) -> Bands:
        """P(Y > threshold), for a threshold in each of the surrogate's cells."""
        index = self.surrogate.regimes.nearest_to(thresholds[0])
        modelled, alone = [], []
        for cells, members, regime in self.blocks(index):
            values = self.outputs.runs.values(cells)
            own = thresholds[cells]
            bands = self._exceedance_in(regime, members, own)
            if self.surrogate.regimes.is_sparse(index) and np.isfinite(own[0]):
                # So few runs say nothing of how much of their regime lies on either side.
                for side in (-np.inf, np.inf):
                    bands = bands.widened(self._exceedance_in(regime, members, np.array([side])).table)
            bands = self._beyond_the_runs(bands, regime, members, own, values)
            modelled.append((cells, bands))
            alone.append((cells, exceedance_of_runs(values, self._masses(members[0]), thresholds[cells])))
        return self._fall_back(known, Bands.joined(modelled), Bands.joined(alone))

    def _beyond_the_runs(
        self, bands: Bands, regime: Regime, members: list[Member], thresholds: Array, values: Array
    ) -> Bands:
        """Widened where no run has tested the surrogate: the probability may be up to that of reaching the last run."""
        observation = members[0].observation
        least, greatest = np.fmin.reduce(values), np.fmax.reduce(values)
        is_below = np.isfinite(thresholds) & (observation.floor <= thresholds) & (thresholds < least)
        is_above = (least < greatest) & (greatest <= thresholds) & (thresholds < observation.ceiling)
        if not (is_below.any() or is_above.any()):
            return bands
        short_of_greatest = np.nextafter(greatest, -np.inf) - observation.step / 2
        last = np.select([is_below, is_above], [least, short_of_greatest], thresholds)
        bands = bands.widened(self._exceedance_in(regime, members, last).table)
        bands.table[:, 0, is_above] = 0
        bands.table[:, 1, is_below] = 1
        return bands

    def _exceedance_in(self, regime: Regime, members: list[Member], thresholds: Array) -> Bands:
        sampler = self.sampler(regime, members[0], self._level_of(regime, members[0], thresholds))
        return Estimator(members, regime, sampler, self._question_effort).bands(
            partial(Exceedance, thresholds=thresholds)
        )

    def _level_of(self, regime: Regime, lead: Member, thresholds: Array) -> float:
        """The level that a population must resolve for a threshold, from a first look down both tails."""
        if self.outputs.is_shared or self.propagation.slices.space.law.sampled_blocks:
            return 0.5
        pilot = within(regime, self.sampler(regime, lead, RAREST, 1 - RAREST).population(0, SLICE))
        probability = Exceedance(Prediction(lead, pilot), 1, thresholds).centre[0]
        level = float(np.clip(1 - probability, RAREST, 1 - RAREST))
        return level if tail_of(level) < RESOLVED_TAIL else 0.5

    def superquantile(self, level: float, quantiles: Array, known: list[Doubt]) -> Answer:
        """The mean beyond a level's quantile in each of the surrogate's cells: a term from each regime in the tail."""
        side = side_of(level)
        first = self.propagation.holding(level)
        terms, doubts = [], []
        for index in range(first, len(self.surrogate.regimes) if side > 0 else -1, side):
            modelled, alone = [], []
            for cells, members, regime in self.blocks(index):
                sampler = self.sampler(regime, members[0], level)
                question = partial(TailMean, level=level, quantiles=None if index == first else quantiles[cells])
                bands = Estimator(members, regime, sampler, self._question_effort).bands(question)
                checks = Checks(self.outputs, cells, members, regime)
                modelled.append((cells, checks.within_reach(bands)))
                doubts += checks.suspect_doubts(quantiles[cells], level)
                alone.append((cells, tail_mean_of_runs(checks.values, self._masses(members[0]), level)))
                is_heavy = have_heavy_tails(members[0], within(regime, sampler.population(0, 4 * SLICE)), level)
                if is_heavy.any():
                    doubts.append(Doubt(Kind.HEAVY, self.outputs.cells[cells[is_heavy]], {}, level))
            terms.append(Bands.joined(modelled))
            if index != first and regime.rows.sum() < _FEWEST_IN_TAIL:
                doubts.append(Doubt(Kind.SPARSE_TAIL, self.cells, {"runs": int(regime.rows.sum())}, level))
        return Answer(self._fall_back(known + doubts, Bands.total(terms), Bands.joined(alone)), doubts)

    def _fall_back(self, doubts: list[Doubt], modelled: Bands, alone: Bands) -> Bands:
        doubts = doubts + dry_doubts(self.outputs, self.surrogate.method.domain.dimension)
        return fall_back(self.cells, doubts, modelled, alone, alone.table)

    def _masses(self, lead: Member) -> Array:
        pilot = self.propagation.slices.space.pilot
        return nearest_masses(pilot, self.surrogate.method.domain, self.outputs.inputs, lead.process)
