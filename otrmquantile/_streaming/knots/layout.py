"""How much the default scheme keeps of each cell."""

import math
from typing import Any, NamedTuple

import numpy as np

from otrmquantile._core.arguments import integer
from otrmquantile._core.lanes import LANES

_FEWEST_KNOTS = LANES  # compiled code moves them a vector at a time
_MOST_KNOTS = 4096  # the time of a run grows with them, and so many hold as much as storing a usual study's runs


class Layout(NamedTuple):
    """The number of knots in a cell, and the type of their values."""

    knots: int
    dtype: str

    @staticmethod
    def of(levels: int, knots: Any = None, dtype: Any = "float64") -> "Layout":
        """From a user's arguments, for that many distinct levels."""
        return Layout(as_knots_number(knots) or _usual_knots(levels), as_dtype(dtype))

    def __str__(self) -> str:
        return f"({self.knots}, {self.dtype!r})"


def _usual_knots(levels: int) -> int:
    """Twenty for the tails and four for each level, fewer once the levels share theirs."""
    return LANES * math.ceil(max(32, min(20 + 4 * levels, 120), 24 + levels) / LANES)


def as_knots_number(knots: Any) -> int | None:
    if knots is None:
        return None
    if integer(knots, "knotsNumber", _FEWEST_KNOTS) > _MOST_KNOTS:
        raise ValueError(f"knotsNumber must be at most {_MOST_KNOTS}, got {knots}.")
    return int(knots)


def as_dtype(dtype: Any) -> str:
    try:
        name = np.dtype(dtype).name
    except (TypeError, ValueError):
        name = None
    if name not in ("float64", "float32"):
        raise ValueError(f"dtype must be 'float64' or 'float32', got {dtype!r}.")
    return name
