"""What can go wrong outside the program. Bad arguments raise ValueError or TypeError instead."""

import importlib
from types import ModuleType


class Error(Exception):
    """A file, a device or an optional package failed. The message gives cause and remedy."""


class FileError(Error):
    """A file cannot be read or written."""


class DeviceError(Error):
    """An audio or MIDI device cannot be opened, or has stopped."""


def import_extra(module: str, *, extra: str, purpose: str) -> ModuleType:
    """Import a module that an optional extra supplies, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise Error(
            f"{purpose} needs the package {module.partition('.')[0]}, which is missing; "
            f'in the fdengine folder, run: pip install ".[{extra}]"'
        ) from error
