"""Follows a delay that is given as cubic pieces, frame by frame."""

import math

import numpy as np

from fdengine.checks import Floats
from fdengine.native.compiler import kernel
from fdengine.native.state import Fields, State

# Newton's method doubles the digits at each step, so it stops after a step of this many frames.
SETTLED = 1e-7
MAX_STEPS = 80  # enough even for bisection alone


def make_cursor(starts: Floats, cubics: Floats, first_frame: int, *, at_emission: bool) -> State:
    """Piece k is a cubic in the frames since starts[k]. The first and the last are constants.

    If `at_emission`, its argument is the time at which the sound was emitted, and its slope must
    stay above -1.
    """
    ends = np.r_[starts[1:] + (cubics[1:, 0] if at_emission else 0), math.inf]
    return State(
        starts=starts,
        cubics=cubics,
        ends=ends,  # the frame at which each piece is last heard
        at_emission=at_emission,
        piece=int(np.searchsorted(ends, first_frame, side="right")),
        place=0.0,  # within the piece: a first guess at the next frame's time of emission
    )


@kernel
def follow(cursor: Fields, frame: int, delays: Floats, speeds: Floats) -> None:
    """Find the delay and the reading speed of each frame from `frame` on. It cannot go back."""
    starts, cubics, ends = cursor.starts, cursor.cubics, cursor.ends
    piece, place = cursor.piece, cursor.place
    for n in range(len(delays)):
        while frame + n >= ends[piece]:
            piece, place = piece + 1, 0.0
        cubic, since = cubics[piece], frame + n - starts[piece]
        if cursor.at_emission and 0 < piece < len(starts) - 1:
            place = _emission(cubic, since, place, starts[piece + 1] - starts[piece])
            delays[n], speeds[n] = _value(cubic, place), 1 / (1 + _slope(cubic, place))
            place += speeds[n]
        else:
            delays[n], speeds[n] = _value(cubic, since), abs(1 - _slope(cubic, since))
    cursor.piece, cursor.place = piece, place


@kernel
def _value(cubic: Floats, x: float) -> float:
    return cubic[0] + x * (cubic[1] + x * (cubic[2] + x * cubic[3]))


@kernel
def _slope(cubic: Floats, x: float) -> float:
    return cubic[1] + x * (2 * cubic[2] + 3 * x * cubic[3])


@kernel
def _emission(cubic: Floats, heard: float, guess: float, width: float) -> float:
    """Solve x + cubic(x) = heard by Newton's method, which bisection keeps from 0 to `width`."""
    low, high, x = 0.0, width, min(guess, width)
    for _ in range(MAX_STEPS):
        late = x + _value(cubic, x) - heard
        step = late / (1 + _slope(cubic, x))
        if abs(step) < SETTLED:
            return x - step
        low, high = (low, x) if late > 0 else (x, high)
        x = x - step if low < x - step < high else 0.5 * (low + high)
    return x
