"""Processors from outside the package, by their words.

One is known once its class has been defined: by the program itself, by a file that the user asks
to load, or by an installed package that lists it as an entry point.
"""

import hashlib
import importlib.util
import os
import sys
import traceback
import weakref
from importlib.machinery import SourceFileLoader
from pathlib import Path
from types import ModuleType
from typing import Any

from fdengine.errors import Error, FileError
from fdengine.formats.problems import PathLike, explained, file_name

ENTRY_POINT_GROUP = "fdengine.effects"
_LOADED_PREFIX = "loaded_by_fdengine_"

defined: "weakref.WeakValueDictionary[str, Any]" = weakref.WeakValueDictionary()


def register(kind: Any) -> None:
    """Of two classes with one word, the later wins, as it does when a notebook's cell is rerun."""
    if not kind.__module__.startswith("fdengine."):
        defined[str(kind.word).lower()] = kind


def load_file(path: PathLike) -> ModuleType:
    """Run a user's Python file, once. It may import the files beside it."""
    given = file_name("the file to load", path)
    file = Path(given).resolve()
    name = _LOADED_PREFIX + hashlib.sha256(os.fsencode(file)).hexdigest()[:12]
    if name in sys.modules:
        return sys.modules[name]
    with explained("load", given):
        source = file.read_bytes()
    loader = SourceFileLoader(name, str(file))
    module = importlib.util.module_from_spec(importlib.util.spec_from_loader(name, loader))  # type: ignore[arg-type]
    sys.modules[name] = module
    sys.path.append(str(file.parent))
    try:
        exec(compile(source, str(file), "exec"), vars(module))
    except Exception as error:
        cause = failure_in_loaded_file(error) or f"{type(error).__name__}: {error}"
        del sys.modules[name]
        raise FileError(f"cannot load {given}: {cause}") from error
    return module


def failure_in_loaded_file(error: BaseException) -> str | None:
    """An exception in one line, with its place, if it came through a file that was loaded."""
    places = [
        f"{Path(frame.f_code.co_filename).name}, line {line}"
        for frame, line in traceback.walk_tb(error.__traceback__)
        if frame.f_globals.get("__name__", "").startswith(_LOADED_PREFIX)
    ]
    return f"{places[-1]}: {type(error).__name__}: {error}" if places else None


def file_of(kind: type) -> str | None:
    """The loaded file that defines a class, if one does."""
    module = sys.modules.get(kind.__module__)
    is_loaded = kind.__module__.startswith(_LOADED_PREFIX) and kind.__name__ == kind.__qualname__
    return module.__file__ if module and is_loaded else None


def new_from_file(path: str, name: str) -> Any:
    """How a pickle makes a loaded file's processor in another process, such as a batch's worker."""
    return object.__new__(getattr(load_file(path), name))


def installed() -> dict[str, Any]:
    """The entry points of installed packages, by word. None of them is imported."""
    from importlib.metadata import entry_points

    return {entry.name.lower(): entry for entry in entry_points(group=ENTRY_POINT_GROUP)}


def load_installed(entry: Any) -> Any:
    try:
        return entry.load()
    except Exception as error:
        raise Error(
            f"cannot load the effect {entry.name} from {entry.value} "
            f"({type(error).__name__}: {error}); reinstall or remove its package"
        ) from error
