"""Whatever puts the estimates of a study in doubt, in words."""

import numpy as np

from otrmquantile._campaign.evaluation import FailedRunWarning
from otrmquantile._core.warning import Concern
from otrmquantile._sur.failing_region import failed_probability
from otrmquantile._sur.inference.doubts import Doubt
from otrmquantile._sur.inference.wording import SurrogateWarning, messages
from otrmquantile._sur.runs import are_too_many
from otrmquantile._sur.study import Study


def concerns_of(study: Study, last_error: str = "") -> list[Concern]:
    """Those about the surrogate, then those about the runs that failed. ``last_error`` is the model's."""
    concerns = [Concern(message, SurrogateWarning) for message in in_words(study, study.estimates.doubts)]
    runs = study.runs
    if runs.failed.any():
        probability = failed_probability(study.space, study.domain, runs)
        message = (
            f"{runs.failed.sum()} of {runs.calls} runs failed, in a region whose probability is roughly "
            f"{probability:.2g}. The estimates and their intervals assume that the output "
            "there goes on as the surrogate extrapolates it."
        )
        if last_error:
            message += f" The last error was {last_error}"
        concerns.append(Concern(message, FailedRunWarning))
    missing = runs.missing_counts()
    if gaps := np.count_nonzero((missing > 0) & ~are_too_many(missing, int(runs.done.sum()))):
        message = (
            f"In {gaps} of {len(missing)} cells, a few runs have no value. The estimates there rest on the other "
            "runs, and assume that the output goes on as the surrogate interpolates it."
        )
        concerns.append(Concern(message, FailedRunWarning))
    return concerns


def in_words(study: Study, doubts: list[Doubt]) -> list[str]:
    """The messages for some doubts about a study."""
    return messages(doubts, study.runs.cells, study.output_labels.cell_name)
