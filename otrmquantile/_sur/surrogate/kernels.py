"""Kernels: covariance models of unit amplitude, with a prior on their parameters.

A kernel's *parameters* are the logarithms of the ratios of its free values to their prior medians; or, for
values of either sign, their differences from them.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np
import openturns as ot

from otrmquantile._core.arrays import Array, Mask
from otrmquantile._core.conversions import to_sample
from otrmquantile._openturns.resources import usual_resources
from otrmquantile._openturns.signals import unwrapping_stops
from otrmquantile._sur.basics.domain import Domain
from otrmquantile._sur.surrogate.correlations import Family, Terms

# The median scale, in standard deviations of its input and for one input: about the input's range.
# It grows as the root of the number of inputs, as distances do, so that each starts out nearly idle.
_MEDIAN_SCALE = 3.0
_OWN_SPREAD = _SHARED_SPREAD = 1.2  # of the log scales: a factor 10 either way, and as much again for all at once
_OTHER_SPREAD = 2.0  # of the logarithm of any other parameter of a user's model
_SIGNED_SPREAD = 1.0  # of one that takes either sign: a latent distance of 1 leaves a correlation of 0.6
LEAST_NUGGET = 1e-11  # well above the rounding error of a Cholesky factor of 2,000 runs
# A nugget is negligible unless the runs ask for it: it passes a hundredth of the variance one time in twenty.
MEDIAN_NUGGET, NUGGET_SPREAD = np.exp(-18.0), 8.0

# With long scales a product of one-dimensional kernels is nearly a sum of splines, one per input.
# It learns ripples along the axes, and sums of many small effects, from far fewer runs than a radial kernel does.
_FAMILIES = (Family(2.5, False), Family(np.inf, False), Family(1.5, False), Family(2.5, True), Family(1.5, True))
_IDLE = 20.0  # the logarithm of a scale, over its median, at which an input has no effect


class FitError(RuntimeError):
    """No Gaussian process can be fitted to the runs."""


class Kernel(ABC):
    """A covariance function and the prior of its parameters. Points have the shape (points, inputs)."""

    name: str  # tells its parameters from those of any other kernel
    is_scale: Mask  # by parameter
    spreads: Array  # by parameter, the standard deviation of its prior
    amplitude: float | None = None  # in the units of the output, if the user has fixed it

    def log_prior(self, parameters: Array) -> float:
        """A normal prior. The log scales share a common term: what one input shows also tells of the others."""
        scores, logs = parameters / self.spreads, parameters[self.is_scale] / _OWN_SPREAD
        return float(logs.sum() ** 2 / (len(logs) + (_OWN_SPREAD / _SHARED_SPREAD) ** 2) - scores @ scores) / 2

    @abstractmethod
    def model(self, parameters: Array) -> ot.CovarianceModel:
        """The kernel as OpenTURNS has it."""

    @abstractmethod
    def between(self, parameters: Array, left: Array, right: Array) -> Array:
        """The covariances, with the shape (left points, right points)."""

    @abstractmethod
    def variances(self, parameters: Array, points: Array) -> Array:
        """At each point, with the nugget."""

    def among(self, parameters: Array, points: Array, earlier: Any = None) -> tuple[Array, Any]:
        """The covariance matrix of the runs, and what speeds up a later call on the same points."""
        return self.between(parameters, points, points), None

    def ignoring_order(self, parameters: Array, index: int) -> list[Array]:
        """Parameters like these, under which the order of one input's values means nothing."""
        return [parameters]


class _Parts(NamedTuple):
    """What a covariance matrix of the runs was made from."""

    scales: Array
    caps: Array
    terms: Terms
    covariances: Array


