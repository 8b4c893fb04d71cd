"""Whatever puts the estimates of a study in doubt, in words."""

import numpy as np

from otrmquantile._campaign.evaluation import FailedRunWarning
from otrmquantile._core.warning import Concern
from otrmquantile._sur.failing_region import failed_probability
from otrmquantile._sur.inference.doubts import Doubt
from otrmquantile._sur.inference.wording import SurrogateWarning, messages
from otrmquantile._sur.population.scenarios import Key, key_in_words
from otrmquantile._sur.runs import are_too_many
from otrmquantile._sur.study import Study


def concerns_of_all(study: Study, last_error: str, last_cheap_error: str) -> list[Concern]:
    """Those of every scenario, each said once, with the scenarios that have it unless all do.

    Failed runs are reported for the scenario in which they are likeliest.
    """
    keys = study.scenarios.keys
    if keys is None:
        return concerns_of(study, 0, last_error, last_cheap_error)
    failing = [failed_probability(space, study.domain, study.runs) for space in study.scenarios.spaces]
    holders: dict[Concern, list[Key]] = {}
    for scenario, key in enumerate(keys):
        for concern in _of_surrogate(study, scenario):
            holders.setdefault(concern, []).append(key)
    worst = int(np.argmax(failing))
    holders |= {concern: [keys[worst]] for concern in _of_failures(study, worst, last_error)}
    named = [concern if len(own) == len(keys) else _naming(concern, own) for concern, own in holders.items()]
    return named + _of_gaps(study) + _of_cheap_failures(study, last_cheap_error)


def _naming(concern: Concern, keys: list[Key]) -> Concern:
    place = f"In the scenario{'s' if len(keys) > 1 else ''} {', '.join(map(key_in_words, keys))}"
    return concern._replace(message=f"{place}: {concern.message[0].lower()}{concern.message[1:]}")


def concerns_of(study: Study, scenario: int, last_error: str = "", last_cheap_error: str = "") -> list[Concern]:
    """Those about the surrogate, then those about the runs that failed. The errors are those of the models."""
    of_runs = _of_failures(study, scenario, last_error) + _of_gaps(study) + _of_cheap_failures(study, last_cheap_error)
    return _of_surrogate(study, scenario) + of_runs


def _of_surrogate(study: Study, scenario: int) -> list[Concern]:
    doubts = study.conclusions[scenario].estimates.doubts
    return [Concern(message, SurrogateWarning) for message in in_words(study, doubts)]


def _of_failures(study: Study, scenario: int, last_error: str) -> list[Concern]:
    runs = study.runs
    if not runs.failed.any():
        return []
    probability = failed_probability(study.scenarios.spaces[scenario], study.domain, runs)
    message = (
        f"{runs.failed.sum()} of {runs.calls} runs failed, in a region whose probability is roughly "
        f"{probability:.2g}. The estimates and their intervals assume that the output "
        "there goes on as the surrogate extrapolates it."
    )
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


def _of_gaps(study: Study) -> list[Concern]:
    missing = study.runs.missing_counts()
    gaps = np.count_nonzero((missing > 0) & ~are_too_many(missing, int(study.runs.done.sum())))
    if not gaps:
        return []
    message = (
        f"In {gaps} of {len(missing)} cells, a few runs have no value. The estimates there rest on the other "
        "runs, and assume that the output goes on as the surrogate interpolates it."
    )
    return [Concern(message, FailedRunWarning)]


def in_words(study: Study, doubts: list[Doubt]) -> list[str]:
    """The messages for some doubts about a study."""
    return messages(doubts, study.runs.cells, study.output_labels.cell_name)
