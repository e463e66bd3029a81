"""The real `fdengine` program on a private server: behind pipes, or in a pseudo-terminal."""

import contextlib
import fcntl
import os
import pty
import select
import struct
import subprocess
import sys
import termios
import textwrap

import pyte

from tests.live.jack_server import PATIENCE_S, until

FDENGINE = sys.executable, "-m", "fdengine"


def python(script, server, **options):
    """Run a script, whose argument is the server's process number."""
    words = [sys.executable, "-c", textwrap.dedent(script), str(server.process.pid)]
    options |= {"capture_output": True, "text": True, "timeout": PATIENCE_S}
    return subprocess.run(words, env=server.environment, **options)


class Program:
    def __init__(self, words, server, folder, **options):
        pipes = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
        self.process = subprocess.Popen(
            [*FDENGINE, *words],
            **{"cwd": folder, "env": server.environment, "text": True, **pipes, **options},
        )
        self.lines = []

    def read_until(self, words):
        for line in self.process.stdout:
            self.lines.append(line.rstrip())
            if words in line:
                return
        raise AssertionError(f"it ended without {words!r}: {self.process.stderr.read()}")

    def finish(self, limit_s=PATIENCE_S):
        """The exit status, and the lines on standard error, but for the one on compiling."""
        self.process.wait(limit_s)
        self.lines += self.process.stdout.read().splitlines() if self.process.stdout else []
        errors = self.process.stderr.read().splitlines()
        return self.process.returncode, [line for line in errors if "compiling" not in line]

    def __enter__(self):
        return self

    def __exit__(self, *exception):
        self.process.terminate()  # a killed client would hold up the server for the next test
        with contextlib.suppress(subprocess.TimeoutExpired):
            self.process.wait(5)
        self.process.kill()
        self.process.__exit__(*exception)


class Terminal(Program):
    """An 80 by 24 terminal, of which the program is the foreground job."""

    def __init__(self, words, server, folder):
        self._master, self._slave = pty.openpty()
        fcntl.ioctl(self._slave, termios.TIOCSWINSZ, struct.pack("4H", 24, 80, 0, 0))
        self.first_mode = self.mode()
        self.screen, self.raw = pyte.Screen(80, 24), b""
        self._parser = pyte.ByteStream(self.screen)
        variables = server.environment | {"TERM": "xterm-256color", "PYTHONUTF8": "1"}
        variables |= {"COLUMNS": "80", "LINES": "24"}
        super().__init__(
            words,
            server,
            folder,
            env=variables,
            stdin=self._slave,
            stdout=self._slave,
            start_new_session=True,
            preexec_fn=lambda: fcntl.ioctl(0, termios.TIOCSCTTY, 0),
        )

    def mode(self):
        return termios.tcgetattr(self._slave)

    def type(self, keys):
        os.write(self._master, keys.encode())

    def text(self):
        """The screen, with each run of spaces as one."""
        while select.select([self._master], [], [], 0)[0]:
            self.raw += (more := os.read(self._master, 1 << 16))
            self._parser.feed(more)
        return "\n".join(" ".join(line.split()) for line in self.screen.display)

    def expect(self, words):
        def is_shown():
            assert not self._has_ended(), self.process.stderr.read()
            return words in self.text()

        try:
            until(is_shown, repr(words))
        except AssertionError as error:
            error.add_note(self.text())
            raise

    def finish(self):
        until(self._has_ended, "the program's end")
        self.text()
        return super().finish()

    def _has_ended(self):
        self.text()  # or a full terminal would block it
        return self.process.poll() is not None

    def __exit__(self, *exception):
        super().__exit__(*exception)
        os.close(self._master)
        os.close(self._slave)
