"""Limiter, meters and fades, on (channels, frames) rows."""

import math

from fdengine.checks import Floats, Samples
from fdengine.core.blocks.mix import ramp
from fdengine.core.blocks.rows import flushed
from fdengine.native.compiler import kernel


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
