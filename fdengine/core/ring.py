"""The ring buffer: the recent past of one channel. Frame n lives at `samples[n & mask]`."""

import functools
import math
from typing import Any

from fdengine.checks import Samples, SampleType
from fdengine.core import CHUNK
from fdengine.core.blocks.rows import copy
from fdengine.native.compiler import kernel
from fdengine.native.state import Fields, State, type_of
from fdengine.native.vectors import LANES
from fdengine.native.views import aligned_zeros, span

MAX_TAPS = 256
# A guard copy of the ring's first samples follows its last, so a filter's window never wraps.
GUARD = MAX_TAPS + 2 * LANES
# The most that any interpolator reads behind the delay.
REACH = MAX_TAPS // 2 + 2 * LANES
# In all the rings of one line or effect. It keeps indexes within int32, and memory within reason.
MAX_SAMPLES = 1 << 30


def make_rings(
    channels: int, max_delay: float, dtype: SampleType, *, block: int = CHUNK, reach: int = REACH
) -> list[State]:
    """One ring a channel, in which every frame of a block can be read `max_delay` back."""
    size = 1 << (max(math.ceil(max_delay) + block + reach, GUARD) - 1).bit_length()
    if channels * size > MAX_SAMPLES:
        raise ValueError(
            f"a delay of {max_delay:.12g} samples on {channels} channel(s) needs more than "
            f"{MAX_SAMPLES} samples of memory; use a shorter delay or fewer channels"
        )
    return [
        State(
            samples=aligned_zeros(size + GUARD, dtype),
            mask=size - 1,
            written=0,  # frames so far, as an int64 that never wraps
            max_delay=float(max_delay),
        )
        for _ in range(channels)
    ]


@functools.cache
def ring_type(dtype: SampleType) -> Any:
    return type_of(make_rings(1, 0, dtype)[0])


@kernel
def write(ring: Fields, block: Samples) -> None:
    """Append samples to the ring."""
    samples, size = ring.samples, ring.mask + 1
    done = 0
    while done < len(block):
        at = (ring.written + done) & ring.mask
        count = min(len(block) - done, size - at)
        copy(span(block, done, count), span(samples, at, count))
        if at < GUARD:
            mirrored = min(count, GUARD - at)
            copy(span(block, done, mirrored), span(samples, size + at, mirrored))
        done += count
    ring.written += len(block)


@kernel
def write_sample(ring: Fields, sample: float) -> None:
    """Append one sample to the ring."""
    at = ring.written & ring.mask
    ring.samples[at] = sample
    if at < GUARD:
        ring.samples[ring.mask + 1 + at] = sample
    ring.written += 1


@kernel
def copy_out(ring: Fields, start: int, out: Samples) -> None:
    """Fill `out` with the frames from `start` on, bit for bit."""
    done = 0
    while done < len(out):
        at = (start + done) & ring.mask
        count = min(len(out) - done, ring.mask + 1 - at)
        copy(span(ring.samples, at, count), span(out, done, count))
        done += count
