"""What the user has chosen of the surrogate."""

from dataclasses import dataclass
from functools import cached_property
from typing import Literal

from otrmquantile._sur.domain import Domain
from otrmquantile._sur.surrogate.kernels import GivenKernel, Kernel, default_kernels
from otrmquantile._sur.surrogate.trend import Trend

Noise = float | Literal["estimate"]  # a variance in the user's units; 0 for none


@dataclass(frozen=True, eq=False)
class Method:
    """The settings that the surrogate and the estimator depend on."""

    domain: Domain
    trend: Trend
    given_kernel: GivenKernel | None = None
    noise: Noise = 0.0
    estimator: str = "calibrated"
    has_own_basis: bool = False

    @cached_property
    def kernels(self) -> tuple[Kernel, ...]:
        """Noise takes the place of the nugget: the runs cannot tell one from the other."""
        return (self.given_kernel,) if self.given_kernel else default_kernels(self.domain, 0.0 if self.noise else None)

    def name_of(self, kernel: Kernel) -> str:
        """Under which its chain is kept."""
        return f"{kernel.name}{' noise' * bool(self.noise)}"

    @property
    def known_noise(self) -> float:
        return 0.0 if self.noise == "estimate" else self.noise

    @property
    def chooses_scales(self) -> bool:
        """A covariance model or a basis of the user's is meant for the plain scales."""
        return self.given_kernel is None and not self.has_own_basis

    @property
    def warps(self) -> bool:
        """Noise is added to the plain outputs."""
        return self.chooses_scales and not self.noise

    @property
    def fewest_runs(self) -> int:
        return max(self.trend.size, 1) + 2
