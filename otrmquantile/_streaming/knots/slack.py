"""How far a knot's bounds lie from its rank, in a byte.

Later runs move a rank and its bounds alike, so their distance, the *slack*, is rounded only when it is new. It is
always rounded up, which keeps a bound true. The byte is a small floating-point number: with m bits of mantissa, its
step is 1 up to a slack of 2^m, and doubles after every 2^m steps. The slack of a load may have any size, so it takes
two bytes: a *short*.
"""

import numpy as np
from numpy.typing import NDArray

from otrmquantile._core.arrays import Array
from otrmquantile._core.compiled import entry_point, inlined
from otrmquantile._core.lanes import LANES, Lanes, copies, greater, load, reinterpreted, row, store, where

_DOUBLE_MANTISSA, _DOUBLE_BIAS = 52, 1023  # IEEE 754
_DROPPED_BY_SHORT = 48  # bits: it keeps the sign and the exponent of a double, and 4 bits of its mantissa


@inlined
def mantissa_bits(count: int) -> int:
    """As many as still let the byte reach the count, which no slack exceeds."""
    if count < 2**12:
        return 5
    return 4 if count < 2**19 else 3


@inlined
def encoded(slacks: Lanes, mantissa: int) -> Lanes:
    """The code of the least slack that is at least as great. A negative one, or NaN, counts as zero."""
    dropped = _DOUBLE_MANTISSA - mantissa
    pattern = reinterpreted(greater(slacks, copies(0.0)) + float(1 << mantissa))
    return ((pattern + ((1 << dropped) - 1)) >> dropped) - _zero(mantissa)


@inlined
def decoded(codes: Lanes, mantissa: int) -> Lanes:
    return reinterpreted((codes + _zero(mantissa)) << (_DOUBLE_MANTISSA - mantissa)) - float(1 << mantissa)


@inlined
def _zero(mantissa: int) -> int:
    """The leading bits of the double 2^m, which stands for no slack."""
    return (_DOUBLE_BIAS + mantissa) << mantissa


@inlined
def to_short(slacks: Lanes) -> Lanes:
    """The least that is at least as great. Dropping bits rounds a negative number up by itself."""
    pattern = reinterpreted(slacks)
    return where(slacks > 0.0, pattern + ((1 << _DROPPED_BY_SHORT) - 1), pattern) >> _DROPPED_BY_SHORT


@inlined
def from_short(shorts: Lanes) -> Lanes:
    return reinterpreted(shorts << _DROPPED_BY_SHORT)


@entry_point
def rescale_shorts(shorts: NDArray[np.uint16], factors: Array) -> None:
    """Multiply each row, of at least a vector's length, by its factor: there is one for all, or one for each."""
    length = shorts.shape[1]
    for cell in range(len(shorts)):
        own, factor = row(shorts, cell), factors[min(cell, len(factors) - 1)]
        last = load(own, length - LANES)  # read first, as it may overlap the vector before
        for first in range(0, length - LANES, LANES):
            store(own, first, to_short(from_short(load(own, first)) * factor))
        store(own, length - LANES, to_short(from_short(last) * factor))
