"""The sentences of a summary that are about the runs and the surrogate."""

import numpy as np

from otrmquantile._core.arrays import Array, Indices
from otrmquantile._intake.labels import NAMED_CELLS
from otrmquantile._sur.inference.answers import Answers
from otrmquantile._sur.study.study import Study
from otrmquantile._sur.surrogate.draw import POOR_SCORE

_CLEARLY_NARROWER = 0.8  # a smaller gain may be the chance of a quick reading
_LEADING_INPUTS, _LEAST_FACTOR = 3, 0.01  # that a summary names
_ASSUMPTION = "The table's bounds assume that the model has no mechanism which these runs have not shown."


def notes_on_runs(study: Study, scenario: int) -> list[str]:
    """Those that hold whatever the law."""
    notes = []
    if study.settings.is_stochastic:
        notes.append("The model is stochastic, and its randomness counts in the quantile.")
    if study.is_of_noise_free_response:
        notes.append(
            "The quantile is that of the noise-free response. If the noise is part of the output, it is less "
            "extreme than the output's own: use setStochastic instead."
        )
    if _is_quick_to_describe(study):
        diagnostics = study.answers[scenario].diagnostics
        notes += _quality(diagnostics.scores())
        notes += [] if study.is_exhaustive(scenario) else _outliers(diagnostics.outliers())
    if study.cheap_runs.calls and study.can_fit:
        notes.append(_help_of_the_cheap_model(study))
    return notes


def leading_inputs_notes(study: Study, scenario: int) -> list[str]:
    """One for each outermost level, unless the surrogate explains too little for it to mean anything."""
    answers = study.answers[scenario]
    if not _is_quick_to_describe(study) or answers.space.domain.dimension < 2:
        return []
    if not (answers.diagnostics.scores() >= POOR_SCORE).any():
        return []
    notes = []
    for level in np.unique(study.levels[[0, -1]]):
        factors = mean_factors(answers, level)
        leading = [index for index in np.argsort(-factors)[:_LEADING_INPUTS] if factors[index] >= _LEAST_FACTOR]
        shares = ", ".join(f"{answers.space.law.names[index]} ({factors[index]:.0%})" for index in leading)
        if leading:
            notes.append(f"Leading inputs at the level {level:.12g}: {shares}.")
    return notes


def mean_factors(answers: Answers, level: float) -> Array:
    """The importance factor of each input, in the mean over the cells."""
    factors = np.nan_to_num(answers.importance_factors(level))
    return np.asarray(factors.sum(axis=0) / max(factors.sum(), 1))


def premises(study: Study, scenarios: list[int], made_by: str) -> list[str]:
    """What the estimates in some scenarios rest on, beside their laws."""
    assumptions = [] if all(map(study.is_exhaustive, scenarios)) else [_ASSUMPTION]
    return [*assumptions, f"Computed by {made_by}."]


def _is_quick_to_describe(study: Study) -> bool:
    """Whether there is a surrogate, and one that a summary can go through in seconds."""
    return study.can_fit and study.output_labels.cells <= NAMED_CELLS


def _quality(scores: Array) -> list[str]:
    if len(known := scores[~np.isnan(scores)]) == 0:
        return []
    note = f"The surrogate's leave-one-out Q2, which is 1 if it is perfect, is {np.median(known):.3f}"
    return [f"{note} in the median cell, and {known.min():.3f} in the worst." if len(scores) > 1 else f"{note}."]


def _outliers(rows: Indices) -> list[str]:
    if len(rows) == 0:
        return []
    count = "one run" if len(rows) == 1 else f"{len(rows)} runs"
    return [f"The others do not predict {count}, which may widen the intervals: see getSuspectRuns()."]


def _help_of_the_cheap_model(study: Study) -> str:
    """From quick readings of the study, with its cheap runs and without them."""
    calls = study.cheap_runs.calls
    start = "The cheap model had 1 run" if calls == 1 else f"The cheap model had {calls} runs"
    if not study.posterior.follows_the_cheap_model:
        return f"{start}, and did not help: the costly runs do not follow it."
    readings = [reading for reading in (study.reading(), study.without_cheap_runs.reading()) if reading]
    with np.errstate(all="ignore"):
        widths = [ends[1] - ends[0] for _, ends in readings]
        ratios = np.ravel(widths[0] / widths[1]) if len(widths) == 2 else np.empty(0)
    ratios = ratios[(ratios > 0) & (ratios < np.inf)]
    if len(ratios) == 0:
        return f"{start}, and the costly runs follow it."
    ratio = np.median(ratios)
    outcome = "helped" if ratio < _CLEARLY_NARROWER else "did not help"
    return f"{start}, and {outcome}: a 95% interval is about {ratio:.2g} times as wide as without them."
