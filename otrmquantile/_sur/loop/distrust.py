"""Costly runs that are chosen as if there were no cheap model."""

from dataclasses import replace

from otrmquantile._core.arrays import Array
from otrmquantile._sur.criteria.base import Criterion
from otrmquantile._sur.criteria.initial_design import least_useful_size
from otrmquantile._sur.study.study import Study

_DISTRUST_EVERY = 3  # costly runs: the others keep most of what the cheap model gives


def with_next_runs(study: Study, criteria: list[type[Criterion] | None], thresholds: Array | None) -> Study:
    """As the method of a study, but some of the runs are chosen without its cheap ones.

    Runs that the cheap model guides go to its own tail. They would never find one that only the costly model has.
    Until the costly runs could make an initial design of their own, such a choice would be blind.
    """
    first = max(len(study.runs), least_useful_size(study.scenarios.domain.dimension))
    rows = range(first, len(study.runs) + len(criteria))
    trusting = len(criteria) - sum(row % _DISTRUST_EVERY == 0 for row in rows)
    if trusting == len(criteria) or not study.cheap_runs.done.any():
        return study.with_next_runs(criteria, thresholds)
    study = study.with_next_runs(criteria[:trusting], thresholds)
    return replace(study, runs=study.without_cheap_runs.with_next_runs(criteria[trusting:], thresholds).runs)
