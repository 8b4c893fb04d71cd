"""What the user has chosen of the surrogate, and the trend and the kernels that follow on a domain."""

from dataclasses import dataclass
from typing import Literal

import openturns as ot

from otrmquantile._sur.basics.domain import Domain
from otrmquantile._sur.basics.runs import Runs
from otrmquantile._sur.surrogate.kernels import GivenKernel, Kernel, default_kernels
from otrmquantile._sur.surrogate.noise import Role
from otrmquantile._sur.surrogate.trend import Trend

NoiseSetting = float | Literal["estimate"]  # a variance in the user's units; 0 for none


@dataclass(frozen=True, eq=False)
class Settings:
    """The user's choices. None leaves one to the library."""

    basis: ot.Basis | None = None
    covariance_model: ot.CovarianceModel | None = None
    noise: NoiseSetting = 0.0
    is_stochastic: bool = False
    estimator: str = "calibrated"
    is_plain: bool = False  # one process through the runs as they are, such as OpenTURNS can hold

    def __post_init__(self) -> None:
        if self.is_stochastic and self.estimator in ("mean", "simulation"):
            raise ValueError(
                f"The estimator {self.estimator!r} leaves out the randomness of a stochastic model. "
                "Use 'calibrated' or 'predictive'."
            )

    def has_noise(self, runs: Runs) -> bool:
        """Whether the same inputs may give another output."""
        return bool(self.noise) or self.is_stochastic or runs.have_noise

    def basis_for(self, inputs: int) -> ot.Basis:
        return ot.ConstantBasisFactory(inputs).build() if self.basis is None else self.basis


class Method:
    """The settings on one domain: all that a fit takes, beside the runs."""

    def __init__(self, domain: Domain, settings: Settings) -> None:
        self.domain = domain
        self.settings = settings
        self.trend = Trend(settings.basis_for(domain.inputs), domain, is_constant=settings.basis is None)
        self.fewest_runs = max(self.trend.size, 1) + 2
        self.kernels: tuple[Kernel, ...]
        if settings.covariance_model is None:
            self.kernels = default_kernels(domain, reads_categories=not settings.is_plain)
        else:
            self.kernels = (GivenKernel(settings.covariance_model, domain),)
        # A covariance model or a basis of the user's is meant for the plain inputs and output.
        is_users = settings.basis is not None or settings.covariance_model is not None
        self.transforms_inputs = not (is_users or settings.is_plain)

    def role_of_noise(self, has_variances: bool) -> Role | None:
        """What is uncorrelated in the runs: they cannot tell one kind from another. A user's model has its nugget."""
        if self.settings.is_stochastic:
            return Role.RANDOM
        if self.settings.noise or has_variances:
            return Role.ERROR
        return Role.NUGGET if self.settings.covariance_model is None else None
