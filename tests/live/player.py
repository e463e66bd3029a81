"""A child process that goes live, and runs the tests' functions for them.

The tests' own process cannot: the probe needs a GIL of its own, and PortAudio looks for devices
only once.
"""

import contextlib
import os
import pickle
import select
import subprocess
import sys
import traceback
from pathlib import Path

ROOT = Path(__file__).parents[2]


class Player:
    def __init__(self, environment):
        self._process = subprocess.Popen(
            [sys.executable, "-X", "faulthandler", "-m", "tests.live.player"],
            cwd=ROOT,
            env=environment,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
        )
        self._owed = 0

    def begin(self, function, *args, **options):
        """Start a function of an importable module. `result` waits for it."""
        while self._owed:  # a failed test left one behind
            with contextlib.suppress(AssertionError):
                self.result()
        pickle.dump((function, args, options), self._process.stdin)
        self._process.stdin.flush()
        self._owed += 1

    def is_done(self):
        return bool(select.select([self._process.stdout], [], [], 0)[0])

    def result(self):
        self._owed -= 1
        failure, value = pickle.load(self._process.stdout)
        assert not failure, failure
        return value

    def __call__(self, function, *args, **options):
        self.begin(function, *args, **options)
        return self.result()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        try:
            self._process.communicate(timeout=20)
        finally:
            self._process.kill()
        assert self._process.returncode == 0


def _serve():
    results = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)
    unraisable = []  # a compiled callback prints an exception and carries on
    sys.unraisablehook = lambda event: unraisable.append(repr(event.exc_value))
    while sys.stdin.buffer.peek(1):
        try:
            function, args, options = pickle.load(sys.stdin.buffer)
            value = function(*args, **options)
            outcome = "\n".join(unraisable), value
        except BaseException:
            outcome = traceback.format_exc(), None
        unraisable.clear()
        pickle.dump(outcome, results)
        results.flush()


if __name__ == "__main__":
    _serve()
