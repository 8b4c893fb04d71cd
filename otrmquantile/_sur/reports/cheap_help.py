"""How much the cheap model has helped."""

import numpy as np

from otrmquantile._sur.study.study import Study

_CLEARLY_NARROWER = 0.8  # a smaller gain may be the chance of a quick reading


def help_in_words(study: Study) -> str:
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
