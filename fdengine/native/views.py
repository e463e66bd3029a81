"""Arrays over memory that already exists. Numba's own ways need its runtime, or can raise."""

import math
from typing import Any

import numpy as np
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic
from numpy.typing import DTypeLike

from fdengine.native.memory import element_pointer

CACHE_LINE_BYTES = 64


def aligned_zeros(shape: int | tuple[int, ...], dtype: DTypeLike) -> np.ndarray:
    """Zeros that start on a cache line. They are written now, so the audio thread never waits
    for the system to map their pages."""
    size = (shape if isinstance(shape, int) else math.prod(shape)) * np.dtype(dtype).itemsize
    memory = np.full(size + CACHE_LINE_BYTES, 0, np.uint8)
    start = -memory.ctypes.data % CACHE_LINE_BYTES
    return memory[start : start + size].view(dtype).reshape(shape)


def _view(context: Any, builder: Any, kind: Any, data: Any, shape: Any, strides: Any = None) -> Any:
    itemsize = context.get_constant(
        types.intp, context.get_abi_sizeof(context.get_data_type(kind.dtype))
    )
    if strides is None:
        strides = [*(builder.mul(itemsize, length) for length in shape[1:]), itemsize]
    view = context.make_array(kind)(context, builder)
    context.populate_array(
        view, data=data, shape=shape, strides=strides, itemsize=itemsize, meminfo=None
    )
    return view._getvalue()


@intrinsic
def span(_: Any, array: Any, start: Any, count: Any) -> Any:
    """array[start : start + count], trusted to lie inside, and so cheaper than a slice."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        if context.enable_boundscheck:
            with builder.if_then(cgutils.is_not_null(builder, args[2])):
                last = builder.add(args[1], builder.sub(args[2], args[2].type(1)))
                for index in args[1], last:
                    element_pointer(context, builder, array, args[0], index)
        data = context.make_array(array)(context, builder, args[0]).data
        return _view(context, builder, array, builder.gep(data, [args[1]]), [args[2]])

    is_row = array.ndim == 1 and array.layout == "C"
    return (array(array, types.intp, types.intp), emit) if is_row else None


@intrinsic
def matrix(_: Any, memory: Any, rows: Any, columns: Any) -> Any:
    """The start of a contiguous array, or the memory at a pointer, as (rows, columns)."""
    kind = types.Array(memory.dtype, 2, "C")

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        data = args[0]
        if isinstance(memory, types.Array):
            parts = context.make_array(memory)(context, builder, data)
            data = parts.data
            if context.enable_boundscheck:
                limit = builder.add(parts.nitems, parts.nitems.type(1))
                cgutils.do_boundscheck(context, builder, builder.mul(args[1], args[2]), limit)
        return _view(context, builder, kind, data, args[1:])

    return kind(memory, types.intp, types.intp), emit


@intrinsic
def as_columns(_: Any, array: Any) -> Any:
    """Audio of one or two dimensions, as (frames, channels)."""
    kind = array.copy(ndim=2, layout="A")

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        parts = context.make_array(array)(context, builder, args[0])
        shape = [*cgutils.unpack_tuple(builder, parts.shape), parts.nitems.type(1)]
        strides = [*cgutils.unpack_tuple(builder, parts.strides), parts.itemsize]
        return _view(context, builder, kind, parts.data, shape[:2], strides[:2])

    return kind(array), emit


@intrinsic
def memory_at(_: Any, array: Any, frame: Any, channel: Any, count: Any) -> Any:
    """`count` adjacent elements, from array[frame, channel] on, as a contiguous array.

    The caller must check the strides first.
    """
    kind = types.Array(array.dtype, 1, "C")

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        parts = context.make_array(array)(context, builder, args[0])
        first = cgutils.get_item_pointer(
            context, builder, array, parts, args[1:3], boundscheck=context.enable_boundscheck
        )
        return _view(context, builder, kind, first, [args[3]])

    return kind(array, types.intp, types.intp, types.intp), emit


@intrinsic
def start_of(_: Any, array: Any) -> Any:
    """The address of an array's first element."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        data = context.make_array(array)(context, builder, args[0]).data
        return builder.ptrtoint(data, context.get_value_type(types.intp))

    return types.intp(array), emit
