"""Whether a study has its answer: a precision, or a verdict. A quick reading comes first, as it is far cheaper."""

import numpy as np
from scipy.special import ndtri

from otrmquantile._campaign.stopping import Rules
from otrmquantile._core.arrays import Array
from otrmquantile._core.estimates import standard_error
from otrmquantile._intake.limits import UNDECIDED, Limit
from otrmquantile._sur.loop.plan import Plan
from otrmquantile._sur.population.scenarios import key_in_words
from otrmquantile._sur.study.study import Study

_FEWEST_CHOSEN = 5  # runs, before the interval is trusted to stop a study
_QUICK_EXCESS = 2  # the interval of a quick reading is seldom wider than so many times the thorough one


def is_precise(study: Study, plan: Plan) -> bool:
    if (reading := _early_reading(study, plan)) is None:
        return False
    values, ends = reading
    if not _meets(plan.rules, values, standard_error(ends) / _QUICK_EXCESS):
        return False
    parts = (answers.intervals for answers in study.answers)
    return all(_meets(plan.rules, part.values, standard_error(part.ends(0.95))) for part in parts)


def is_decided(study: Study, plan: Plan, given: Limit) -> bool:
    """Whether every quantile is on one side of a limit. A cell with no value has no say."""
    if (reading := _early_reading(study, plan)) is None:
        return False
    (values, ends), limit = reading, given.settled(study.output_labels)
    thresholds = np.tile(limit.threshold[study.recorded_cells], len(study.scenarios))
    with np.errstate(invalid="ignore"):  # an infinite estimate
        lower, upper = values + (ends - values) * ndtri(limit.confidence) / ndtri(0.975) / _QUICK_EXCESS
    if ((lower < thresholds) & (thresholds < upper)).any():
        return False
    for answers in study.answers:
        verdicts = np.array([answers.verdicts(level, limit) for level in study.levels])
        if ((verdicts == UNDECIDED) & ~np.isnan(answers.intervals.values)).any():
            return False
    return True


def bottleneck(study: Study, plan: Plan) -> str:
    """What kept the precision from being reached."""
    if not study.can_answer:
        return ""
    labels, keys = study.output_labels, study.scenarios.keys

    def cell_in_words(column: int) -> str:
        """From its place among the cells of each scenario in turn."""
        scenario, cell = divmod(column, labels.cells)
        words = f"Cell {cell} ({labels.cell_name(cell)})"
        return words if keys is None else f"{words} of the scenario {key_in_words(keys[scenario])}"

    values = np.hstack([answers.intervals.values for answers in study.answers])
    errors = np.hstack([standard_error(answers.intervals.ends(0.95)) for answers in study.answers])
    fewest = plan.initial_size(study) + _FEWEST_CHOSEN
    # A guess: the error of a surrogate is taken to fall as the runs grow.
    return plan.rules.bottleneck(study.levels, values, errors, cell_in_words, study.runs.calls, power=1, fewest=fewest)


def _early_reading(study: Study, plan: Plan) -> tuple[Array, Array] | None:
    """The history's reading, once the intervals may stop the study."""
    chosen = np.count_nonzero(study.runs.done[plan.initial_size(study) :])
    return study.reading() if chosen >= _FEWEST_CHOSEN and study.has_seen_corners and study.can_answer else None


def _meets(rules: Rules, values: Array, errors: Array) -> bool:
    return bool((rules.are_met_by(values, errors) | np.isnan(values)).all())
