"""The scales on which the process may see the inputs and the output. A quantile commutes with any of them."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtri

from otrmquantile._core.arrays import Array
from otrmquantile._sur.space import InputSpace

PLAIN, ROOT, LOGARITHM, CAP = "plain", "square root", "logarithm", "soft cap"
_TINY = 1e-300


class Scale(NamedTuple):
    """An increasing function. A negative width mirrors the root or the logarithm, for negative values."""

    name: str = PLAIN
    centre: Array | float = 0.0  # arrays go with the last axis of the values
    width: Array | float = 1.0

    def __call__(self, values: Array) -> Array:
        if self.name == PLAIN:
            return values
        reduced = (values - self.centre) / self.width
        if self.name == CAP:
            return np.arcsinh(reduced)
        return np.sign(self.width) * (np.sqrt if self.name == ROOT else np.log)(np.maximum(reduced, _TINY))

    def inverse(self, values: Array) -> Array:
        if self.name == PLAIN:
            return values
        with np.errstate(over="ignore"):
            if self.name == CAP:
                return self.centre + self.width * np.sinh(values)
            signed = np.sign(self.width) * values
            return self.width * (np.maximum(signed, 0) ** 2 if self.name == ROOT else np.exp(signed))

    def log_slope(self, values: Array) -> Array:
        if self.name == PLAIN:
            return np.zeros_like(values)
        reduced = (values - self.centre) / self.width
        run: Any = np.hypot(1, reduced) if self.name == CAP else 2 * np.sqrt(reduced) if self.name == ROOT else reduced
        return -np.log(run) - np.log(np.abs(self.width))


def scales_of(values: Array, centre: float, width: float) -> list[Scale]:
    """Those that the values allow, the plain one first. The cap leaves about ``width`` around ``centre`` as it is."""
    one_sign = (values > 0).all() or (values < 0).all()
    powers = [Scale(name, 0.0, float(np.median(values))) for name in (ROOT, LOGARITHM) if one_sign]
    return [Scale(), *powers, *([Scale(CAP, centre, width)] if width > 0 else [])]


@dataclass(frozen=True, eq=False)
class InputScales:
    """Each input keeps its centre and its width, for which the kernels' priors are made."""

    scales: tuple[Scale, ...] = ()
    offsets: Array | float = 0.0
    factors: Array | float = 1.0

    @staticmethod
    def of(scales: list[Scale], space: InputSpace) -> "InputScales":
        if all(scale.name == PLAIN for scale in scales):
            return InputScales()
        low, centre, high = np.quantile(InputScales(tuple(scales))(space.pilot), [0.1, 0.5, 0.9], axis=0)
        factors = np.divide(2 * ndtri(0.9) * space.widths, high - low, out=np.ones_like(low), where=high > low)
        return InputScales(tuple(scales), space.centre - factors * centre, factors)

    @property
    def names(self) -> list[str]:
        return [scale.name for scale in self.scales]

    def __call__(self, points: Array) -> Array:
        if not self.scales:
            return points
        return self.offsets + self.factors * np.column_stack([f(x) for f, x in zip(self.scales, points.T, strict=True)])


def input_candidates(space: InputSpace, inputs: Array) -> list[InputScales]:
    """Plain; each input on the scale that makes it most nearly normal; and the logarithm of each that has one."""
    bounds = space.law.distribution.getRange()
    scores = ndtri((np.arange(len(space.pilot)) + 0.5) / len(space.pilot))
    normalising, logarithms = [], []
    for index, column in enumerate(np.sort(space.pilot.T)):
        signs = np.r_[column, inputs[:, index]]
        if bounds.getLowerBound()[index] < 0 < bounds.getUpperBound()[index]:
            signs = np.append(signs, 0.0)
        is_spread = len(np.unique(column)) > 8
        options = scales_of(signs, space.centre[index], space.widths[index]) if is_spread else [Scale()]
        misfits = [1 - np.corrcoef(scale(column), scores)[0, 1] for scale in options] if is_spread else [0.0]
        normalising.append(options[int(np.argmin(misfits))] if misfits[0] > max(0.01, 3 * min(misfits)) else Scale())
        is_wide = np.ptp(column) > 0.3 * abs(space.centre[index])
        logarithms.append(next((scale for scale in options if scale.name == LOGARITHM and is_wide), normalising[-1]))
    candidates = [InputScales(), InputScales.of(normalising, space), InputScales.of(logarithms, space)]
    return list({tuple(candidate.names): candidate for candidate in candidates}.values())
