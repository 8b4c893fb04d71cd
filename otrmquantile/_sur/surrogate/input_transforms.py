"""The transforms through which the process may see the inputs."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from otrmquantile._core.arrays import Array
from otrmquantile._sur.basics.domain import Domain

PLAIN, ROOT, LOGARITHM, CAP = "plain", "square root", "logarithm", "soft cap"
_FEWEST_VALUES = 9  # an input with fewer is a list of categories, whose spacing means little
_SKEWED, _CLEAR_GAIN = 0.01, 3.0  # in 1 minus the correlation with normal scores; a uniform law has 0.02


class Transform(NamedTuple):
    """An increasing function. A negative width mirrors the root or the logarithm, for negative values."""

    name: str = PLAIN
    centre: float = 0.0
    width: float = 1.0

    def __call__(self, values: Array) -> Array:
        if self.name == PLAIN:
            return values
        reduced = (values - self.centre) / self.width
        if self.name == CAP:
            return np.arcsinh(reduced)
        return np.sign(self.width) * (np.sqrt if self.name == ROOT else np.log)(np.maximum(reduced, 1e-300))


@dataclass(frozen=True, eq=False)
class InputTransforms:
    """A transform for each input, which keeps its centre and its width, for which the kernels' priors are made."""

    transforms: tuple[Transform, ...] = ()
    offsets: Array | float = 0.0
    factors: Array | float = 1.0

    @staticmethod
    def of(transforms: list[Transform], domain: Domain) -> "InputTransforms":
        if all(transform.name == PLAIN for transform in transforms):
            return InputTransforms()
        low, centre, high = np.quantile(InputTransforms(tuple(transforms))(domain.reference), [0.1, 0.5, 0.9], axis=0)
        factors = np.divide(2 * ndtri(0.9) * domain.widths, high - low, out=np.ones_like(low), where=high > low)
        return InputTransforms(tuple(transforms), domain.centre - factors * centre, factors)

    @property
    def names(self) -> list[str]:
        """The name of each transform; empty if all are plain."""
        return [transform.name for transform in self.transforms]

    def __call__(self, points: Array) -> Array:
        if not self.transforms:
            return points
        return self.offsets + self.factors * np.column_stack(
            [f(x) for f, x in zip(self.transforms, points.T, strict=True)]
        )


def input_candidates(domain: Domain, inputs: Array) -> list[InputTransforms]:
    """None; the transform that makes each input most nearly normal; and the logarithm of each that has one."""
    scores = ndtri((np.arange(len(domain.reference)) + 0.5) / len(domain.reference))
    normalising, logarithms = [], []
    for index, column in enumerate(np.sort(domain.reference.T)):
        centre, values = domain.centre[index], np.r_[column, inputs[:, index]]
        crosses_zero = domain.bounds[0, index] < 0 < domain.bounds[1, index]
        has_one_sign = not crosses_zero and ((values > 0).all() or (values < 0).all())
        options, misfits = [Transform()], [0.0]
        if np.count_nonzero(np.diff(column)) + 1 >= _FEWEST_VALUES and not domain.spacings[index]:
            options += [Transform(name, 0.0, centre) for name in (ROOT, LOGARITHM) if has_one_sign]
            options += [Transform(CAP, centre, domain.widths[index])]
            misfits = list(
                1 - np.atleast_2d(np.corrcoef([scores, *(transform(column) for transform in options)]))[0, 1:]
            )
        is_skewed = misfits[0] > max(_SKEWED, _CLEAR_GAIN * min(misfits))
        normalising.append(options[int(np.argmin(misfits))] if is_skewed else Transform())
        logarithms.append(next((transform for transform in options if transform.name == LOGARITHM), normalising[-1]))
    candidates = [InputTransforms(), InputTransforms.of(normalising, domain), InputTransforms.of(logarithms, domain)]
    return list({tuple(candidate.names): candidate for candidate in candidates}.values())
