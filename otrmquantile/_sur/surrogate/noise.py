"""What is uncorrelated from run to run: a nugget, noise or randomness."""

from dataclasses import dataclass
from enum import Enum, auto
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from otrmquantile._core.arrays import Array
from otrmquantile._sur.basics.domain import Domain

_STEEPEST = 3.0  # standard deviations at which a ramp levels off: few runs lie further out


class Role(Enum):
    """What the uncorrelated part of a run is."""

    NUGGET = auto()  # part of the output, and the same whenever an input is run again
    ERROR = auto()  # noise in observing the output
    RANDOM = auto()  # part of the output, and new at each run


@dataclass(frozen=True, eq=False)
class Noise:
    """Variances at unit amplitude. At a height t of the design's ramp, it has ``variance * exp(2 * tilt * t)``."""

    variance: float = 0.0
    role: Role = Role.ERROR
    tilt: float = 0.0
    errors: Array | float = 0.0  # further variances, as a classifier's sites have: one for all the runs, or for each

    def at(self, heights: Array) -> Array:
        return self.variance * np.exp(2 * self.tilt * heights)


class Ramp(NamedTuple):
    """A linear function of the inputs that rises as the output does, in standard deviations over the domain."""

    centre: Array
    slopes: Array

    @staticmethod
    def fitted(points: Array, outputs: Array, reference: Array, domain: Domain) -> "Ramp":
        """By least squares on the outputs' normal scores. The runs and the reference are as the kernel sees them."""
        ordered = np.sort(outputs)
        ranks = (ordered.searchsorted(outputs) + ordered.searchsorted(outputs, "right")) / 2
        reduced = (points - points.mean(axis=0)) / domain.widths
        ridge = np.eye(domain.inputs)  # worth one run: there may be more inputs than runs
        slopes = np.linalg.solve(reduced.T @ reduced + ridge, reduced.T @ ndtri(ranks / len(outputs))) / domain.widths
        low, high = np.quantile((reference - domain.centre) @ slopes, [0.1, 0.9])
        return Ramp(domain.centre, slopes * 2 * ndtri(0.9) / (high - low) if high > low else np.zeros_like(slopes))

    def __call__(self, points: Array) -> Array:
        return np.clip((points - self.centre) @ self.slopes, -_STEEPEST, _STEEPEST)
