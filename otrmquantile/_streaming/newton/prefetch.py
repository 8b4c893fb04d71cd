"""Asking the processor for memory ahead of its use.

A tile's state lies in some twenty rows, more than the hardware can follow. Fetching the next
tile while this one is computed hides most of the wait when runs come one at a time.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic
from numpy.typing import NDArray

from otrmquantile._core.compiled import inlined
from otrmquantile._streaming.memory import CACHE_LINE


@intrinsic
def _prefetch_address(typing_context: Any, address: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        pointer, word = cgutils.voidptr_t, ir.IntType(32)
        prototype = ir.FunctionType(ir.VoidType(), [pointer, word, word, word])
        function = cgutils.get_or_insert_function(builder.module, prototype, "llvm.prefetch.p0")
        for_reading, into_second_level, as_data = word(0), word(2), word(1)
        builder.call(function, [builder.inttoptr(arguments[0], pointer), for_reading, into_second_level, as_data])

    return types.void(types.uintp), generate


@inlined
def prefetch(row: NDArray[Any]) -> None:
    for offset in range(0, row.nbytes, CACHE_LINE):
        _prefetch_address(row.ctypes.data + offset)
