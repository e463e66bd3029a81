"""Vectors to and from contiguous one-dimensional arrays.

Indexes are trusted, and never count from the end. With NUMBA_BOUNDSCHECK=1 they are checked.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from fdengine.native.vectors import LANE, LANES, VectorType, spread


def _is_row(array: Any) -> bool:
    return isinstance(array, types.Array) and array.ndim == 1 and array.layout == "C"


def element_pointer(
    context: Any, builder: Any, kind: Any, array: Any, index: Any, count: int = 1
) -> Any:
    """The address of `count` elements from `index` on."""
    parts = context.make_array(kind)(context, builder, array)
    if context.enable_boundscheck:
        for checked in index, builder.add(index, index.type(count - 1)):
            cgutils.do_boundscheck(context, builder, checked, builder.extract_value(parts.shape, 0))
    return builder.gep(parts.data, [index])


def _vector_pointer(context: Any, builder: Any, kind: Any, array: Any, index: Any) -> Any:
    first = element_pointer(context, builder, kind, array, index, LANES)
    return builder.bitcast(first, context.get_value_type(VectorType(kind.dtype)).as_pointer())


def _remaining(context: Any, builder: Any, kind: Any, array: Any, index: Any) -> tuple[Any, Any]:
    """How many elements there are from `index` on, and whether they fill a vector."""
    length = builder.extract_value(context.make_array(kind)(context, builder, array).shape, 0)
    count = builder.sub(length, index)
    return count, builder.icmp_signed(">=", count, count.type(LANES))


@intrinsic
def load(_: Any, array: Any, index: Any) -> Any:
    """array[index : index + LANES]"""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(_vector_pointer(context, builder, array, *args), align=1)

    return (VectorType(array.dtype)(array, types.intp), emit) if _is_row(array) else None


@intrinsic
def store(_: Any, array: Any, index: Any, vector: Any) -> Any:
    """array[index : index + LANES] = vector"""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        builder.store(args[2], _vector_pointer(context, builder, array, *args[:2]), align=1)
        return context.get_dummy_value()

    return (
        (types.none(array, types.intp, VectorType(array.dtype)), emit) if _is_row(array) else None
    )


@intrinsic
def load_up_to_end(_: Any, array: Any, index: Any) -> Any:
    """Like `load`, but lanes past the array's end repeat its last element."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        count, enough = _remaining(context, builder, array, *args)
        result = cgutils.alloca_once(builder, context.get_value_type(signature.return_type))
        with builder.if_else(enough, likely=True) as (whole, part):
            with whole:
                source = _vector_pointer(context, builder, array, *args)
                builder.store(builder.load(source, align=1), result)
            with part:
                last = builder.sub(count, count.type(1))
                lanes = [count.type(lane) for lane in range(LANES)]
                lanes = [builder.select(builder.icmp_signed("<", n, last), n, last) for n in lanes]
                indexes = [builder.add(args[1], lane) for lane in lanes]
                builder.store(_collect(context, builder, array, args[0], indexes), result)
        return builder.load(result)

    return (VectorType(array.dtype)(array, types.intp), emit) if _is_row(array) else None


@intrinsic
def store_up_to_end(_: Any, array: Any, index: Any, vector: Any) -> Any:
    """Like `store`, but lanes past the array's end are dropped."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        count, enough = _remaining(context, builder, array, *args[:2])
        with builder.if_else(enough, likely=True) as (whole, part):
            with whole:
                builder.store(args[2], _vector_pointer(context, builder, array, *args[:2]), align=1)
            with part:
                for lane in range(LANES - 1):
                    with builder.if_then(builder.icmp_signed("<", count.type(lane), count)):
                        at = builder.add(args[1], count.type(lane))
                        target = element_pointer(context, builder, array, args[0], at)
                        builder.store(builder.extract_element(args[2], LANE(lane)), target)
        return context.get_dummy_value()

    return (
        (types.none(array, types.intp, VectorType(array.dtype)), emit) if _is_row(array) else None
    )


def _collect(context: Any, builder: Any, kind: Any, array: Any, indexes: list[Any]) -> Any:
    values = [builder.load(element_pointer(context, builder, kind, array, n)) for n in indexes]
    vector = spread(builder, values[0])
    for lane in range(1, LANES):
        vector = builder.insert_element(vector, values[lane], LANE(lane))
    return vector


@intrinsic
def gather(_: Any, array: Any, indexes: Any, offset: Any) -> Any:
    """array[indexes + offset], for a vector of int32 indexes."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        lanes = [builder.extract_element(args[1], LANE(lane)) for lane in range(LANES)]
        places = [builder.add(builder.zext(lane, args[2].type), args[2]) for lane in lanes]
        return _collect(context, builder, array, args[0], places)

    signature = VectorType(array.dtype)(array, VectorType(types.int32), types.intp)
    return (signature, emit) if _is_row(array) else None


@intrinsic
def item(_: Any, array: Any, index: Any) -> Any:
    """array[index], without the test for a negative index, which keeps LLVM from vectorising."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(element_pointer(context, builder, array, *args))

    return (array.dtype(array, types.intp), emit) if _is_row(array) else None


@intrinsic(prefer_literal=True)
def registers(_: Any, count: Any, value: Any) -> Any:
    """A few scalars or vectors, all set to `value`, that live until the calling kernel returns.

    `count` is a constant. Once the loops over them are unrolled, they are the CPU's registers.
    """
    if not isinstance(count, types.IntegerLiteral):
        return None

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        block = cgutils.alloca_once(builder, ir.ArrayType(args[1].type, count.literal_value))
        first = cgutils.gep_inbounds(builder, block, 0, 0)
        for n in range(count.literal_value):
            builder.store(args[1], builder.gep(first, [LANE(n)]))
        return first

    return types.CPointer(types.unliteral(value))(count, value), emit
