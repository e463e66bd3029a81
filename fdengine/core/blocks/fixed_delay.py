"""A delay of a fixed, whole number of frames, which lines one signal up with another."""

import numpy as np

from fdengine.checks import Samples, SampleType
from fdengine.native.compiler import kernel
from fdengine.native.state import Fields, State
from fdengine.native.views import aligned_zeros, span

# Longer delays are not for live use, and their memory is mapped only if they come to be used.
MAX_MAPPED_FRAMES = 1 << 20


def make_fixed_delay(channels: int, frames: int, dtype: SampleType) -> State:
    zeros = aligned_zeros if 0 < frames <= MAX_MAPPED_FRAMES else np.zeros
    return State(memory=zeros((channels, frames), dtype), position=0)


@kernel
def delay_rows(delay: Fields, rows: Samples) -> None:
    """Delay (channels, frames) rows in place."""
    length, frames, done = delay.memory.shape[1], rows.shape[1], 0
    while length and done < frames:
        count = min(frames - done, length - delay.position)
        for channel in range(len(rows)):
            new, old = (
                span(rows[channel], done, count),
                span(delay.memory[channel], delay.position, count),
            )
            for n in range(count):
                new[n], old[n] = old[n], new[n]
        done += count
        delay.position = 0 if delay.position + count == length else delay.position + count
