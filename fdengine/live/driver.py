"""Calls to PortAudio, any of which can hang when a sound server dies or freezes.

One daemon thread makes them all, in order, since PortAudio is not thread-safe. Callers wait for a
limited time, and so does the end of the program.
"""

import atexit
import contextlib
import ctypes
import functools
import importlib
import os
import queue
import sys
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future, wait
from typing import Any, TypeVar

from fdengine.errors import DeviceError

T = TypeVar("T")

ANSWER_LIMIT_S = 6.0  # a wireless or sleeping device takes a few seconds to open
EXIT_LIMIT_S = 1.0
STDERR = 2

_jobs: "queue.SimpleQueue[tuple[Callable[[], Any], Future[Any]]]" = queue.SimpleQueue()
_unfinished: set[Future[Any]] = set()
_setting_up = threading.RLock()


class NoAnswer(DeviceError):
    """The driver's thread is stuck, so later calls will fare no better."""

    def __str__(self) -> str:
        return "the sound system does not answer; restart the sound server, and then this program"


def submit(job: Callable[[], T]) -> Future[T]:
    """Have the driver's thread run a job. What the job refers to lives until it has run."""
    with _setting_up:
        _start_thread()
    future: Future[T] = Future()
    _unfinished.add(future)
    _jobs.put((job, future))
    return future


def call(job: Callable[[], T]) -> T:
    """The result of a job, or NoAnswer if it takes too long."""
    future = submit(job)
    if not wait([future], ANSWER_LIMIT_S).done:
        raise NoAnswer
    return future.result()


def sounddevice() -> Any:
    """The sounddevice module. Its first import fixes the list of devices."""
    with _setting_up:
        return _import_sounddevice()


def keep_for_ever(thing: object) -> None:
    """Never free an object, not even at exit: a stuck driver may wake up and use it."""
    ctypes.pythonapi.Py_IncRef(ctypes.py_object(thing))


@contextlib.contextmanager
def muted_stderr() -> Iterator[None]:
    """Hide what ALSA and JACK print when they fail, as our own message says it better."""
    with _setting_up, _restored_stderr(), open(os.devnull, "wb") as nowhere:  # noqa: PTH123
        os.dup2(nowhere.fileno(), STDERR)
        yield


@contextlib.contextmanager
def _restored_stderr() -> Iterator[None]:
    with contextlib.ExitStack() as undo:
        with contextlib.suppress(OSError):  # a program with windows may have no stderr
            saved = os.dup(STDERR)
            undo.callback(os.close, saved)
            undo.callback(os.dup2, saved, STDERR)
        yield


@functools.cache
def _start_thread() -> None:
    threading.Thread(target=_serve, name="fdengine-driver", daemon=True).start()


def _serve() -> None:
    while True:
        _run(*_jobs.get())


def _run(job: Callable[[], T], future: Future[T]) -> None:
    try:
        result = job()
    except Exception as error:
        _unfinished.discard(future)
        future.set_exception(error)
    else:
        _unfinished.discard(future)
        future.set_result(result)


@functools.cache
def _import_sounddevice() -> Any:
    try:
        with _restored_stderr():  # the import mutes it, and would leave it so if it hung
            module = call(lambda: importlib.import_module("sounddevice"))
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
    if shut_down := getattr(module, "_exit_handler", None):
        atexit.unregister(shut_down)  # it would wait for a dead server for ten minutes
        atexit.register(_leave, shut_down)
    return module


def _leave(shut_down: Callable[[], None]) -> None:
    if not _unfinished:
        wait([submit(shut_down)], EXIT_LIMIT_S)
