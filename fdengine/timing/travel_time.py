"""How long the sound that a microphone hears has been on its way. All times are in frames.

Sound heard at time t left the source at the time e for which t - e = |source(e) - microphone(t)|,
with distance counted in frames of travel. Below the speed of sound there is just one such e.
"""

import functools
import math
from typing import Any

import numpy as np

from fdengine.checks import Floats
from fdengine.native import types
from fdengine.native.compiler import array_type, kernel, python_function
from fdengine.native.memory import item
from fdengine.timing.paths import MAX_MACH, Path

SLACK = 256  # frames by which a bound on the time of emission may be loose
LAST_STEP = 1e-3  # frames; after a Newton step this small, the error is about its square
MAX_STEPS = 100
# A first guess is extrapolated from solutions this far back, so that the CPU can overlap the
# solving of neighbouring frames.
GUESS_LAG = 8


def emission_bounds(
    source: Path, microphone: Path, heard: int, frames_per_metre: float
) -> tuple[int, int]:
    """Two frames, between which the sound heard at this frame was emitted."""
    listener = microphone.at(heard)

    def travel(emitted: int) -> float:
        return math.dist(source.at(emitted), listener) * frames_per_metre

    now = travel(heard)
    early = heard - math.ceil(now / (1 - source.mach))
    late = heard - math.floor(now / (1 + source.mach))
    while late - early > SLACK:
        middle = (early + late) // 2
        early, late = (middle, late) if middle + travel(middle) < heard else (early, middle)
    return early, late


def travel_times(
    source: Path, emitted: range, microphone: Path, heard: range, frames_per_metre: float
) -> Floats:
    """The travel time for each frame in `heard`, all of whose sound left within `emitted`."""
    first, travel = emitted.start - 3, np.empty(len(heard))
    _solver()(
        source.positions(first, emitted.stop + 4).ravel(),  # with the cubics' outer points
        microphone.positions(
            heard.start, heard.stop if microphone.mach else heard.start + 1
        ).ravel(),
        float(heard.start - first),
        frames_per_metre,
        travel,
    )
    return travel


@kernel
def _coordinate(path: Floats, at: int, fraction: float) -> tuple[float, float]:
    """The value and the slope of the cubic through four frames, `fraction` after the second."""
    before, here = item(path, at - 3), item(path, at)
    after, later = item(path, at + 3), item(path, at + 6)
    square = 0.5 * (before + after) - here
    cube = (later - before + 3 * (here - after)) * (1 / 6)
    linear = after - here - square - cube
    value = here + fraction * (linear + fraction * (square + fraction * cube))
    return value, linear + fraction * (2 * square + 3 * fraction * cube)


def _solve(source: Floats, listener: Floats, lead: float, per_metre: float, out: Floats) -> None:
    """Newton's method on the time of emission, with bisection whenever it leaves its bracket.

    Both paths hold x, y and z for each frame, or `listener` for all. `source` starts `lead`
    frames before it.
    """
    stride = 3 if len(listener) > 3 else 0
    for n in range(len(out)):
        heard, early, late = lead + n, 1.0, len(source) // 3 - 3.0
        if n >= 2 * GUESS_LAG:
            emitted = heard - (2 * item(out, n - GUESS_LAG) - item(out, n - 2 * GUESS_LAG))
        else:
            emitted = early
        for _ in range(MAX_STEPS):
            if not early <= emitted <= late:
                emitted = 0.5 * (early + late)
            whole = int(emitted)
            squared = receding = 0.0
            for axis in range(3):
                position, velocity = _coordinate(source, 3 * whole + axis, emitted - whole)
                offset = position - item(listener, stride * n + axis)
                squared += offset * offset
                receding += offset * velocity
            distance = math.sqrt(squared) + 1e-100
            excess = emitted + distance * per_metre - heard
            # The slope of the excess is 1 + receding * per_metre / distance.
            slope = max(distance + receding * per_metre, distance * (1 - MAX_MACH))
            step = excess * distance / slope
            emitted -= step
            if abs(step) < LAST_STEP:
                break
            early, late = (early, emitted + step) if excess > 0 else (emitted + step, late)
        out[n] = heard - emitted


@functools.cache
def _solver() -> Any:
    row = array_type(np.float64)
    return python_function(_solve, (row, row, types.float64, types.float64, row))
