"""Reading evenly spaced positions with the antialiased reader of a moving delay."""

import math
from fractions import Fraction
from typing import Any

import numpy as np

from fdengine.checks import Samples, SampleType
from fdengine.core import CHUNK
from fdengine.core.antialiased import FULLY_ANTIALIASED, read_antialiased
from fdengine.core.kernels.antialiased_taps import HALF_TAPS
from fdengine.native.compiler import kernel
from fdengine.native.routine import Routine
from fdengine.native.state import Fields, State
from fdengine.native.vectors import LANES
from fdengine.native.views import aligned_zeros, span
from fdengine.timing.resampling.converter import reader_signature

# Fractions are rounded to this many steps, so that adding whole frames to one is exact, and the
# output does not depend on where a block starts.
FRACTION_STEPS = float(1 << 32)


def lookahead(speed: Fraction) -> int:
    """How many frames past a position the antialiasing filter may touch."""
    return LANES * math.ceil(HALF_TAPS * max(speed, Fraction(1)) / LANES) + LANES


def make_one_stage(antialiased: Routine, speed: float, dtype: SampleType) -> Routine:
    """A reader of up to CHUNK frames, around one from `make_antialiased` that is not causal."""
    state = State(
        antialiased=antialiased,
        delays=aligned_zeros(CHUNK, np.float64),
        speeds=np.full(CHUNK, speed if speed >= FULLY_ANTIALIASED else 1.0),
    )
    return Routine(_read_one_stage, reader_signature(dtype), state)


@kernel
def _read_one_stage(state: Fields, rings: Any, clock: Fields, out: Samples) -> None:
    count, phases, step_whole, step_phase = (
        out.shape[1],
        clock.phases,
        clock.step_whole,
        clock.step_phase,
    )
    delays, speeds = span(state.delays, 0, count), span(state.speeds, 0, count)
    whole, phase, steps_per_phase = 0, clock.phase, FRACTION_STEPS / phases
    for n in range(count):
        delays[n] = (n - whole) - np.floor(phase * steps_per_phase) * (1 / FRACTION_STEPS)
        carry = phase + step_phase >= phases
        whole += step_whole + carry
        phase += step_phase - (phases if carry else 0)
    read_antialiased(state.antialiased, rings, clock.whole, delays, speeds, out)