class DefaultKernel(Kernel):
    """A Matern kernel, with a scale for each input that varies.

    With ``reads_categories``, an input that may be categorical has one more parameter. Unless that is negative, all the
    input's values are equally far apart: as far as two random values of it usually are.
    """

    def __init__(self, family: Family, domain: Domain, reads_categories: bool) -> None:
        self._family = family
        self._varying = np.flatnonzero(domain.varies)
        self._medians = _median_scale(domain) * domain.widths
        self._scales = int(domain.varies.sum())
        self._no_caps = np.full(self._scales, np.inf)
        self._spacings = domain.spacings[domain.varies]
        self._category_gaps = np.sqrt(2) * domain.widths[domain.varies]
        # By their places among the inputs that vary.
        self.categorical = np.flatnonzero(self._spacings) if reads_categories else np.empty(0, int)
        self.is_scale = np.arange(self._scales + len(self.categorical)) < self._scales
        self.spreads = np.where(self.is_scale, _OWN_SPREAD, 1.0)
        self.name = f"{'product' if family.is_product else 'radial'} {family.smoothness}"

    @usual_resources()
    def model(self, parameters: Array) -> ot.CovarianceModel:
        """The kernel as OpenTURNS has it, which reads no input as categorical."""
        scales = self._medians.copy()
        scales[self._varying] *= np.exp(parameters[: self._scales])
        model = self._family.model(scales)
        model.setNuggetFactor(LEAST_NUGGET)
        return model

    def between(self, parameters: Array, left: Array, right: Array) -> Array:
        scales, caps = self._metric(parameters)
        terms = self._family.terms(left[:, self._varying] / scales, right[:, self._varying] / scales, caps)
        return self._family.correlation(terms)

    def variances(self, parameters: Array, points: Array) -> Array:
        return np.full(len(points), 1 + LEAST_NUGGET)

    def among(self, parameters: Array, points: Array, earlier: Any = None) -> tuple[Array, _Parts]:
        """If no more than one input's scale differs from those of the ``earlier`` parts, only its terms are redone."""
        scales, caps = self._metric(parameters)

        def terms_of(inputs: Any, scales: Array, caps: Array) -> Terms:
            scaled = points[:, self._varying[inputs]] / scales[inputs]
            return self._family.terms(scaled, scaled, caps[inputs])

        changed = () if earlier is None else ((scales != earlier.scales) | (caps != earlier.caps)).nonzero()[0]
        if earlier is not None and len(changed) == 0:
            return earlier.covariances.copy(), earlier
        if len(changed) == 1:
            old = terms_of(changed, earlier.scales, earlier.caps)
            terms = earlier.terms.replacing(old, terms_of(changed, scales, caps))
        else:
            terms = terms_of(slice(None), scales, caps)
        covariances = self._family.correlation(terms)
        covariances.flat[:: len(points) + 1] += LEAST_NUGGET
        return covariances.copy(), _Parts(scales, caps, terms, covariances)

    def ignoring_order(self, parameters: Array, index: int) -> list[Array]:
        """It is then categorical, or idle."""
        logarithms, readings = parameters[: self._scales], parameters[self._scales :]
        as_categorical = np.append(logarithms, np.where(self._varying[self.categorical] == index, 1, readings))
        return [as_categorical, np.append(np.where(self._varying == index, _IDLE, logarithms), readings)]

    def _metric(self, parameters: Array) -> tuple[Array, Array]:
        """For each input that varies, its scale and the cap on a scaled gap. Two categories reach that cap."""
        scales = self._medians[self._varying] * np.exp(parameters[: self._scales])
        if len(self.categorical) == 0:
            return scales, self._no_caps
        caps = self._no_caps.copy()
        for index in self.categorical[parameters[self._scales :] >= 0]:
            caps[index] = self._category_gaps[index] / scales[index]
            scales[index] = self._spacings[index] / caps[index]
        return scales, caps


