"""Runs a stream to its end, behind the dashboard or with plain lines."""

import contextlib
import logging
import os
import sys
import warnings
from collections.abc import Iterator
from typing import Any

from fdengine.cli.live import wording
from fdengine.cli.live.desk import Desk
from fdengine.cli.live.keys import is_in_foreground
from fdengine.cli.live.lines import Lines
from fdengine.cli.messages import note, say

TURN_S = 0.0005  # with Python's usual 5 ms, a MIDI note would wait for the screen to be drawn


def perform(desk: Desk, *, stdout_is_audio: bool) -> None:
    sys.setswitchinterval(TURN_S)
    tell = note if stdout_is_audio else say
    lines = None if _has_terminal() else Lines(desk, tell)
    with (
        _log_as_news(desk),
        contextlib.nullcontext() if lines else _warnings_as_news_too(desk),
        desk.live as live,
        contextlib.suppress(KeyboardInterrupt),
    ):
        if not desk.has_midi and wording.describe(live)["input"] == wording.NO_INPUT:
            desk.news.append("nothing plays this instrument; add --midi PORT or --input-channels 1")
        if lines:
            lines.follow()
        else:
            from fdengine.cli.live.dashboard import show_dashboard

            show_dashboard(desk)
    if lines:
        lines.catch_up()  # with what happened during the fade-out
    stats = live.stats
    for name in desk.saved:
        tell(f"saved {name}; play it with: fdengine live --preset {name}")
    tell(
        f"played {stats.frames / live.sample_rate:.1f} s, {wording.counted(stats.xruns, 'dropout')}"
    )
    if stats.clipped:
        clipped = wording.counted(stats.clipped, "sample")
        note(f"warning: the output was clipped in {clipped}; lower the level of the input")


def _has_terminal() -> bool:
    streams = sys.stdin, sys.stdout
    is_interactive = all(stream is not None and stream.isatty() for stream in streams)
    return is_interactive and os.environ.get("TERM") != "dumb" and is_in_foreground()


@contextlib.contextmanager
def _warnings_as_news_too(desk: Desk) -> Iterator[None]:
    """The dashboard covers a warning as soon as it is printed."""
    print_warning = warnings.showwarning

    def show(message: Warning | str, *place: Any, **named: Any) -> None:
        print_warning(message, *place, **named)
        desk.news.append(str(message))

    with warnings.catch_warnings():  # puts `showwarning` back
        warnings.showwarning = show
        yield


@contextlib.contextmanager
def _log_as_news(desk: Desk) -> Iterator[None]:
    """Errors are left out: they end the stream, and are then raised."""

    class News(logging.Handler):
        def emit(self, record: logging.LogRecord) -> None:
            if record.levelno < logging.ERROR:
                desk.news.append(record.getMessage())

    log, handler = logging.getLogger("fdengine.live"), News()
    log.addHandler(handler)
    log.propagate = False
    try:
        yield
    finally:
        log.propagate = True
        log.removeHandler(handler)
