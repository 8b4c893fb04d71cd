"""Why an interval has no end."""

from collections.abc import Sequence

import numpy as np

from otrmquantile._core.arrays import Mask
from otrmquantile._sur.inference.intervals import SIDES, USUAL_SCORE, Intervals
from otrmquantile._sur.inference.unknown import Reason, Unknown

UNTESTED = Reason(
    "the estimate at the level {level:.12g} lies beyond every run, and no run was sent to test it",
    "Let the algorithm choose some runs for this level.",
)
UNREACHED = Reason(
    "the estimate at the level {level:.12g} lies beyond every run, even those that were sent to reach it",
    "Raise the budget.",
)
ADDS_NOTHING = Reason(
    "the surrogate adds nothing to the runs, which are too few to give a bound alone",
    "Raise the budget. If the model is random by nature, call setStochastic; if it has numerical noise, setNoise.",
)
CONSTANT = Reason(
    "all the runs gave the same output, and are too few to show that other inputs do too",
    "Check that the solver reads its inputs, and raise the budget.",
)
HEAVY_TAIL = Reason(
    "the tail beyond the level {level:.12g} is too heavy for its mean to settle", "Report quantiles instead."
)


def reasons_if_open(
    intervals: Intervals, level: float, unknowns: Sequence[Unknown], causes: dict[Reason, Mask]
) -> list[Reason]:
    """What is unknown on the open side of the 95% intervals; and the further causes, each in some of the cells."""
    is_open = np.isinf(intervals.table[USUAL_SCORE])
    found = []
    for unknown in unknowns:
        is_on_its_side = (is_open & (SIDES * unknown.side >= 0)).any(axis=0)
        found.append((unknown.reason, is_on_its_side & (unknown.usual_bounds > 0)))
    for reason, is_concerned in causes.items():
        found.append((reason._replace(what=reason.what.format(level=level)), is_open.any(axis=0) & is_concerned))
    return [reason for reason, concerned in found if concerned.any()]
