"""When a study stops, and why."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from otrmquantile._core.arrays import Array, Mask

BUDGET, PRECISION, TIME = "budget", "precision", "time"
CALLBACK, INTERRUPTED, ERROR, UNFINISHED = "callback", "interrupted", "error", "unfinished"


@dataclass
class Rules:
    """As in OpenTURNS, a target or a duration of zero or less is turned off."""

    block_size: int
    blocks: int
    variation: float
    deviation: float
    duration: float
    precision_asked: bool = False  # whether the user has set a target
    callback: Callable[[], Any] | None = None

    @property
    def has_target(self) -> bool:
        return self.variation > 0 or self.deviation > 0

    def are_met_by(self, values: Array, errors: Array) -> Mask:
        """Whether each estimate meets one of the two targets. With no division, an exact zero does."""
        return errors <= np.fmax(max(self.variation, 0.0) * np.abs(values), max(self.deviation, 0.0))
