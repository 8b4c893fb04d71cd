"""The trend of universal kriging, in a basis that is well conditioned whatever the units."""

from typing import Any

import numpy as np
import openturns as ot

from otrmquantile._core.arrays import Array
from otrmquantile._core.conversions import to_sample
from otrmquantile._sur.basics.domain import Domain


class Trend:
    """The functions that span a basis, less any function that repeats the others, as a constant input's does."""

    def __init__(self, basis: ot.Basis, domain: Domain, is_constant: bool = False) -> None:
        self._is_constant = is_constant  # which saves handing every point to OpenTURNS
        functions = [basis.build(index) for index in range(basis.getSize())]
        self._functions = ot.AggregatedFunction(functions) if functions else None
        self._mixing = _orthonormalising(self._given_values(domain.reference))
        self.size = self._mixing.shape[1]
        self.basis = ot.Basis([ot.LinearCombinationFunction(functions, column.tolist()) for column in self._mixing.T])
        self.has_constant = bool(np.isclose(np.sum(self(domain.reference).mean(axis=0) ** 2), 1, rtol=1e-9))

    def __call__(self, points: Array) -> Array:
        return self._given_values(points) @ self._mixing

    def _given_values(self, points: Array) -> Array:
        if self._is_constant:
            return np.ones((len(points), 1))
        return np.empty((len(points), 0)) if self._functions is None else np.asarray(self._functions(to_sample(points)))


def checked_basis(basis: Any, dimension: int) -> ot.Basis:
    """The user's basis, if it can be a trend for so many inputs."""
    try:
        checked = ot.Basis(basis)
    except (TypeError, RuntimeError) as error:
        raise TypeError(f"basis must be an ot.Basis, got {basis!r}.") from error
    if not checked.isFinite():
        raise ValueError("basis is infinite: pass a finite one, such as ot.LinearBasisFactory(dimension).build().")
    for function in map(checked.build, range(checked.getSize())):
        if (function.getInputDimension(), function.getOutputDimension()) != (dimension, 1):
            raise ValueError(
                f"The functions of the basis must take {dimension} inputs and give one output, "
                f"got {function.getInputDimension()} and {function.getOutputDimension()}."
            )
    return checked


def _orthonormalising(values: Array) -> Array:
    """The combinations of the columns that are orthonormal in mean square."""
    if not np.isfinite(values).all():
        raise ValueError("A function of the basis is NaN or infinite on some inputs.")
    if values.shape[1] == 0:
        return np.empty((0, 0))
    norms = np.sqrt(np.mean(values**2, axis=0))
    norms[norms == 0] = 1
    _, singular, directions = np.linalg.svd(values / norms / np.sqrt(len(values)), full_matrices=False)
    kept = singular > 1e-12
    return directions[kept].T / singular[kept] / norms[:, None]
