"""The gains of a sweep: they keep its copies as loud as the dry sound, and its loop stable."""

import math

from fdengine.checks import Floats
from fdengine.core.blocks.rows import fill
from fdengine.native.compiler import kernel
from fdengine.native.state import Fields
from fdengine.native.views import span
from fdengine.processor import TAIL_DB

MAX_FEEDBACK = 0.95
# What a trip round the loop may keep at the very most, counting what the sweep pumps in.
MAX_LOOP_GAIN = 0.96
# This much is safe under any sweep: no sinc raises a peak by more than its reciprocal.
SAFE_FEEDBACK = 0.3
# Voices that range over this much delay are half alike, for a sound near middle C.
HALF_ALIKE_MS = 1.5


def _feedback_limit(rate_hz: float, depth_ms: float) -> float:
    """The most feedback that a sweep leaves room for.

    A growing delay reads slowly, which draws a sound out and so adds energy. If the sound is
    squeezed past Nyquist on another trip, it keeps that energy, and the loop can grow for ever.
    """
    slowest = 1 - math.tau / 1000 * rate_hz * depth_ms
    return max(MAX_LOOP_GAIN * math.sqrt(max(slowest, 0.0)), SAFE_FEEDBACK)


_feedback_limit_in_kernel = kernel(_feedback_limit)


def trips_to_silence(feedback: float, rate_hz: float, depth_ms: float) -> float:
    """How often a sound goes round before it has died away, even a tone that resonates."""
    if not feedback:
        return 0
    gain = MAX_LOOP_GAIN * min(abs(feedback) / _feedback_limit(rate_hz, depth_ms), 1)
    return math.log(10 ** (-TAIL_DB / 20) * (1 - gain)) / math.log(gain)


@kernel
def is_steady(parameter: Floats, frames: int) -> bool:
    """Whether a parameter is not gliding during this block."""
    return parameter[0] == parameter[frames // 2] == parameter[frames - 1]


@kernel
def _gains(state: Fields, n: int) -> tuple[float, float]:
    """The gains of the voices' sum at one frame: into the mix, and into the loop.

    Voices that lie close together are alike, and add in amplitude. Those far apart add in power.
    """
    sweep, depth_ms = state.sweep, state.depth_ms[n]
    voices = len(sweep.staggers)
    limit = _feedback_limit_in_kernel(state.rate_hz[n], depth_ms)
    feedback = min(max(state.feedback[n], -limit), limit)
    apart = depth_ms * (sweep.staggers[voices - 1] + 2) / HALF_ALIKE_MS
    power_of_mean = (1 + (voices - 1) / (1 + apart * apart)) / voices
    level = math.sqrt(1 / power_of_mean - feedback * feedback)
    return sweep.polarity * level / voices, feedback / voices


@kernel
def set_gains(state: Fields, frames: int) -> None:
    """Fill the sweep's `wet_gain` and `loop_gain` for one block."""
    wet, loop = state.sweep.wet_gain, state.sweep.loop_gain
    sweep_is_steady = is_steady(state.rate_hz, frames) and is_steady(state.depth_ms, frames)
    if sweep_is_steady and is_steady(state.feedback, frames):
        to_wet, to_loop = _gains(state, 0)
        fill(span(wet, 0, frames), to_wet)
        fill(span(loop, 0, frames), to_loop)
    else:
        for n in range(frames):
            wet[n], loop[n] = _gains(state, n)
