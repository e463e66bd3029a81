"""A progress bar that appears only on a terminal, and only once the work has proved long."""

import contextlib
import sys
import time
from collections.abc import Callable, Iterator
from typing import Any

from fdengine.cli.messages import printable

QUIET_SECONDS = 0.5


@contextlib.contextmanager
def progress_bar(label: str) -> Iterator[Callable[[int, int | None], None]]:
    """Yield a function to call with the amount done and the total, which may be None."""
    is_terminal = sys.stderr.isatty()
    began: float | None = None
    bar: Any = None

    def report(done: int, total: int | None) -> None:
        nonlocal began, bar
        began = began or time.monotonic()
        if bar is None and is_terminal and time.monotonic() - began >= QUIET_SECONDS:
            bar = shown.enter_context(_new_bar(label))
        if bar is not None:
            bar.update(bar.task_ids[0], completed=done, total=total)

    with contextlib.ExitStack() as shown:
        yield report


def _new_bar(label: str) -> Any:
    from rich import progress
    from rich.console import Console

    bar = progress.Progress(
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.TaskProgressColumn(),
        progress.TimeRemainingColumn(),
        console=Console(stderr=True),
        transient=True,
        redirect_stdout=False,  # it may be carrying audio
    )
    bar.add_task(printable(label).replace("\n", " "), total=None)
    return bar
