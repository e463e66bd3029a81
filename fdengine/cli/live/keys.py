"""Single key presses from a terminal: a character, or a name such as "up" or "shift+left"."""

import contextlib
import os
import re
import sys
from collections.abc import Callable, Iterator

ReadKeys = Callable[[float], list[str]]  # waits for at most so many seconds

_KEY = re.compile(r"\x1b[\[O][0-9;]*[@-~]|.", re.DOTALL)
_UNFINISHED = re.compile(rb"\x1b([\[O][0-9;]*)?\Z")
_ARROWS = {"A": "up", "B": "down", "C": "right", "D": "left"}
_NAMES = {
    **{f"\x1b{mode}{code}": name for code, name in _ARROWS.items() for mode in "[O"},
    **{f"\x1b[1;2{code}": f"shift+{name}" for code, name in _ARROWS.items()},
    "\x1b[Z": "shift+tab",
    "\x1b[5~": "page up",
    "\x1b[6~": "page down",
}
REST_OF_KEY_S = 0.05  # over a network, a key's bytes may arrive apart


def decode(typed: str) -> list[str]:
    return [_NAMES.get(key, key) for key in _KEY.findall(typed)]


if sys.platform == "win32":
    import msvcrt
    import time

    POLL_S = 0.002  # a tap of the tempo must not wait for the next frame
    _SCAN_CODES = {"H": "up", "P": "down", "M": "right", "K": "left"}
    _SCAN_CODES |= {"I": "page up", "Q": "page down"}

    def is_in_foreground() -> bool:
        return True

    @contextlib.contextmanager
    def keyboard() -> Iterator[ReadKeys]:
        def read(seconds: float) -> list[str]:
            deadline = time.monotonic() + seconds
            while not msvcrt.kbhit() and time.monotonic() < deadline:
                time.sleep(POLL_S)
            keys = []
            while msvcrt.kbhit():
                key = msvcrt.getwch()
                keys.append(_SCAN_CODES.get(msvcrt.getwch(), "") if key in "\0\xe0" else key)
            return keys

        yield read

else:
    import select
    import termios
    import tty

    def is_in_foreground() -> bool:
        """A job in the background would be stopped for touching the terminal."""
        try:
            return os.tcgetpgrp(sys.stdin.fileno()) == os.getpgrp()
        except OSError:
            return True

    @contextlib.contextmanager
    def keyboard() -> Iterator[ReadKeys]:
        terminal = sys.stdin.fileno()
        before = termios.tcgetattr(terminal)
        try:
            tty.setcbreak(terminal)
            mode = termios.tcgetattr(terminal)
            # Ctrl-Z would freeze the stream with no fade, and a JACK server with it.
            mode[tty.CC][termios.VSUSP] = os.fpathconf(terminal, "PC_VDISABLE")
            termios.tcsetattr(terminal, termios.TCSANOW, mode)
            yield lambda seconds: _read(terminal, seconds)
        finally:
            with contextlib.suppress(termios.error):  # the window has been closed
                termios.tcsetattr(terminal, termios.TCSAFLUSH, before)

    def _read(terminal: int, seconds: float) -> list[str]:
        typed = b""
        while select.select([terminal], [], [], seconds)[0]:
            if not (more := os.read(terminal, 1024)):
                return ["q"]  # the window has been closed
            typed, seconds = typed + more, REST_OF_KEY_S
            if not _UNFINISHED.search(typed):
                break
        return decode(typed.decode(errors="replace"))
