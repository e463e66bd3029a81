"""Where each frame of the input lies in the stretched sound.

The vocoder writes by this map and the reader reads by it, so they cannot drift apart. Positions
are in fixed point and wrap with the stretched ring: sums are exact, however long it runs.
"""

import math

import numpy as np

from fdengine.checks import Floats
from fdengine.native.compiler import kernel
from fdengine.native.state import Fields, State

FRACTION_BITS = 32
ONE = 1 << FRACTION_BITS
# At speed 1, positions creep back to whole samples, where a read is exact: 0.2 cents, briefly.
CREEP = ONE // 10_000
# The most that the speed can fall from one frame to the next. No glide at 8 kHz or above is as
# fast. It ensures that the long filter of a fast read finds its samples written.
STEEPEST_FALL = 1 - 1 / 64
ROUNDING = 1e-6  # the most that a difference of two positions is off, after hours


def make_timeline(speed: float, frames: int, stretched_size: int) -> State:
    """A map that remembers `frames` frames, and has so far moved at one speed."""
    size = 1 << frames.bit_length()
    wrap = stretched_size * ONE - 1
    return State(
        positions=np.arange(-size, 0) * int(speed * ONE) & wrap,
        speeds=np.full(size, float(speed)),
        mask=size - 1,
        wrap=wrap,
        written=0,
        next_position=0,
        semitones=12 * math.log2(speed),  # of the newest frame
        wanted_speed=float(speed),
    )


@kernel
def extend(timeline: Fields, semitones: Floats, frames: int) -> None:
    """Add the next frames, each stretched by the ratio of its shift."""
    positions, speeds, mask, wrap = (
        timeline.positions,
        timeline.speeds,
        timeline.mask,
        timeline.wrap,
    )
    first, position = timeline.written, timeline.next_position
    shift, wanted = timeline.semitones, timeline.wanted_speed
    speed = speeds[(first - 1) & mask]
    for n in range(frames):
        if semitones[n] != shift:
            shift, wanted = semitones[n], 2.0 ** (semitones[n] / 12)
        if speed != wanted:
            speed = max(wanted, speed * STEEPEST_FALL)
        positions[(first + n) & mask], speeds[(first + n) & mask] = position, speed
        step = ONE - min(position & (ONE - 1), CREEP) if speed == 1 else int(speed * ONE)
        position = (position + step) & wrap
    timeline.written, timeline.next_position = first + frames, position
    timeline.semitones, timeline.wanted_speed = shift, wanted


@kernel
def extend_to(timeline: Fields, positions: Floats) -> None:
    """Add the next frames, at these places in the stretched sound. There is one place to spare."""
    first, mask, wrap = timeline.written, timeline.mask, timeline.wrap
    for n in range(len(positions) - 1):
        whole, speed = int(positions[n]), positions[n + 1] - positions[n]
        fraction = int((positions[n] - whole) * ONE)
        timeline.positions[(first + n) & mask] = ((whole << FRACTION_BITS) + fraction) & wrap
        timeline.speeds[(first + n) & mask] = 1.0 if abs(speed - 1) < ROUNDING else speed
    timeline.written += len(positions) - 1


@kernel
def sample_at(timeline: Fields, frame: int) -> int:
    """The stretched sample that an input frame falls in, modulo the size of their ring."""
    return timeline.positions[frame & timeline.mask] >> FRACTION_BITS


@kernel
def speed_at(timeline: Fields, frame: int) -> float:
    return timeline.speeds[frame & timeline.mask]


@kernel
def samples_between(timeline: Fields, first: int, second: int) -> int:
    """How far one input frame lies after another, once stretched. Negative if before."""
    size = (timeline.wrap >> FRACTION_BITS) + 1
    apart = (sample_at(timeline, second) - sample_at(timeline, first)) & (size - 1)
    return apart if apart < size // 2 else apart - size


@kernel
def plan_reading(timeline: Fields, first: int, delays: Floats, speeds: Floats) -> int:
    """Fill in the delays and speeds that play input frames from `first` on out of the stretched
    ring. Returns the sample from which the delays count."""
    positions, past_speeds, mask = timeline.positions, timeline.speeds, timeline.mask
    origin, wrap = sample_at(timeline, first), timeline.wrap
    for n in range(len(delays)):
        at = (first + n) & mask
        delays[n] = n - ((positions[at] - origin * ONE) & wrap) * (1 / ONE)
        speeds[n] = past_speeds[at]
    return origin
