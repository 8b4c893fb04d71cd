"""The input laws of a study, which one surrogate serves."""

import math
from numbers import Real
from typing import Any

import numpy as np

from otrmquantile._core.arrays import Array, Indices
from otrmquantile._openturns.input_law import InputLaw
from otrmquantile._sur.basics.domain import Domain, may_be_categories
from otrmquantile._sur.population.levels import require_reachable
from otrmquantile._sur.population.space import InputSpace

Key = float | str  # by which the user knows a scenario


class Scenarios:
    """A space for each law, and the domain of them all. A study of one law has no ``keys``."""

    def __init__(self, laws: list[InputLaw], levels: Array, keys: list[Key] | None = None) -> None:
        self.keys = keys
        self.spaces = [InputSpace(law) for law in laws]
        self.names = laws[0].names
        self.inputs = laws[0].dimension
        for space in self.spaces:
            for level in levels:
                require_reachable(level, space)
        self.domain = _pooled_domain(self.spaces)

    def __len__(self) -> int:
        return len(self.spaces)

    @property
    def source(self) -> Any:
        """What the user gave: a law, or the laws by their keys."""
        if self.keys is None:
            return self.spaces[0].law.source
        return {key: space.law.source for key, space in zip(self.keys, self.spaces, strict=True)}

    def index(self, key: Any) -> int:
        """The place of a scenario. A number may be off by the rounding of a sum."""
        keys = self.keys or []
        if isinstance(key, str | Real) and key in keys:
            return keys.index(key)  # type: ignore[arg-type]
        for index, own in enumerate(keys):
            if isinstance(key, Real) and not isinstance(own, str) and math.isclose(key, own, rel_tol=1e-12):
                return index
        raise KeyError(
            f"There is no scenario {key!r}. Pass one of {', '.join(map(key_in_words, keys))}. For another law, "
            "call withDistribution on the result of any of those."
        )

    def turns(self, count: int) -> Indices:
        """The law of each of so many points, which are shared evenly: in order, and with both ends served."""
        return np.linspace(0, np.nextafter(len(self), 0), count).astype(int)

    def from_scores(self, scores: Array) -> Array:
        """Inputs (points, inputs), for which the laws take turns."""
        owners = self.turns(len(scores))
        return np.vstack([self.spaces[index].law.from_scores(scores[owners == index]) for index in np.unique(owners)])

    def overlap(self, index: int) -> float:
        """The share of all the laws that lies within the range of one, along the inputs that vary in that one."""
        own = self.spaces[index].pilot
        least, greatest = own.min(axis=0), own.max(axis=0)
        pooled = self.domain.reference
        return float(((least <= pooled) & (pooled <= greatest))[:, least < greatest].all(axis=1).mean())


def key_in_words(key: Key) -> str:
    return repr(key) if isinstance(key, str) else f"{key:.12g}"


def _pooled_domain(spaces: list[InputSpace]) -> Domain:
    if len(spaces) == 1:
        return spaces[0].domain
    blocks = np.array_split(np.arange(len(spaces[0].pilot)), len(spaces))
    reference = np.vstack([space.pilot[rows] for space, rows in zip(spaces, blocks, strict=True)])
    bounds = np.array([space.domain.bounds for space in spaces])
    # A value that each scenario holds fixed may be a thickness, or may name a material: the runs will tell.
    categories = {}
    for index in set.intersection(*(set(space.categories) for space in spaces)):
        values = np.unique(np.concatenate([space.categories[index][0] for space in spaces]))
        if may_be_categories(values):
            categories[index] = values
    return Domain(reference, np.array([bounds[:, 0].min(axis=0), bounds[:, 1].max(axis=0)]), categories)
