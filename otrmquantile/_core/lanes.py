"""Eight numbers at a time, in compiled code.

LLVM's own vectoriser gives up on loops of a few dozen steps. With these, such a loop is written as it would be in
NumPy, and LLVM maps it to whatever vectors the processor has. The results are those of scalar code, bit for bit.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from otrmquantile._core.compiled import inlined

LANES = 8  # doubles in an AVX-512 register; LLVM splits the vector for narrower ones
ALL = 2**LANES - 1  # the bits of eight truths

Lanes = Any  # eight numbers, or eight truths. A number beside them in an operation stands for eight copies of itself.
Row = Any  # a bare pointer into an array: an index costs no check, not even for its sign


class _LanesType(types.Type):
    """Numba's type for a vector of ``LANES`` numbers."""

    def __init__(self, dtype: Any) -> None:
        self.dtype = dtype
        super().__init__(f"lanes({dtype})")


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    """It is held in one LLVM vector."""

    def __init__(self, manager: Any, kind: _LanesType) -> None:
        super().__init__(manager, kind, ir.VectorType(manager.lookup(kind.dtype).get_value_type(), LANES))


def _shuffled(builder: Any, vector: Any, order: list[int]) -> Any:
    return builder.shuffle_vector(vector, vector, ir.Constant(ir.VectorType(ir.IntType(32), LANES), order))


def _spread(context: Any, builder: Any, value: Any, kind: Any, wanted: _LanesType) -> Any:
    if isinstance(kind, _LanesType):
        return value
    undefined = ir.Constant(context.get_value_type(wanted), ir.Undefined)
    first = builder.insert_element(undefined, context.cast(builder, value, kind, wanted.dtype), ir.IntType(32)(0))
    return _shuffled(builder, first, [0] * LANES)


def _lanes_among(*kinds: Any) -> Any:
    return next((kind for kind in kinds if isinstance(kind, _LanesType)), None)


