"""Runs a stream to its end, behind the dashboard or the status log."""

import contextlib
import gc
import logging
import os
import sys
import warnings
from collections.abc import Iterator
from typing import Any

from fdengine.cli.live import labels
from fdengine.cli.live.keys import is_in_foreground
from fdengine.cli.live.pedalboard import Pedalboard
from fdengine.cli.live.status_log import StatusLog
from fdengine.cli.messages import note, say
from fdengine.live.host import Live

# With Python's usual 5 ms, a MIDI note would wait for the screen to be drawn.
SWITCH_INTERVAL_S = 0.0005


@contextlib.contextmanager
def playing(board: Pedalboard) -> Iterator[Live]:
    """Start the stream and the knobs' thread, in an interpreter that answers MIDI quickly."""
    sys.setswitchinterval(SWITCH_INTERVAL_S)
    with board.live as live, contextlib.closing(board.turns):
        gc.freeze()  # searching all of Numba's objects would hold up MIDI for a long time
        if board.has_midi:
            board.turns.start()
        yield live
    if board.turns.failure:
        raise board.turns.failure


def perform(board: Pedalboard, *, stdout_is_audio: bool) -> None:
    tell = note if stdout_is_audio else say
    status_log = None if _has_terminal() else StatusLog(board, tell)
    with (
        _log_as_messages(board),
        contextlib.nullcontext() if status_log else _warnings_as_messages_too(board),
        playing(board) as live,
        contextlib.suppress(KeyboardInterrupt),
    ):
        if not board.has_midi and labels.describe(live)["input"] == labels.NO_INPUT:
            board.warn("nothing plays this instrument; add --midi PORT or --input-channels 1")
        if status_log:
            status_log.follow()
        else:
            from fdengine.cli.live.dashboard import show_dashboard

            show_dashboard(board)
    if status_log:
        status_log.catch_up()  # with what happened during the fade-out
    stats = live.stats
    for name in board.saved:
        tell(f"saved {name}; play it with: fdengine live --preset {name}")
    tell(
        f"played {stats.frames / live.sample_rate:.1f} s, {labels.counted(stats.xruns, 'dropout')}"
    )
    if stats.clipped:
        clipped = labels.counted(stats.clipped, "sample")
        note(f"warning: the output was clipped in {clipped}; lower --output-gain-db or the input")


def _has_terminal() -> bool:
    streams = sys.stdin, sys.stdout
    is_interactive = all(stream is not None and stream.isatty() for stream in streams)
    return is_interactive and os.environ.get("TERM") != "dumb" and is_in_foreground()


@contextlib.contextmanager
def _warnings_as_messages_too(board: Pedalboard) -> Iterator[None]:
    """The dashboard covers a warning as soon as it is printed."""
    print_warning = warnings.showwarning

    def show(message: Warning | str, *place: Any, **named: Any) -> None:
        print_warning(message, *place, **named)
        board.warn(message)

    with warnings.catch_warnings():  # puts `showwarning` back
        warnings.showwarning = show
        yield


@contextlib.contextmanager
def _log_as_messages(board: Pedalboard) -> Iterator[None]:
    """Errors are left out: they end the stream, and are then raised."""

    class ToMessages(logging.Handler):
        def emit(self, record: logging.LogRecord) -> None:
            if record.levelno < logging.ERROR:
                board.warn(record.getMessage())

    log, handler = logging.getLogger("fdengine.live"), ToMessages()
    log.addHandler(handler)
    log.propagate = False
    try:
        yield
    finally:
        log.propagate = True
        log.removeHandler(handler)
