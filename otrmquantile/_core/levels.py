"""The levels that a user asked for."""

from typing import Any

import numpy as np

from otrmquantile._core.arguments import real
from otrmquantile._core.arrays import real_array


class Levels:
    """Levels in the order given, and the sorted, distinct ones that the numerics work on."""

    def __init__(self, levels: Any) -> None:
        given = np.atleast_1d(real_array(levels, "levels"))
        if given.ndim != 1 or given.size == 0:
            raise ValueError(f"levels must be a number or a non-empty list of numbers, got {levels!r}.")
        self.given = np.array([checked_level(level) for level in given])
        self.distinct, self.rows = np.unique(self.given, return_inverse=True)

    def find(self, level: float | None) -> int | None:
        """The position of a level among the distinct ones, or None if it is not one of them."""
        if level is None:
            if len(self.distinct) > 1:
                raise ValueError(f"There are several levels, {self}: say which, as in getQuantile(level).")
            return 0
        level = checked_level(real(level, "level"))
        nearest = int(np.abs(self.distinct - level).argmin())
        # Wide enough for a rounding to float32, yet 1 - 1e-8 is not taken for 1 - 1e-9.
        tolerance = min(1e-7 * level, 1e-3 * (1 - level))
        return nearest if abs(self.distinct[nearest] - level) <= tolerance else None

    def index(self, level: float | None) -> int:
        found = self.find(level)
        if found is None:
            raise ValueError(f"Level {level} is not estimated. The levels are {self}.")
        return found

    def __str__(self) -> str:
        shown = [f"{level:.12g}" for level in self.given]
        return f"[{', '.join(shown if len(shown) <= 8 else [*shown[:4], '...', *shown[-2:]])}]"


def checked_level(level: float) -> float:
    if not 0 < level < 1:
        advice = f" For that percentile, pass {level / 100:g}." if 1 < level < 100 else ""
        raise ValueError(f"levels must lie strictly between 0 and 1, got {level:g}.{advice}")
    # A float32 0.1 means 0.1, not 0.10000000149.
    single = np.float32(level)
    short = float(str(single))
    return short if float(single) == level and short == float(f"{short:.6g}") else float(level)