def _define(operation: Any, emit: Callable[..., Any], result: Any = None) -> None:
    @type_callable(operation)
    def typing(context: Any) -> Any:
        return lambda left, right: _lanes_among(left, right) and (result or _lanes_among(left, right))

    @lower_builtin(operation, _LanesType, _LanesType)
    @lower_builtin(operation, _LanesType, types.Number)
    @lower_builtin(operation, types.Number, _LanesType)
    def lowering(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        common = _lanes_among(*signature.args)
        pairs = zip(arguments, signature.args, strict=True)
        return emit(builder, *(_spread(context, builder, value, kind, common) for value, kind in pairs))


def _arithmetic(of_floats: str, of_integers: str) -> Callable[..., Any]:
    def operate(builder: Any, left: Any, right: Any) -> Any:
        return getattr(builder, of_integers if isinstance(left.type.element, ir.IntType) else of_floats)(left, right)

    return operate


def _comparison(symbol: str) -> Callable[..., Any]:
    def compare(builder: Any, left: Any, right: Any) -> Any:
        of_integers = isinstance(left.type.element, ir.IntType)
        return (builder.icmp_unsigned if of_integers else builder.fcmp_ordered)(symbol, left, right)

    return compare


_define(operator.add, _arithmetic("fadd", "add"))
_define(operator.sub, _arithmetic("fsub", "sub"))
_define(operator.mul, _arithmetic("fmul", "mul"))
_define(operator.truediv, ir.IRBuilder.fdiv)
_define(operator.and_, ir.IRBuilder.and_)
_define(operator.lshift, ir.IRBuilder.shl)
_define(operator.rshift, ir.IRBuilder.lshr)
# A comparison with NaN is false.
for _operation, _name in {"lt": "<", "le": "<=", "eq": "==", "gt": ">"}.items():
    _define(getattr(operator, _operation), _comparison(_name), _LanesType(types.boolean))


def _resized(context: Any, builder: Any, vector: Any, own: Any, wanted: Any) -> Any:
    """Floats as floats of another width, or unsigned integers as integers."""
    if own.bitwidth == wanted.bitwidth:
        return vector
    widen, narrow = (builder.fpext, builder.fptrunc) if isinstance(own, types.Float) else (builder.zext, builder.trunc)
    resize = widen if own.bitwidth < wanted.bitwidth else narrow
    return resize(vector, context.get_value_type(_LanesType(wanted)))


def _widest(dtype: Any) -> Any:
    return types.float64 if isinstance(dtype, types.Float) else types.int64


@intrinsic
def row(typing_context: Any, array: Any, index: Any) -> Any:
    """Where ``array[index]`` begins."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        parts = context.make_array(array)(context, builder, arguments[0])
        return cgutils.pointer_add(
            builder, parts.data, builder.mul(builder.extract_value(parts.strides, 0), arguments[1])
        )

    return types.CPointer(array.dtype)(array, types.intp), generate


def _address(context: Any, builder: Any, source: Any, arguments: Any) -> Any:
    vector = context.get_value_type(_LanesType(source.dtype))
    return builder.bitcast(builder.gep(arguments[0], [arguments[1]]), vector.as_pointer())


@intrinsic
def load(typing_context: Any, source: Any, start: Any) -> Any:
    """``source[start : start + LANES]``, of a row, as numbers of 64 bits."""
    wanted = _widest(source.dtype)

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        vector = builder.load(_address(context, builder, source, arguments), align=1)
        return _resized(context, builder, vector, source.dtype, wanted)

    return _LanesType(wanted)(source, types.intp), generate


@intrinsic
def store(typing_context: Any, target: Any, start: Any, values: Any) -> Any:
    """``target[start : start + LANES] = values``, of a row, which rounds them to its own width."""
    kind = _LanesType(_widest(target.dtype))
    if isinstance(values, _LanesType) and values != kind:
        return None

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        vector = _spread(context, builder, arguments[2], values, kind)
        vector = _resized(context, builder, vector, kind.dtype, target.dtype)
        builder.store(vector, _address(context, builder, target, arguments), align=1)

    return types.void(target, types.intp, values), generate


@intrinsic
def reinterpreted(typing_context: Any, values: Any) -> Any:
    """The bits of floats as integers, or those of integers as floats."""
    kind = _LanesType(types.int64 if values.dtype == types.float64 else types.float64)
    return kind(values), lambda context, builder, _, given: builder.bitcast(given[0], context.get_value_type(kind))


@intrinsic
def floor(typing_context: Any, values: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        kind = ir.FunctionType(arguments[0].type, [arguments[0].type])
        return builder.call(cgutils.get_or_insert_function(builder.module, kind, f"llvm.floor.v{LANES}f64"), arguments)

    return values(values), generate


@intrinsic
def copies(typing_context: Any, value: Any) -> Any:
    kind = _LanesType(types.unliteral(value))
    return kind(value), lambda context, builder, _, arguments: _spread(context, builder, arguments[0], value, kind)


@intrinsic
def where(typing_context: Any, truths: Any, chosen: Any, other: Any) -> Any:
    kind = _lanes_among(chosen, other)

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        first = _spread(context, builder, arguments[1], chosen, kind)
        return builder.select(arguments[0], first, _spread(context, builder, arguments[2], other, kind))

    return kind(truths, chosen, other), generate


@inlined
def greater(first: Lanes, second: Lanes) -> Lanes:
    """The second where either is NaN."""
    return where(first > second, first, second)


@inlined
def lesser(first: Lanes, second: Lanes) -> Lanes:
    """The second where either is NaN."""
    return where(first < second, first, second)


@intrinsic
def tally(typing_context: Any, counts: Any, truths: Any) -> Any:
    """The integer counts, plus one where true."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.add(arguments[0], builder.zext(arguments[1], arguments[0].type))

    return counts(counts, truths), generate


def _as_bits(builder: Any, truths: Any) -> Any:
    return builder.zext(builder.bitcast(truths, ir.IntType(LANES)), ir.IntType(64))


@intrinsic
def bits(typing_context: Any, truths: Any) -> Any:
    """An integer with a bit for each lane, the first being the lowest."""
    return types.int64(truths), lambda context, builder, _, arguments: _as_bits(builder, arguments[0])


@intrinsic
def first_true(typing_context: Any, truths: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.cttz(_as_bits(builder, arguments[0]), cgutils.false_bit)

    return types.int64(truths), generate


def _reduction(combine: Callable[..., Any]) -> Any:
    @intrinsic
    def reduce(typing_context: Any, values: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            vector = arguments[0]
            for half in (4, 2, 1):
                vector = combine(builder, vector, _shuffled(builder, vector, [lane ^ half for lane in range(LANES)]))
            return builder.extract_element(vector, ir.IntType(32)(0))

        return values.dtype(values), generate

    return reduce


least = _reduction(lambda builder, a, b: builder.select(builder.fcmp_ordered("<", a, b), a, b))  # of floats
total = _reduction(ir.IRBuilder.add)  # of integers
