"""PortAudio itself, which is initialised only while somebody uses it.

Initialising it scans the devices, names the JACK client and numbers that client's ports from 0, so
each stream gets all three afresh. For that we load a private copy of the module sounddevice. If
the program has imported sounddevice itself, PortAudio is the program's, and we leave it running.
"""

import atexit
import contextlib
import ctypes
import ctypes.util
import functools
import importlib.util
import os
import sys
from collections.abc import Callable
from typing import Any, Self

from fdengine.errors import DeviceError
from fdengine.live import driver, jack

# PortAudio's names for its host APIs.
ALSA, JACK, WASAPI = "ALSA", "JACK Audio Connection Kit", "Windows WASAPI"
EXIT_LIMIT_S = 1.0

# Only the driver's thread changes these.
_users: set["PortAudio"] = set()
_private: Any = None  # our copy of sounddevice
_unusable = ""  # why this process can use PortAudio no more


class PortAudio:
    """One use of the library, from `open` to `close`. Call `close`, even if `open` fails."""

    sounddevice: Any

    def __init__(self, client_name: str | None = None) -> None:
        self._client_name = client_name or jack.CLIENT_NAME

    def open(self) -> None:
        try:
            with driver.muted_stderr():
                driver.call(self._open)
        except OSError as error:
            remedy = "sudo apt install libportaudio2" if sys.platform == "linux" else None
            raise DeviceError(
                f"live audio needs the PortAudio library, which cannot be loaded ({error}); "
                f"install it with: {remedy or 'pip install --force-reinstall sounddevice'}"
            ) from error
        except DeviceError:
            raise
        except Exception as error:
            raise DeviceError(
                f"PortAudio cannot start ({error}); check that the sound server is running, "
                "and that the package sounddevice is installed"
            ) from error

    def close(self, limit_s: float = EXIT_LIMIT_S) -> None:
        driver.finishes(self._close, limit_s)

    def __enter__(self) -> Self:
        try:
            self.open()
        except BaseException:
            self.close(0)
            raise
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _open(self) -> None:
        if _unusable:
            raise DeviceError(_unusable)
        if programs_own := sys.modules.get("sounddevice"):
            self.sounddevice = _with_safe_exit(programs_own)
        else:
            with jack.naming_the_client(library(), self._client_name):
                self.sounddevice = _initialised_private_copy()
        _users.add(self)

    def _close(self) -> None:
        if self in _users:
            _users.remove(self)
            if not _users and _private and _private._initialized:
                _terminate(_private._terminate)


@functools.cache
def library() -> Any:
    """The shared library, for the extensions that sounddevice leaves out; or None.

    The copies that sounddevice brings for Windows and macOS have neither ALSA nor JACK.
    """
    with contextlib.suppress(OSError):
        if name := ctypes.util.find_library("portaudio"):
            return ctypes.CDLL(name)
    return None


def _initialised_private_copy() -> Any:
    global _private
    if _private is None:
        spec = importlib.util.find_spec("sounddevice")
        if spec is None or spec.loader is None:
            raise ImportError("there is no module sounddevice")
        module = importlib.util.module_from_spec(spec)
        try:
            spec.loader.exec_module(module)
        finally:
            if shut_down := getattr(module, "_exit_handler", None):
                atexit.unregister(shut_down)
        _private = module
    elif not _private._initialized:
        _private._initialize()
    return _private


@functools.cache
def _with_safe_exit(sounddevice: Any) -> Any:
    """Its own exit handler would wait for a dead server for ten minutes."""
    shut_down, process = sounddevice._exit_handler, os.getpid()
    atexit.unregister(shut_down)

    @atexit.register
    def leave() -> None:
        if os.getpid() == process and not driver.is_busy():
            driver.finishes(lambda: _terminate(shut_down), EXIT_LIMIT_S)

    return sounddevice


def _terminate(terminate: Callable[[], None]) -> None:
    """PortAudio aborts the process if it is terminated after its JACK server has gone."""
    global _unusable
    if jack.has_lost_its_server(library()):
        _unusable = "the JACK server stopped while it was in use; restart this program"
    else:
        terminate()


@driver.in_forked_child
def _leave_it_to_the_parent() -> None:
    global _unusable
    if _users:
        _unusable = (
            "this process was forked while its parent used the sound card; "
            "start it before that, or with multiprocessing's 'spawn' method"
        )
