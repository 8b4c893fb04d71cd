"""What a study has to tell its user beside the numbers, in words."""

import numpy as np

from otrmquantile._campaign.evaluation import FailedRunWarning
from otrmquantile._core.arrays import Indices
from otrmquantile._core.warning import Concern
from otrmquantile._sur.basics.warning import SurrogateWarning
from otrmquantile._sur.inference.answers import Answer
from otrmquantile._sur.inference.intervals import SIDES, USUAL_SCORE
from otrmquantile._sur.inference.unknown import Reason
from otrmquantile._sur.population.scenarios import Key, key_in_words
from otrmquantile._sur.study.study import Study

_NAMED_CELLS, _NAMED_RUNS = 6, 8  # a message lists up to so many
_TOO_FEW = Reason("the runs are too few to rule out far greater errors of the surrogate", "Raise the budget.")


def concerns_of_all(study: Study, last_error: str, last_cheap_error: str) -> list[Concern]:
    """Those of every scenario, each said once, with the scenarios that have it unless all do."""
    keys = study.scenarios.keys
    if keys is None:
        return concerns_of(study, 0, last_error, last_cheap_error)
    holders: dict[Concern, list[Key]] = {}
    for scenario, key in enumerate(keys):
        for concern in concerns_of(study, scenario, last_error, last_cheap_error):
            holders.setdefault(concern, []).append(key)
    return [concern if len(own) == len(keys) else _naming(concern, own) for concern, own in holders.items()]


def _naming(concern: Concern, keys: list[Key]) -> Concern:
    place = f"In the scenario{'s' if len(keys) > 1 else ''} {', '.join(map(key_in_words, keys))}"
    return concern._replace(message=f"{place}: {concern.message[0].lower()}{concern.message[1:]}")


def concerns_of(study: Study, scenario: int, last_error: str = "", last_cheap_error: str = "") -> list[Concern]:
    """Those about the intervals, then those about the runs. The errors are those of the models."""
    answers = study.answers[scenario]
    messages = why_open(study, answers.targeted, "quantile")
    if not answers.exact:
        messages += [
            _gross_outliers(study, cell, numbers) for cell, numbers in answers.diagnostics.gross_outliers().items()
        ]
    of_runs = _of_failures(study, last_error) + _of_cheap_failures(study, last_cheap_error)
    return [Concern(message, SurrogateWarning) for message in messages] + of_runs


def why_open(study: Study, answers: list[Answer], quantity: str) -> list[str]:
    """One message, if some 95% interval has no end: what is unknown, and which runs would tell."""
    is_open = np.any(
        [
            (each.intervals.table[USUAL_SCORE] == SIDES * np.inf) & np.isfinite(each.intervals.values)
            for each in answers
        ],
        axis=0,
    )
    if not is_open.any():
        return []
    reasons = [reason for answer in answers for reason in answer.reasons] or [_TOO_FEW]
    causes = "; and ".join(dict.fromkeys(reason.what for reason in reasons))
    sides = " and ".join(word for word, own in zip(("below", "above"), is_open, strict=True) if own.any())
    cures = " ".join(dict.fromkeys(reason.cure for reason in reasons))
    place = _place(study, np.flatnonzero(is_open.any(axis=0)))
    return [f"{causes[0].upper()}{causes[1:]}. So the {quantity}'s 95% interval is open {sides}{place}. {cures}"]


def _place(study: Study, cells: Indices) -> str:
    labels = study.output_labels
    if labels.cells == 1:
        return ""
    names = f" ({', '.join(repr(labels.cell_name(cell)) for cell in cells)})" if len(cells) <= _NAMED_CELLS else ""
    return f", in {len(cells)} of {labels.cells} cells{names}"


def _gross_outliers(study: Study, cell: int, numbers: Indices) -> str:
    outputs = study.runs.of_cell(cell).outputs
    shown = ", ".join(f"run {number} gave {outputs[number]:.3g}" for number in numbers[:_NAMED_RUNS])
    return (
        f"{len(numbers)} runs are gross outliers{_place(study, np.array([cell]))}: {shown}"
        f"{', ...' if len(numbers) > _NAMED_RUNS else ''}. If they stand for failures, return NaN instead."
    )


def _of_failures(study: Study, last_error: str) -> list[Concern]:
    runs = study.runs
    if not runs.failed.any():
        return []
    effect = "are left out, as setRandomFailures asks" if study.random_failures else "count against each bound"
    message = f"{runs.failed.sum()} of {runs.calls} runs failed, and {effect}."
    if last_error:
        message += f" The last error was {last_error}"
    return [Concern(message, FailedRunWarning)]


def _of_cheap_failures(study: Study, last_error: str) -> list[Concern]:
    runs = study.cheap_runs
    if not runs.failed.any():
        return []
    message = (
        f"{runs.failed.sum()} of {runs.calls} runs of the cheap model failed, and are left out. "
        "Where it fails, it helps less."
    )
    if last_error:
        message += f" Its last error was {last_error}"
    return [Concern(message, FailedRunWarning)]
