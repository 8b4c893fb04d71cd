"""What the user has chosen of the surrogate, and the trend and the kernels that follow on a domain."""

from dataclasses import dataclass
from typing import Literal

import openturns as ot

from otrmquantile._sur.domain import Domain
from otrmquantile._sur.surrogate.kernels import GivenKernel, Kernel, default_kernels
from otrmquantile._sur.surrogate.trend import Trend

Noise = float | Literal["estimate"]  # a variance in the user's units; 0 for none


@dataclass(frozen=True, eq=False)
class Settings:
    """The user's choices. None leaves one to the library."""

    basis: ot.Basis | None = None
    covariance_model: ot.CovarianceModel | None = None
    noise: Noise = 0.0
    estimator: str = "calibrated"
    forbids_transforms: bool = False

    def basis_for(self, inputs: int) -> ot.Basis:
        return ot.ConstantBasisFactory(inputs).build() if self.basis is None else self.basis


class Method:
    """The settings on one domain: all that a fit takes, beside the runs."""

    def __init__(self, domain: Domain, settings: Settings) -> None:
        self.domain = domain
        self.settings = settings
        self.noise = settings.noise
        self.known_noise = 0.0 if settings.noise == "estimate" else settings.noise
        self.trend = Trend(settings.basis_for(domain.inputs), domain)
        self.fewest_runs = max(self.trend.size, 1) + 2
        self.kernels: tuple[Kernel, ...]
        if settings.covariance_model is None:
            # Noise takes the place of the nugget: the runs cannot tell one from the other.
            self.kernels = default_kernels(domain, 0.0 if self.noise else None)
        else:
            self.kernels = (GivenKernel(settings.covariance_model, domain),)
        # A covariance model or a basis of the user's is meant for the plain inputs and output.
        is_users = settings.basis is not None or settings.covariance_model is not None
        self.transforms_inputs = not (is_users or settings.forbids_transforms)
        self.warps_output = self.transforms_inputs and not self.noise  # noise is added to the plain output

    def name_of(self, kernel: Kernel) -> str:
        """The name under which its chain is kept."""
        return f"{kernel.name} noise" if self.noise else kernel.name