class GivenKernel(Kernel):
    """A user's covariance model. Its active parameters are free, but for the amplitude, which is integrated out."""

    def __init__(self, model: ot.CovarianceModel, domain: Domain) -> None:
        self._given = ot.CovarianceModel(model)
        names = list(model.getFullParameterDescription())
        active = list(model.getActiveParameter())
        self._medians = np.array(model.getFullParameter())
        amplitude, nugget = names.index("amplitude_0"), names.index("nuggetFactor")
        self.amplitude = None if amplitude in active else float(self._medians[amplitude])
        self._medians[amplitude] = 1.0
        self._medians[nugget] = max(self._medians[nugget], MEDIAN_NUGGET if nugget in active else LEAST_NUGGET)

        scales = [index for index, name in enumerate(names) if name.startswith("scale_")]
        widths, varies = _scale_widths(domain, len(scales))
        for index, width in zip(scales, widths, strict=True):
            if index in active:
                self._medians[index] = _median_scale(domain) * width
        held = [amplitude, *(index for index, used in zip(scales, varies, strict=True) if not used)]
        self._free = [index for index in active if index not in held]
        # The coordinates of a LatentVariableModel take either sign, wherever they start.
        self._is_signed = np.array(
            [self._medians[index] <= 0 or "LatentVariable" in names[index] for index in self._free], bool
        )
        self.is_scale = np.isin(self._free, scales)
        self.spreads = np.select(
            [self.is_scale, np.equal(self._free, nugget), self._is_signed],
            [_OWN_SPREAD, NUGGET_SPREAD, _SIGNED_SPREAD],
            _OTHER_SPREAD,
        )
        self.name = f"{self._given.getImplementation().getClassName()} {self._free}"

    def model(self, parameters: Array) -> ot.CovarianceModel:
        values = self._medians.copy()
        medians = values[self._free]
        values[self._free] = np.where(self._is_signed, medians + parameters, medians * np.exp(parameters))
        model = ot.CovarianceModel(self._given.getImplementation())
        with _fitting():
            model.setFullParameter(values.tolist())
        return model

    def between(self, parameters: Array, left: Array, right: Array) -> Array:
        with _fitting():
            return np.array(self.model(parameters).computeCrossCovariance(to_sample(left), to_sample(right)))

    def variances(self, parameters: Array, points: Array) -> Array:
        model = self.model(parameters)
        distinct = to_sample(points[:1] if model.isStationary() else points)
        return np.broadcast_to([model.computeAsScalar(point, point) for point in distinct], len(points))

    def among(self, parameters: Array, points: Array, earlier: Any = None) -> tuple[Array, None]:
        with _fitting():
            return np.array(self.model(parameters).discretize(to_sample(points))), None


def default_kernels(domain: Domain, reads_categories: bool) -> tuple[Kernel, ...]:
    """One of each family. With one input, a product is a radial kernel."""
    families = (family for family in _FAMILIES if domain.dimension > 1 or not family.is_product)
    return tuple(DefaultKernel(family, domain, reads_categories) for family in families)


@contextmanager
def _fitting() -> Iterator[None]:
    """OpenTURNS raises many types, and Ctrl-C as one of them."""
    try:
        with unwrapping_stops():
            yield
    except (RuntimeError, TypeError, ValueError) as error:
        raise FitError(f"The Gaussian process cannot be fitted to the runs: {error}") from error


def _median_scale(domain: Domain) -> float:
    return float(_MEDIAN_SCALE * np.sqrt(domain.dimension))


def _scale_widths(domain: Domain, scales: int) -> tuple[Array, Mask]:
    if scales == domain.inputs:
        return domain.widths, domain.varies
    # An isotropic model has one scale for all the inputs.
    typical = np.sqrt(np.sum(domain.widths[domain.varies] ** 2) / domain.dimension) or 1.0
    return np.full(scales, typical), np.full(scales, True)


def checked_model(model: Any, dimension: int) -> ot.CovarianceModel:
    """The user's covariance model, if it can be a kernel for so many inputs."""
    if not isinstance(model, ot.CovarianceModel | ot.CovarianceModelImplementation):
        raise TypeError(f"covarianceModel must be an OpenTURNS covariance model, got {model!r}.")
    if (model.getInputDimension(), model.getOutputDimension()) != (dimension, 1):
        raise ValueError(
            f"covarianceModel must take {dimension} inputs and give one output, "
            f"got {model.getInputDimension()} and {model.getOutputDimension()}."
        )
    return ot.CovarianceModel(model)
