"""The labels along one axis of a run, and how to bring a later run into their order."""

import re
import reprlib
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from otrmquantile._core.arrays import Indices

POSITIONAL = "If the cells do correspond, pass the values as a plain array."
_AUTOMATIC = re.compile(r"(v|x|X|y|Y|dim_)0")


class Axis(NamedTuple):
    name: str | None = None
    keys: NDArray[Any] | None = None  # one for each position: numbers, dates or text
    is_automatic: bool = False  # whether a library made the keys up

    @staticmethod
    def of(index: Any, name: Any = None) -> "Axis":
        """From a pandas index, an OpenTURNS description or a list."""
        keys = np.asarray(index if hasattr(index, "dtype") else list(index))
        if keys.ndim != 1 or keys.dtype.kind not in "biufmMU":
            keys = np.array([str(key) for key in index], str)
        is_range = name is None and type(index).__name__ == "RangeIndex"
        return Axis(None if name is None else str(name), keys, is_range or are_automatic(keys))

    def order_of(self, other: "Axis") -> Indices | None:
        """For each of our keys, its position among the other's. None if nothing has to move."""
        ours, theirs = self.keys, other.keys
        if ours is None or theirs is None:
            return None
        if _family(ours) != _family(theirs):
            ours, theirs = ours.astype(str), theirs.astype(str)
        if np.array_equal(ours, theirs, equal_nan=ours.dtype.kind != "U"):
            return None
        where = "labels" if self.name is None else f"coordinates of {self.name!r}"
        is_shared = np.isin(theirs, ours)
        if not is_shared.any() and (self.is_automatic or other.is_automatic):
            return None
        if not is_shared.all() or not np.isin(ours, theirs).all():
            new, lost = (reprlib.repr(np.setdiff1d(a, b)[:7].tolist()) for a, b in ((theirs, ours), (ours, theirs)))
            raise ValueError(
                f"The {where} differ from those of earlier runs: {new} are new, and {lost} are missing. {POSITIONAL}"
            )
        if len(np.unique(ours)) < len(ours) or len(theirs) != len(ours):
            raise ValueError(f"The {where} are in another order than before, and some are repeated. {POSITIONAL}")
        order = np.argsort(theirs)
        return order[np.searchsorted(theirs, ours, sorter=order)]

    def completed_by(self, other: "Axis") -> "Axis":
        """What this one lacks, it learns from the first run that has it."""
        if self.keys is None or (
            self.is_automatic and other.keys is not None and not other.is_automatic and self.order_of(other) is None
        ):
            return other._replace(name=self.name or other.name)
        return self._replace(name=self.name or other.name)


def are_automatic(names: Any) -> bool:
    """Whether they are X0, X1 and so on, in order."""
    start = _AUTOMATIC.fullmatch(str(names[0])) if len(names) else None
    return start is not None and all(name == f"{start[1]}{place}" for place, name in enumerate(names))


def _family(keys: NDArray[Any]) -> str:
    return "f" if keys.dtype.kind in "biuf" else keys.dtype.kind
