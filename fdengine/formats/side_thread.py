"""A thread that encodes or processes one block while its caller reads the next."""

from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any


class SideThread(ThreadPoolExecutor):
    """One thread that works in order. Once Python is leaving, the caller does the work itself.

    A pool takes nothing more after the main thread has ended, while a recording, or a render in
    another thread, has yet to be finished.
    """

    def __init__(self, name: str) -> None:
        super().__init__(1, name)

    def submit(self, work: Callable[..., Any], /, *arguments: Any, **named: Any) -> Future[Any]:
        try:
            return super().submit(work, *arguments, **named)
        except RuntimeError:
            self.shutdown()  # all earlier work comes first
        done: Future[Any] = Future()
        done.set_result(work(*arguments, **named))
        return done
