"""A slow oscillator for sweeping delays. Its phase is an integer that wraps, so it never drifts."""

import numpy as np

from fdengine.checks import Floats
from fdengine.core import CHUNK
from fdengine.native.compiler import kernel
from fdengine.native.state import Fields, State
from fdengine.native.views import aligned_zeros

STEPS_PER_TURN = 1 << 62


def make_oscillator(sample_rate: float, turns: float = 0.0) -> State:
    """An oscillator that starts at a phase of `turns`."""
    return State(
        phase=int(turns % 1 * STEPS_PER_TURN),
        steps_per_hz=STEPS_PER_TURN / sample_rate,
        turns=aligned_zeros(CHUNK, np.float64),
    )


@kernel
def _stepped(phase: int, step: int, count: int) -> int:
    """The phase after so many steps. The sum is unsigned, so that it may overflow."""
    total = np.int64(np.uint64(phase) + np.uint64(step) * np.uint64(count))
    return int(total) & (STEPS_PER_TURN - 1)


@kernel
def advance(oscillator: Fields, rate_hz: Floats, is_steady: bool, frames: int) -> None:
    """Fill `oscillator.turns` with the phase of each of the next frames, from 0 to 1."""
    phase, steps_per_hz, turns = oscillator.phase, oscillator.steps_per_hz, oscillator.turns
    if is_steady:  # no frame waits for the one before, so this loop is vectorised
        step = int(rate_hz[0] * steps_per_hz)
        for n in range(frames):
            turns[n] = _stepped(phase, step, n) * (1 / STEPS_PER_TURN)
        phase = _stepped(phase, step, frames)
    else:
        for n in range(frames):
            turns[n] = phase * (1 / STEPS_PER_TURN)
            phase = _stepped(phase, int(rate_hz[n] * steps_per_hz), 1)
    oscillator.phase = phase
