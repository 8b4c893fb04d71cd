"""What the user has chosen of the surrogate."""

from dataclasses import dataclass

from otrmquantile._sur.surrogate.fitting import Noise
from otrmquantile._sur.surrogate.kernels import Kernel
from otrmquantile._sur.surrogate.trend import Trend


@dataclass(frozen=True, eq=False)
class Method:
    kernels: tuple[Kernel, ...]
    trend: Trend
    noise: Noise = 0.0
    estimator: str = "calibrated"
    has_own_basis: bool = False

    @property
    def chooses_scales(self) -> bool:
        """A covariance model or a basis of the user's is meant for the plain scales."""
        return len(self.kernels) > 1 and not self.has_own_basis

    @property
    def fewest_runs(self) -> int:
        return max(self.trend.size, 1) + 2
