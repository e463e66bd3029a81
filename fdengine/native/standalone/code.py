"""Entry points as position-independent object files that need only the C and maths libraries.

Numba keeps each entry point's optimised LLVM IR, in the disk cache too. That IR names no CPU,
so only the last step, machine code, is done again for each CPU that an export supports.
"""

import functools
import hashlib
import pickle
import platform
import sys
from pathlib import Path
from typing import Any, NamedTuple

import llvmlite.binding as llvm
from numba import config
from numba.core.compiler_lock import global_compiler_lock

from fdengine.native import cache

# Numba's helpers that the maths library has under another name.
_LIBM = {
    f"numba_{theirs}{size}": f"{ours}{size}"
    for theirs, ours in {"ldexp": "ldexp", "frexp": "frexp", "gamma": "tgamma"}.items()
    for size in ("", "f")
}
_NEEDS_PYTHON = "numba_", "Py", "_Py", "NRT_", "__svml"


class ObjectFile(NamedTuple):
    symbol: str  # of its one function
    data: bytes


def cpus() -> dict[str, str]:
    """LLVM's name for each CPU that code is made for, by the name that the loader knows it by."""
    if platform.machine().lower() in ("x86_64", "amd64"):
        return {"plain": "x86-64", "avx2": "x86-64-v3"}
    return {"plain": "generic"}


def object_file(entry: Any, cpu: str) -> ObjectFile:
    """The machine code of a `c_function`. Raises ValueError if it cannot run without Python."""
    if config.BOUNDSCHECK:
        raise ValueError("bounds checks need Python; unset NUMBA_BOUNDSCHECK to export")
    with global_compiler_lock:  # LLVM is not thread-safe
        bitcode = entry._library._get_module_for_linking().as_bitcode()
        symbol = f"code_{cache.digest(hashlib.sha256(bitcode).digest(), cpu, _own_source())}"
        if (data := cache.fetch(f"{symbol}.object")) is None:
            data = _emit(llvm.parse_bitcode(bitcode), entry, symbol, _machine(cpu))
            cache.store(f"{symbol}.object", pickle.dumps(data))
    return ObjectFile(symbol, data)


def _emit(module: Any, entry: Any, symbol: str, machine: Any) -> bytes:
    module.triple = machine.triple
    kernel_name = entry.__name__.rpartition("_")[0]
    if any(value.name.startswith("numba.dynamic.globals") for value in module.global_variables):
        raise ValueError(
            f"the kernel {kernel_name} cannot be exported, since it holds an address in this "
            "process; give large arrays to the Stage as fields, and call no ctypes function"
        )
    for value in *module.functions, *module.global_variables:
        if value.name == entry.native_name:
            value.name, value.linkage, value.visibility = symbol, "external", "hidden"
        elif value.name in _LIBM:
            value.name = _LIBM[value.name]
        elif not (value.is_declaration or value.name.startswith("llvm.")):
            value.linkage = "internal"
    # Now LLVM can see that nothing raises, and drops the calls that would report it to Python.
    passes = llvm.create_new_module_pass_manager()
    passes.add_ipsccp_pass()
    passes.add_simplify_cfg_pass()
    passes.add_global_dead_code_eliminate_pass()
    passes.run(module, llvm.create_pass_builder(machine, llvm.create_pipeline_tuning_options(2)))
    for function in module.functions:
        if function.is_declaration and function.name.startswith(_NEEDS_PYTHON):
            raise ValueError(
                f"the kernel {kernel_name} cannot be exported, since it calls {function.name}, "
                "which is part of Numba; use plain arithmetic, and the kit's noise for np.random"
            )
    return machine.emit_object(module)


@functools.cache
def _machine(cpu: str) -> Any:
    triple = llvm.get_process_triple()
    if sys.platform == "win32":  # the linkers that take `cc` options are MinGW's and Zig's
        triple = triple.replace("msvc", "gnu")
    return llvm.Target.from_triple(triple).create_target_machine(
        cpu=cpu, opt=3, reloc="pic", codemodel="small"
    )


@functools.cache
def _own_source() -> str:
    return cache.source_digest(Path(__file__).parent)
