"""A hash of all that Numba builds into a kernel: its code, and what that code names.

Numba's own cache looks at one file only, so it would go on running an old helper after an edit.
"""

import enum
import functools
import inspect
import pickle
import sys
import weakref
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import llvmlite
import numba
import numpy as np
from numba.core.registry import cpu_target

from fdengine.native.cache import digest, source_digest

# Numba freezes globals when it first compiles a function, and so does this.
_KNOWN: "weakref.WeakKeyDictionary[FunctionType, str]" = weakref.WeakKeyDictionary()
# What these packages define changes only with the versions and sources in `toolchain`.
_COVERED = ("numpy.", "numba.", "llvmlite.", "fdengine.native.")


@functools.cache
def toolchain() -> str:
    """A hash of what affects every kernel: versions, the CPU, options, and this package."""
    return digest(
        sys.version,
        numba.__version__,
        llvmlite.__version__,
        np.__version__,
        cpu_target.target_context.codegen().magic_tuple(),
        numba.config.BOUNDSCHECK,
        int(numba.config.OPT),
        source_digest(Path(__file__).parent),
    )


def fingerprint(function: FunctionType) -> str:
    if function not in _KNOWN:
        _KNOWN[function] = function.__name__  # stands in for a function that reaches itself
        cells = [cell.cell_contents for cell in function.__closure__ or ()]
        names = _names(function.__code__)
        reached = [function.__globals__.get(name) for name in names]
        parts = function.__code__, function.__defaults__, *cells, *reached
        _KNOWN[function] = digest(*(_describe(part, names) for part in parts))
    return _KNOWN[function]


def _names(code: CodeType) -> tuple[str, ...]:
    inner = (name for part in code.co_consts if inspect.iscode(part) for name in _names(part))
    return (*code.co_names, *inner)


def _describe(value: Any, names: tuple[str, ...], path: tuple[ModuleType, ...] = ()) -> object:
    """Plain data that differs whenever `value` would compile differently."""
    if isinstance(value, ModuleType):
        if value in path or f"{value.__name__}.".startswith(_COVERED):
            return value.__name__
        return [_describe(vars(value).get(name), names, (*path, value)) for name in names]
    if isinstance(value, CodeType):
        return value.co_code, value.co_names, _describe(value.co_consts, names)
    if isinstance(value, numba.core.dispatcher.Dispatcher):
        options = sorted(value.targetoptions.items()), value.locals
        return repr(options), fingerprint(value.py_func)
    if isinstance(value, numba.core.extending._Intrinsic):
        value = value._defn
    if isinstance(value, FunctionType):
        covered = f"{value.__module__}.".startswith(_COVERED)
        return value.__qualname__ if covered else fingerprint(value)
    if isinstance(value, tuple):
        return getattr(value, "_fields", ()), [_describe(part, names, path) for part in value]
    if isinstance(value, np.ndarray):
        return value.dtype, value.shape, value.tobytes()
    if isinstance(value, enum.EnumMeta):
        return repr(value.__members__)
    if isinstance(value, np.generic):
        return pickle.dumps(value)
    if isinstance(value, int | float | complex | str | bytes | type | np.dtype | numba.types.Type):
        return repr(value)
    return getattr(value, "__name__", None)  # a ufunc or a built-in function
