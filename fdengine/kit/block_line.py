"""A delay line that takes whole blocks, through the vector kernels of the built-in effects."""

from __future__ import annotations

import numpy as np
from numpy.typing import DTypeLike

from fdengine import checks
from fdengine.checks import Floats, Samples
from fdengine.core import CHUNK, reader, ring
from fdengine.core.blocks.feedback import frames_ready
from fdengine.core.blocks.rows import flushed
from fdengine.core.interpolators import Interpolator, as_interpolator, new_reader
from fdengine.kit.line import Fixed
from fdengine.native.compiler import kernel
from fdengine.native.state import Fields
from fdengine.native.views import aligned_zeros, span


class BlockLine(Fixed):
    """A silent delay line for `write_block`, `read_block` and `read_loop`, in compiled code.

    Each call handles at most 256 frames, which is the longest block that a processor is given, and
    returns how many it did. The arrays may be of either float type, and need not be contiguous.

    A delay that is out of range, or NaN, is clamped, and counted in `clamped`. Below the
    interpolator's `full_quality_delay`, a shorter filter takes its place.
    """

    def __init__(
        self,
        max_delay: float,
        *,
        interpolator: str | Interpolator = "lagrange3",
        dtype: DTypeLike = "float64",
    ) -> None:
        max_delay, dtype = checks.number("max_delay", max_delay, 1), checks.sample_type(dtype)
        super().__init__(
            ring=ring.make_rings(1, max_delay, dtype)[0],
            reader=new_reader(as_interpolator(interpolator), dtype),
            max_delay=max_delay,
            clamped=0,
            samples=aligned_zeros(CHUNK, dtype),
            delays=aligned_zeros(CHUNK, np.float64),
        )

    def __repr__(self) -> str:
        return f"<BlockLine of {self.max_delay:.12g} samples>"


@kernel
def write_block(line: BlockLine, samples: Samples) -> int:
    """Append samples. NaN, infinity and what would soon be denormal are written as 0."""
    scratch = span(line.samples, 0, min(len(samples), CHUNK))
    for n in range(len(scratch)):
        scratch[n] = flushed(samples[n])
    ring.write(line.ring, scratch)
    return len(scratch)


@kernel
def read_block(line: BlockLine, delays: Floats, out: Samples) -> int:
    """Delay the frames that were written last, each by its own delay, from 0 to `max_delay`."""
    allowed = span(line.delays, 0, _clamp(line, delays, len(out), 0.0))
    reader.read(line.reader, line.ring, allowed, span(line.samples, 0, len(allowed)))
    return _deliver(line, delays, len(allowed), out)


@kernel
def read_loop(line: BlockLine, delays: Floats, out: Samples) -> int:
    """For feedback: read the frames that will be written next, at delays from 1 to `max_delay`.

    It stops where a delay would reach what is not written yet, but reads at least one frame.
    Write as many as it returns, and the loop is exactly `delays` long.
    """
    allowed = span(line.delays, 0, _clamp(line, delays, len(out), 1.0))
    count = min(frames_ready(allowed, line.reader.full_quality_delay + 1), len(allowed))
    reader.read_before_write(line.reader, line.ring, allowed, span(line.samples, 0, count))
    return _deliver(line, delays, count, out)


@kernel
def _clamp(line: Fields, delays: Floats, frames: int, low: float) -> int:
    """Copy the delays to the line's scratch, within range. Returns how many fit."""
    allowed, high = span(line.delays, 0, min(len(delays), frames, CHUNK)), line.max_delay
    for n in range(len(allowed)):
        allowed[n] = min(np.float64(delays[n]), high) if delays[n] >= low else low
    return len(allowed)


@kernel
def _deliver(line: Fields, delays: Floats, count: int, out: Samples) -> int:
    samples, allowed, clamped = span(line.samples, 0, count), span(line.delays, 0, count), 0
    for n in range(count):
        clamped += allowed[n] != delays[n]
    for n in range(count):
        out[n] = samples[n]
    line.clamped += clamped
    return count
