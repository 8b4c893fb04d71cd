"""Distances in 16 bits: the exponent and five leading bits of the float64.

The codes sort as the distances do and cover every scale, to 3%. That is enough for a gap or
a gain, and keeps the state of a cell small.
"""

import numpy as np
from numpy.typing import NDArray

from otrmquantile._core.arrays import Array
from otrmquantile._core.compiled import inlined

Codes = NDArray[np.uint16]

INFINITE = 0xFFE0
_DROPPED_BITS = 47


@inlined
def encode(distance: float) -> int:
    return int(np.float64(distance).view(np.int64) >> _DROPPED_BITS)


@inlined
def decode(code: int) -> float:
    return float(np.int64(np.int64(code) << _DROPPED_BITS).view(np.float64))


def decode_all(codes: Codes, round_up: bool = False) -> Array:
    return (np.minimum(codes.astype(np.int64) + round_up, INFINITE) << _DROPPED_BITS).view(np.float64)
