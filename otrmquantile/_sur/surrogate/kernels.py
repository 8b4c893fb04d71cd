"""Covariance models, with a prior on their parameters."""

from typing import Any

import numpy as np
import openturns as ot

from otrmquantile._core.arrays import Array
from otrmquantile._openturns.resources import usual_resources
from otrmquantile._sur.space import InputSpace

_LEAST_NUGGET = 1e-10  # keeps the covariance of close runs positive definite
_SHARED_SPREAD, _OWN_SPREAD = 1.2, 0.8  # of the log scales: what one input shows also tells of the others
_OTHER_SPREAD = 2.0


class Kernel:
    """A covariance model whose free parameters are written as logarithms of ratios to their prior medians."""

    def __init__(self, model: Any, space: InputSpace) -> None:
        self.given = _checked_model(model, space.law.dimension)
        names, active = list(self.given.getFullParameterDescription()), list(self.given.getActiveParameter())
        self._medians = np.array(self.given.getFullParameter())
        self._amplitude = names.index("amplitude_0")
        self.fixed_amplitude = None if self._amplitude in active else float(self._medians[self._amplitude])

        scales = [index for index, name in enumerate(names) if name.startswith("scale_")]
        widths, varies = _scale_widths(space, len(scales))
        for index, width in zip(scales, widths, strict=True):
            if index in active:
                self._medians[index] = 2 * np.sqrt(space.dimension) * width
        nugget = names.index("nuggetFactor")
        self._medians[nugget] = max(self._medians[nugget], 1e-4 if nugget in active else _LEAST_NUGGET)

        held = [self._amplitude, *(index for index, used in zip(scales, varies, strict=True) if not used)]
        self._free = [index for index in active if index not in held and self._medians[index] > 0]
        self.is_scale = np.isin(self._free, scales)
        spreads = np.where(self.is_scale, _OWN_SPREAD, _OTHER_SPREAD)
        self.prior_covariance = np.diag(spreads**2) + _SHARED_SPREAD**2 * np.outer(self.is_scale, self.is_scale)
        shape = [f"{value:g}" for name, value in zip(names, self._medians, strict=True) if name.startswith("nu")]
        self.name = " ".join([self.given.getImplementation().getClassName(), *shape, str(self._free)])

    def values(self, logarithms: Array) -> Array:
        return self._medians[self._free] * np.exp(logarithms)

    def model(self, logarithms: Array, amplitude: float | None) -> ot.CovarianceModel:
        """With no amplitude, it is 1."""
        parameters = self._medians.copy()
        parameters[self._free] = self.values(logarithms)
        parameters[self._amplitude] = amplitude or 1.0
        model = ot.CovarianceModel(self.given.getImplementation())
        model.setFullParameter(parameters.tolist())
        model.setActiveParameter(sorted([*self._free, *([] if amplitude else [self._amplitude])]))
        return model


@usual_resources()
def default_kernels(space: InputSpace) -> tuple[Kernel, ...]:
    """The runs choose among these.

    With long scales a product of one-dimensional kernels is nearly a sum of splines, one per input.
    It learns ripples along the axes from far fewer runs than a radial kernel does.
    """
    dimension = space.law.dimension
    models = [ot.MaternModel([1.0] * dimension, 2.5), ot.SquaredExponential([1.0] * dimension)]
    if dimension == 1:
        models.append(ot.MaternModel([1.0], 1.5))
    else:
        models += [ot.ProductCovarianceModel([ot.MaternModel([1.0], nu)] * dimension) for nu in (2.5, 1.5)]
    return tuple(Kernel(model, space) for model in models)


def _scale_widths(space: InputSpace, scales: int) -> tuple[Array, Array]:
    if scales == space.law.dimension:
        return space.widths, space.varies
    # An isotropic model has one scale for all the inputs.
    typical = np.sqrt(np.sum(space.widths[space.varies] ** 2) / space.dimension) or 1.0
    return np.full(scales, typical), np.full(scales, True)


def _checked_model(model: Any, dimension: int) -> ot.CovarianceModel:
    if not isinstance(model, ot.CovarianceModel | ot.CovarianceModelImplementation):
        raise TypeError(f"covarianceModel must be an OpenTURNS covariance model, got {model!r}.")
    if (model.getInputDimension(), model.getOutputDimension()) != (dimension, 1):
        raise ValueError(
            f"covarianceModel must take {dimension} inputs and give one output, "
            f"got {model.getInputDimension()} and {model.getOutputDimension()}."
        )
    return ot.CovarianceModel(model)
