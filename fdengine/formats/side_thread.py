"""A thread that encodes or processes one block while its caller reads the next."""

from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any


class SideThread(ThreadPoolExecutor):
    """One thread that works in order. At interpreter shutdown, the caller does the work.

    A pool refuses new work once the main thread has ended, but a recording, or a render in
    another thread, may still have to be finished then.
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
