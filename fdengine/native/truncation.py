"""Warns when compiled code stores a float in an integer field, which Numba does silently."""

import warnings
from typing import Any

from numba import types
from numba.core import ir, rewrites

from fdengine.native.state import Layout

warned: list[str] = []  # the fields' names


@rewrites.register_rewrite("after-inference")
class _Check(rewrites.Rewrite):
    """A rewrite that never matches. It is Numba's hook for seeing each statement with its types."""

    def match(self, function: Any, block: Any, typemap: Any, calls: Any) -> bool:
        for store in block.find_insts(ir.SetAttr):
            state, value = typemap[store.target.name], typemap[store.value.name]
            is_float = isinstance(state, Layout) and isinstance(value, types.Float)
            if is_float and isinstance(state.fields[store.attr][0], types.Integer):
                _warn(store.attr, store.loc.filename, store.loc.line)
        return False


def _warn(field: str, file: str, line: int) -> None:
    warned.append(field)
    message = (
        f'the kernel in "{file}", line {line}, stores a float in the integer field {field}, which '
        f"drops the fraction; start the field as a float, as in {field}=0.0, or convert with int()"
    )
    warnings.warn_explicit(message, UserWarning, file, line)
