"""Gain, limiter, meters and fades, on (channels, frames) rows."""

import math

from fdengine.checks import Floats, Samples
from fdengine.core.blocks.mix import ramp
from fdengine.core.blocks.rows import flushed
from fdengine.native.compiler import kernel
from fdengine.native.state import Fields, State

GAIN_GLIDE_S = 0.01  # a time constant
GAIN_ARRIVED = 1e-7


def make_gain(sample_rate: float) -> State:
    """Any thread may set its `target`. The first block starts there, and later ones glide."""
    return State(target=1.0, current=math.nan, step=-math.expm1(-1 / (GAIN_GLIDE_S * sample_rate)))


@kernel
def apply_gain(gain: Fields, rows: Samples) -> None:
    target = gain.target
    current = target if math.isnan(gain.current) else gain.current
    if not current == target == 1:
        for n in range(rows.shape[1]):
            current += gain.step * (target - current)
            current = target if abs(target - current) < GAIN_ARRIVED else current
            for channel in range(len(rows)):
                rows[channel, n] *= current
    gain.current = current


@kernel
def count_from(rows: Samples, level: float) -> int:
    """How many samples reach a level."""
    count = 0
    for channel in range(len(rows)):
        row = rows[channel]
        for n in range(len(row)):
            count += abs(row[n]) >= level
    return count


@kernel
def limit(rows: Samples, ceiling: float) -> int:
    """Clip to the ceiling, and silence what is not finite. Returns how many samples changed."""
    changed = 0
    for channel in range(len(rows)):
        row = rows[channel]
        for n in range(len(row)):
            if not abs(row[n]) <= ceiling:
                row[n] = math.copysign(ceiling, row[n]) if math.isfinite(row[n]) else 0.0
                changed += 1
    return changed


@kernel
def meter(rows: Samples, peaks: Floats, fall: float) -> None:
    """Let each channel's peak fall by a factor, unless the rows hold a higher one."""
    for channel in range(len(rows)):
        row, peak = rows[channel], flushed(peaks[channel] * fall)
        for n in range(len(row)):
            peak = max(peak, abs(row[n]))
        peaks[channel] = peak


@kernel
def fade_ends(rows: Samples, frame: int, end: int, length: int) -> None:
    """Fade rows that start at `frame`, if they are near frame 0 or near `end`."""
    if length <= frame and frame + rows.shape[1] <= end - length:
        return
    for n in range(rows.shape[1]):
        gain = ramp(min(frame + n + 1, end - frame - n), length)
        for channel in range(len(rows)):
            rows[channel, n] *= gain
