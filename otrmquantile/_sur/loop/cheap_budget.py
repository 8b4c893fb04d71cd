"""The cheap model's share of the budget."""

import math
from dataclasses import dataclass, replace

import numpy as np

from otrmquantile._campaign.model import Model
from otrmquantile._core.arrays import Array
from otrmquantile._sur.basics.isolation import isolated
from otrmquantile._sur.basics.runs import MOST_RUNS, distinct_rows
from otrmquantile._sur.criteria.cheap_gains import CheapGains
from otrmquantile._sur.criteria.feasible_set import FeasibleSet
from otrmquantile._sur.criteria.initial_design import initial_design
from otrmquantile._sur.criteria.linearized import Linearized
from otrmquantile._sur.inference.posterior import CHEAP
from otrmquantile._sur.study.study import Study
from otrmquantile._sur.surrogate.kernels import FitError

MOST_BOUGHT = 400  # cheap runs, beyond which none is chosen: each step would spend seconds on their fit
ROUNDING = 1e-9  # of a sum of costs
_PAID = 1  # what a cheap run is chosen for, if the study has made it itself
_FIRST_SHARE, _FIRST_PER_INPUT = 0.05, 10  # of the budget, and runs: the most that is spent before any sign of use
_GROWTH = 0.25  # of the cheap runs, that a batch adds at most: their posterior must be brought up to date now and then


@dataclass(frozen=True, eq=False)
class CheapModel:
    """A model, and the cost of one of its runs in runs of the costly one.

    Each method that takes a study gives it back with further cheap runs planned, or as it is if it needs none.
    ``budget`` is that of the whole study.
    """

    model: Model
    cost: float

    def spent(self, study: Study) -> float:
        return self.cost * int(study.cheap_runs.guided.sum())

    def with_design(self, study: Study, budget: int) -> Study:
        """With its first runs: those of the costly design, and others that fill the space."""
        if study.cheap_runs.guided.any():
            return study
        study = self.with_nested_runs(study, budget)
        size = min(_FIRST_PER_INPUT * study.domain.dimension, _FIRST_SHARE * budget / self.cost, MOST_BOUGHT / 2)
        size = min(int(size + ROUNDING) - len(study.cheap_runs), self._affordable(study, budget, kept=1))
        if size <= 0:
            return study
        points = initial_design(study.scenarios, size, study.levels, study.rng(CHEAP))
        return self._planning(study, distinct_rows(points[study.domain.clearance(points, study.cheap_runs.inputs) > 0]))

    def with_nested_runs(self, study: Study, budget: int) -> Study:
        """With a nested design: a cheap run at the input of each costly one, so that the trend is known there."""
        inputs = distinct_rows(study.runs.inputs[~study.runs.failed])
        is_alone = np.array([not study.cheap_runs.rounding_to(study.domain, point).any() for point in inputs], bool)
        return self._planning(study, inputs[is_alone][: self._affordable(study, budget, kept=0)])

    @isolated()
    def with_batch(self, study: Study, budget: int, size: int, thresholds: Array | None) -> Study:
        """With the runs that lower the variance more, for their cost, than the best costly run would.

        ``size`` costly runs are to be chosen next. If they are the last, what they leave of the budget goes too.
        """
        cheap_runs = study.cheap_runs
        # Only costly runs show how far it can be trusted, which the gains leave out. So it never outspends them.
        earned = int((len(study.runs) - self.spent(study)) / self.cost + ROUNDING)
        most = min(
            earned,
            self._affordable(study, budget, kept=1),
            math.ceil(_GROWTH * len(cheap_runs)),
            MOST_BOUGHT - len(cheap_runs),
        )
        if most <= 0:
            return study
        costly_runs = int(self._left(study, budget) / (1 + self.cost))
        spare = self._affordable(study, budget, kept=costly_runs) if costly_runs <= size else 0
        try:
            search = study.search(Linearized, study.runs, thresholds, CHEAP, len(cheap_runs))
        except FitError:  # of which the choice of the costly run warns
            return study
        candidates = search.candidates()
        feasible = FeasibleSet(study.scenarios, study.domain, cheap_runs, allows_repeats=False, random_failures=False)
        allowed = distinct_rows(candidates[feasible.holds(candidates)])
        if len(allowed) == 0:
            return study
        gains, chosen = CheapGains(search.terms, allowed), list[int]()
        of_costly = np.sum([term.criterion.gains(candidates) for term in search.terms], axis=0).max()
        of_costly += gains.gains(has_noise=False).max()
        while len(chosen) < most:
            own = gains.gains()
            if own.max() <= (0 if len(chosen) < spare else of_costly * self.cost / (1 + self.cost)):
                break
            chosen.append(int(own.argmax()))
            gains.take(chosen[-1])
        return replace(self._planning(study, allowed[chosen]), chains=study.posterior.moved_chains) if chosen else study

    def _left(self, study: Study, budget: int) -> float:
        return budget - len(study.runs) - self.spent(study) + ROUNDING

    def _affordable(self, study: Study, budget: int, kept: int) -> int:
        """The cheap runs that can be paid for, if enough is kept for some more costly runs, each with its cheap one."""
        left = self._left(study, budget) - kept * (1 + self.cost)
        return max(int(min(left / self.cost, MOST_RUNS - len(study.cheap_runs))), 0)

    def _planning(self, study: Study, points: Array) -> Study:
        return replace(study, cheap_runs=study.cheap_runs.planning(points, _PAID)) if len(points) else study
