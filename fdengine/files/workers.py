"""Threads and processes that work on files. Those of a batch all stop when told to."""

import contextlib
import os
import signal
import threading
from collections.abc import Iterator
from concurrent.futures import CancelledError, Executor, ThreadPoolExecutor
from typing import Any

MAX_WORKERS = 1024

_worker = threading.local()


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def check_stop(*_: object) -> None:
    """Call this between blocks. In anyone else's worker it does nothing."""
    if hasattr(_worker, "stop") and _worker.stop.is_set():
        raise CancelledError


@contextlib.contextmanager
def threads(count: int) -> Iterator[Executor]:
    """Kernels and codecs release the GIL, so threads fill the cores and share one compilation."""
    stop = threading.Event()
    pool = ThreadPoolExecutor(count, "fdengine-batch", _enrol, (stop,))
    try:
        yield pool
    finally:
        stop.set()
        pool.shutdown(cancel_futures=True)


@contextlib.contextmanager
def processes(count: int) -> Iterator[Executor]:
    """For many short files, whose setting up holds the GIL. Only for a program's main thread."""
    import multiprocessing
    from concurrent.futures import ProcessPoolExecutor

    context = multiprocessing.get_context("spawn")
    stop = context.Event()
    pool = ProcessPoolExecutor(count, context, _enrol_process, (stop,))
    try:
        # Ctrl-C goes to every process. These are born ignoring it, and leave it to us.
        handler = signal.signal(signal.SIGINT, signal.SIG_IGN)
        try:
            for _ in range(count):
                pool.submit(int)
        finally:
            signal.signal(signal.SIGINT, handler)
        yield pool
    finally:
        stop.set()
        pool.shutdown(cancel_futures=True)


def _enrol(stop: Any) -> None:
    _worker.stop = stop


def _enrol_process(stop: Any) -> None:
    import multiprocessing

    def end_with_parent() -> None:
        parent = multiprocessing.parent_process()
        assert parent is not None
        parent.join()
        os._exit(1)  # it was killed, and the pool's workers would wait for ever

    threading.Thread(target=end_with_parent, daemon=True).start()
    _enrol(stop)
