"""Compiling the C files, and linking them with the kernels' object files."""

import importlib.resources
import importlib.util
import os
import shlex
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Callable, Mapping
from pathlib import Path

from fdengine.core import CHUNK
from fdengine.errors import Error
from fdengine.plugins.program import Program
from fdengine.plugins.tables import table_files

LIBRARY_SUFFIX = {"win32": ".dll", "darwin": ".dylib"}.get(sys.platform, ".so")
EXPORTED = (
    "__declspec(dllexport)" if sys.platform == "win32" else '__attribute__((visibility("default")))'
)
_SYSTEM_OPTIONS = {
    "win32": ["-s", "-static-libgcc"],
    "darwin": ["-fPIC", "-fvisibility=hidden"],
}.get(sys.platform, ["-s", "-fPIC", "-fvisibility=hidden", "-Wl,-z,defs", "-Wl,-z,noexecstack"])
ERROR_LINES = 8


def find_compiler() -> list[str]:
    """The words that start a C compiler."""
    if chosen := os.environ.get("CC", "").strip():
        words = [word.strip('"') for word in shlex.split(chosen, posix=os.name == "posix")]
        if not shutil.which(words[0]):
            raise Error(f"CC names {words[0]}, which is not found; correct CC, or unset it")
        return words
    if found := shutil.which("cc"):
        return [found]
    if importlib.util.find_spec("ziglang"):
        return [sys.executable, "-m", "ziglang", "cc", "-mcpu=baseline"]  # by default, this CPU
    raise Error(
        "exporting needs a C compiler, and none is found; run: pip install ziglang "
        "(or install gcc or clang, and name it in CC unless it is called cc)"
    )


def c_source(name: str) -> str:
    return (importlib.resources.files(__package__) / "c" / name).read_text(encoding="utf-8")


def identity_header(**macros: object) -> str:
    """identity.h, which tells a wrapper what it is."""
    defined = macros | {"EXPORTED": EXPORTED}
    return "".join(f"#define {name} {value}\n" for name, value in defined.items())


def link(
    program: Program, name: str, sources: Mapping[str, str], edit: Callable[[str], str] = str
) -> bytes:
    """The shared library of a program and some more C files. `edit` may change any C text."""
    library = {file: c_source(file) for file in ("library.h", "library.c", "tables.h")}
    files = table_files(program)
    texts = library | dict(sources) | {"tables.c": files["tables.c"].decode()}
    files |= {file: edit(text).encode() for file, text in texts.items()}
    with tempfile.TemporaryDirectory(prefix="fdengine-") as temporary:
        folder = Path(temporary)
        for file, data in files.items():
            (folder / file).write_bytes(data)
        (folder / "out").mkdir()
        output = folder / "out" / name  # Windows and macOS record the name in the library
        own_name = ["-install_name", f"@rpath/{name}"] if sys.platform == "darwin" else []
        inputs = [str(folder / file) for file in files if not file.endswith(".h")]
        options = ["-std=gnu11", "-O2", "-shared", f"-DCHUNK={CHUNK}", *_SYSTEM_OPTIONS, *own_name]
        _run(find_compiler(), [*options, *inputs, "-lm", "-o", str(output)])
        return output.read_bytes()


def _run(compiler: list[str], arguments: list[str]) -> None:
    done = subprocess.run(
        [*compiler, *arguments], input="", capture_output=True, text=True, errors="replace"
    )
    if done.returncode:
        said = "\n".join(line[:200] for line in done.stderr.splitlines()[:ERROR_LINES])
        raise Error(
            f"the C compiler ({shlex.join(compiler)}) failed with status {done.returncode}; "
            f"name one that takes gcc's options in CC\n{said}".rstrip()
        )
