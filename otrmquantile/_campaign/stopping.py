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
    asked: tuple[str, ...] = ()  # the targets that the user has set
    callback: Callable[[], Any] | None = None

    def ask_for(self, target: str, value: float) -> None:
        setattr(self, target, value)
        self.asked = (*(name for name in self.asked if name != target), target)

    @property
    def has_own_target(self) -> bool:
        return any(getattr(self, name) > 0 for name in self.asked)

    @property
    def has_target(self) -> bool:
        return self.variation > 0 or self.deviation > 0

    def tolerances(self, values: Array) -> Array:
        """The standard errors that would do. A target of the user's own overrules the default of the other."""
        variation, deviation = (
            max(getattr(self, name), 0.0) if name in self.asked or not self.has_own_target else 0.0
            for name in ("variation", "deviation")
        )
        return np.fmax(variation * np.abs(values), deviation)

    def are_met_by(self, values: Array, errors: Array) -> Mask:
        """With no division, an exact zero meets a relative target."""
        return errors <= self.tolerances(values)
