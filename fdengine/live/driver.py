"""Calls to PortAudio, any of which can hang when a sound server dies or freezes.

One daemon thread makes them all, in order, since PortAudio is not thread-safe. Callers wait for a
limited time, and so does the end of the program.
"""

import contextlib
import ctypes
import functools
import os
import queue
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future, wait
from typing import Any, TypeVar

from fdengine.errors import DeviceError

T = TypeVar("T")

ANSWER_LIMIT_S = 6.0  # a wireless or sleeping device takes a few seconds to open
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


def finishes(job: Callable[[], object], limit_s: float) -> bool:
    """Whether a job ends in time. If not, it still runs when the driver gets to it."""
    return bool(wait([submit(job)], limit_s).done)


def is_busy() -> bool:
    return bool(_unfinished)


def keep_for_ever(thing: object) -> None:
    """Never free an object, not even at exit: a stuck driver may wake up and use it."""
    ctypes.pythonapi.Py_IncRef(ctypes.py_object(thing))


def in_forked_child(function: Callable[[], None]) -> Callable[[], None]:
    """Register a function to run in each forked child, which has none of its parent's threads."""
    if hasattr(os, "register_at_fork"):
        os.register_at_fork(after_in_child=function)
    return function


@contextlib.contextmanager
def muted_stderr() -> Iterator[None]:
    """Hide what ALSA and JACK print when they fail, as our own message says it better."""
    with _setting_up, contextlib.ExitStack() as undo:
        with contextlib.suppress(OSError):  # a program with windows may have no stderr
            saved = os.dup(STDERR)
            undo.callback(os.close, saved)
            undo.callback(os.dup2, saved, STDERR)
        nowhere = undo.enter_context(open(os.devnull, "wb"))  # noqa: PTH123
        os.dup2(nowhere.fileno(), STDERR)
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


@in_forked_child
def _forget_the_thread() -> None:
    global _jobs, _unfinished, _setting_up
    _jobs, _unfinished, _setting_up = queue.SimpleQueue(), set(), threading.RLock()
    _start_thread.cache_clear()
