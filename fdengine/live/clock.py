"""The system's monotonic clock, as the audio thread reads it: with no lock, and without Python."""

import ctypes
import sys
import time

import numpy as np

from fdengine.native import types
from fdengine.native.compiler import kernel
from fdengine.native.state import Fields, State
from fdengine.native.views import start_of

if sys.platform == "win32":
    _read_counter = types.ExternalFunction("QueryPerformanceCounter", types.intc(types.intp))

    def make_clock() -> State:
        frequency = ctypes.c_int64()
        ctypes.windll.kernel32.QueryPerformanceFrequency(ctypes.byref(frequency))
        return State(ticks=np.zeros(1, np.int64), tick_s=1 / frequency.value)

    @kernel
    def now(clock: Fields) -> float:
        """The time in seconds."""
        _read_counter(start_of(clock.ticks))
        return clock.ticks[0] * clock.tick_s

else:
    _read_clock = types.ExternalFunction("clock_gettime", types.intc(types.intc, types.intp))
    _MONOTONIC = int(time.CLOCK_MONOTONIC)

    def make_clock() -> State:
        return State(timespec=np.zeros(2, ctypes.c_long))

    @kernel
    def now(clock: Fields) -> float:
        """The time in seconds."""
        _read_clock(_MONOTONIC, start_of(clock.timespec))
        seconds, nanoseconds = clock.timespec[0], clock.timespec[1]
        return seconds + nanoseconds * 1e-9
