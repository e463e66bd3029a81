"""The dry/wet mix, the shape of a crossfade, and decibels."""

import math

from fdengine.checks import Floats, Samples
from fdengine.native.compiler import kernel

NEPERS_PER_DB = math.log(10) / 20  # a gain is exp(dB * NEPERS_PER_DB)


@kernel
def mix_in(samples: Samples, wet: Samples, mix: Floats) -> None:
    """Crossfade the dry `samples`, in place, towards `wet`: 0 is dry and 1 is wet.

    Both ends are exact, and so is any mix of two equal signals.
    """
    for n in range(len(samples)):
        mixed = samples[n] + mix[n] * (wet[n] - samples[n])
        samples[n] = mixed if mix[n] < 1 else wet[n]


@kernel
def smoothstep(x: float) -> float:
    """Rises from 0 to 1 as x does, with zero slope at both ends."""
    return x * x * (3 - 2 * x)


@kernel
def ramp(position: int, length: int) -> float:
    """A smoothstep from 0 at position 0 to 1 at `length`, which holds its end values outside."""
    return smoothstep(min(max(position / length, 0.0), 1.0))
