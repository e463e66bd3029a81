"""One call of a DelayLine: check the delays, then write and read each channel."""

import functools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numba import types
from numpy.typing import DTypeLike

from fdengine.checks import Floats, Samples
from fdengine.kernels import CHUNK
from fdengine.kernels.blocks import extremes, fill
from fdengine.kernels.channels import is_contiguous, is_packed, put_channel, take_channel
from fdengine.kernels.reader import read_trusted
from fdengine.kernels.ring import write
from fdengine.native.compiler import array_type, kernel, python_function
from fdengine.native.routine import Routine, RoutineType, run
from fdengine.native.state import Fields, State, at_address
from fdengine.native.views import aligned_zeros, as_columns, memory_at, span

# What a call does, as bits.
WRITE, READ = 1, 2
PROCESS = WRITE | READ
# What it reports. Unless it is DONE, nothing has changed.
DONE, WRONG_SHAPE, OUT_OF_RANGE, STEPS_DOWN = range(4)


def _arguments(dtype: DTypeLike, audio: int = 2, delays: int = 2) -> tuple[Any, ...]:
    """The types of (action, block, delays, out), with so many dimensions."""
    return (
        types.int64,
        array_type(dtype, audio, strided=True, readonly=True),
        array_type(np.float64, delays, strided=True, readonly=True),
        array_type(dtype, audio, strided=True),
    )


def make_line(rings: Sequence[State], readers: Sequence[State], dtype: DTypeLike) -> Routine:
    state = State(
        rings=rings,
        readers=[reader.filters for reader in readers],
        newest_block=0,  # its length in frames
        may_step_down=False,
        samples=aligned_zeros(CHUNK, dtype),
        delays=aligned_zeros(CHUNK, np.float64),
    )
    return Routine(_delay_line, types.int64(*_arguments(dtype)), state)


@functools.cache
def line_caller(dtype: DTypeLike, dimensions: int) -> Any:
    """call(line.address, action, block, delays, out), for audio of so many dimensions."""
    line_type = RoutineType(types.int64(*_arguments(dtype)))

    def call_line(line: int, action: int, block: Samples, delays: Floats, out: Samples) -> int:
        if delays.ndim == 1 and len(delays) != len(out):  # one dimension never broadcasts
            return WRONG_SHAPE
        routine = at_address(line, line_type)
        return run(routine, action, as_columns(block), as_columns(delays), as_columns(out))

    return python_function(
        call_line, *((types.int64, *_arguments(dtype, dimensions, n)) for n in (1, 2))
    )


@kernel
def _survey(line: Fields, delays: Floats) -> tuple[float, float]:
    """The least and the greatest delay, or NaN."""
    if delays.size and is_packed(delays):
        return extremes(memory_at(delays, 0, 0, delays.size))
    least, greatest = math.inf, -math.inf
    for column in range(delays.shape[1]):
        for start in range(0, len(delays), CHUNK):
            row = span(line.delays, 0, min(CHUNK, len(delays) - start))
            take_channel(delays, start, column, row)
            low, high = extremes(row)
            if math.isnan(low):
                return low, high
            least, greatest = min(least, low), max(greatest, high)
    return least, greatest


@kernel
def _any_fraction_below(delays: Floats, limit: float) -> bool:
    for column in range(delays.shape[1]):
        for n in range(len(delays)):
            if delays[n, column] < limit and delays[n, column] != math.floor(delays[n, column]):
                return True
    return False


@kernel
def _write_chunk(line: Fields, block: Samples, start: int, count: int, channel: int) -> None:
    if is_contiguous(block):
        chunk = memory_at(block, start, channel, count)
    else:
        chunk = span(line.samples, 0, count)
        take_channel(block, start, channel, chunk)
    write(line.rings[channel], chunk)


@kernel
def _read_chunk(
    line: Fields,
    frame: int,
    delays: Floats,
    bounds: tuple[float, float],
    out: Samples,
    start: int,
    channel: int,
) -> None:
    """Read one channel of `out` from `start` on, which is this `frame` of the stream."""
    count, column = min(CHUNK, len(out) - start), min(channel, delays.shape[1] - 1)
    row, (low, high) = span(line.delays, 0, count), bounds
    if len(delays) == 1:
        fill(row, delays[0, column])
    elif is_contiguous(delays):
        row = memory_at(delays, start, column, count)
    else:
        take_channel(delays, start, column, row)
    if low != high and row[0] == row[count - 1]:  # it may be at rest here
        low, high = extremes(row)
    direct = is_contiguous(out)
    chunk = memory_at(out, start, channel, count) if direct else span(line.samples, 0, count)
    read_trusted(line.readers[channel], line.rings[channel], frame, row, chunk, low, high)
    if not direct:
        put_channel(chunk, out, start, channel)


@kernel
def _delay_line(line: Fields, action: int, block: Samples, delays: Floats, out: Samples) -> int:
    frames, channels = block.shape
    if channels != len(line.rings) or (action & READ and out.shape != block.shape):
        return WRONG_SHAPE
    if len(delays) not in (1, frames) or delays.shape[1] not in (1, channels):
        return WRONG_SHAPE
    low = high = 0.0
    if action & READ:
        low, high = _survey(line, delays)
        if not (low >= 0 and high <= line.rings[0].max_delay):
            return OUT_OF_RANGE
        limit = line.readers[0].step_down_below
        if low < limit and not line.may_step_down and _any_fraction_below(delays, limit):
            return STEPS_DOWN
    if action & WRITE:
        line.newest_block = frames
    first = line.rings[0].written - (0 if action & WRITE else frames)
    for start in range(0, frames, CHUNK):
        for channel in range(channels):
            if action & WRITE:
                _write_chunk(line, block, start, min(CHUNK, frames - start), channel)
            if action & READ:
                _read_chunk(line, first + start, delays, (low, high), out, start, channel)
    return DONE
