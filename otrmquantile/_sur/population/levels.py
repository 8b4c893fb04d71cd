"""How rare a level may be."""

from typing import Any

from otrmquantile._core.arrays import Array
from otrmquantile._openturns.input_law import InputLaw
from otrmquantile._openturns.routes import PATIENT, TABULATING, class_of
from otrmquantile._sur.population.space import InputSpace

RAREST_UNWEIGHTED = 0.999e-3  # the rarest tail that points of equal weights resolve: 0.001, but for rounding
RAREST = 1e-9  # rarer tails reach the scores whose probabilities round to 1


def tail_of(level: float) -> float:
    return min(level, 1 - level)


def side_of(level: float) -> int:
    """1 if the level's tail is the upper one, and -1 if it is the lower."""
    return 1 if level >= 0.5 else -1


def law_for(distribution: Any, levels: Array) -> InputLaw:
    """Only a transform leads into a far tail, so a rare level is worth a slow one."""
    return InputLaw(distribution, PATIENT if min(map(tail_of, levels)) < RAREST_UNWEIGHTED else TABULATING)


def require_reachable(level: float, space: InputSpace) -> float:
    if tail_of(level) < 0.999 * RAREST:
        raise ValueError(f"levels must lie between {RAREST:g} and 1 - {RAREST:g}, got {level:.15g}.")
    if tail_of(level) < RAREST_UNWEIGHTED and space.table is None and space.law.sampled_blocks:
        kind = class_of(space.law.sampled_blocks[0]) if space.law.vector is None else "random vector"
        raise ValueError(
            f"The level {level:.12g} is out of reach: OpenTURNS has no usable transform of the "
            f"{kind} among the inputs, and plain sampling serves from 0.001 to 0.999. "
            "Give independent inputs, or marginals with a usual copula, and move the rest of the law into the model."
        )
    return level
