"""Ordered loads and stores on int64 arrays, to hand things between threads without a lock.

Whatever a thread wrote before `release`, another sees once `acquire` gives it the released value.
"""

from typing import Any

from numba import types
from numba.extending import intrinsic

from fdengine.native.memory import element_pointer
from fdengine.native.state import WORD_BYTES

CELLS = types.int64[::1]


@intrinsic
def acquire(_: Any, cells: Any, index: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        cell = element_pointer(context, builder, CELLS, *args)
        return builder.load_atomic(cell, "acquire", WORD_BYTES)

    return types.int64(CELLS, types.intp), emit


@intrinsic
def release(_: Any, cells: Any, index: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        cell = element_pointer(context, builder, CELLS, *args[:2])
        builder.store_atomic(args[2], cell, "release", WORD_BYTES)
        return context.get_dummy_value()

    return types.none(CELLS, types.intp, types.int64), emit
