"""A law that is sampled in place of that of the inputs."""

from typing import Any

import numpy as np

from otrmquantile._core.arrays import Array
from otrmquantile._core.conversions import to_sample
from otrmquantile._intake.axes import are_reordered
from otrmquantile._openturns.input_law import InputLaw
from otrmquantile._openturns.randomness import draws


class Importance:
    """The sampling law, checked to cover the support of the target."""

    def __init__(self, distribution: Any, target: InputLaw) -> None:
        self.law, self._target = InputLaw(distribution), target.distribution
        own = self.law.distribution
        if self.law.vector is not None or target.vector is not None:
            raise ValueError(
                "Importance sampling needs the densities of both laws, and this random vector can only be drawn. "
                "Give its law as a distribution."
            )
        if self.law.dimension != target.dimension:
            raise ValueError(
                f"The importance distribution must have the dimension {target.dimension}, got {self.law.dimension}."
            )
        if are_reordered(self.law.names, target.names):
            raise ValueError(
                f"The importance distribution has the inputs {self.law.names}, and the input law {target.names}. "
                "Put them in the same order."
            )
        self._usual = draws(self._target, 2000, 0)
        advice = "The importance distribution must cover the support of the input law"
        ours, theirs = own.getRange(), self._target.getRange()
        for index, name in enumerate(target.names):
            for side, end in ((-1, "LowerBound"), (1, "UpperBound")):
                (bound, is_finite), (needed, ends) = (
                    (getattr(x, f"get{end}")()[index], getattr(x, f"getFinite{end}")()[index]) for x in (ours, theirs)
                )
                if is_finite and (not ends or side * (needed - bound) > 1e-12 * abs(bound)):
                    raise ValueError(f"{advice}, but for {name!r} it stops at {bound:g}.")
        if (own.isContinuous(), own.isDiscrete()) != (self._target.isContinuous(), self._target.isDiscrete()):
            raise ValueError(f"{advice}, and be discrete where that is.")
        # A density may underflow far from a narrow law, so only a hole between its own draws counts.
        drawn = draws(own, 2000, 0)
        is_among = ((drawn.min(axis=0) <= self._usual) & (self._usual <= drawn.max(axis=0))).all(axis=1)
        if (is_missed := is_among & ~(_log_density(own, self._usual) > -1e100)).any():
            raise ValueError(f"{advice}, but it cannot draw {self._usual[is_missed.argmax()].tolist()}.")

    def weighted(self, inputs: Array) -> tuple[Array, Array]:
        """With their likelihood ratios. An input of weight zero gives way to one that the model accepts."""
        own, target = (_log_density(law, inputs) for law in (self.law.distribution, self._target))
        is_possible = target > -1e100
        return np.where(is_possible[:, None], inputs, self._usual[0]), np.exp(
            np.where(is_possible, target - own, -np.inf)
        )

    def trace(self) -> list[float]:
        """What tells it from another, in a checkpoint."""
        return self.law.trace(np.random.default_rng(0).standard_normal((4, self.law.dimension)))[1].ravel().tolist()


def _log_density(law: Any, points: Array) -> Array:
    return np.ravel(law.computeLogPDF(to_sample(points)))
