"""Reading rings at evenly spaced positions.

A position is a whole frame plus `phase / phases`, all integers, so it never drifts. A ratio such
as 160/147 visits only a few phases, and gets a polyphase table. Any other ratio goes through
the readers of a moving delay.
"""

import functools
import math
from fractions import Fraction
from typing import Any

import numpy as np

from fdengine.checks import Samples, SampleType
from fdengine.core import CHUNK
from fdengine.core.antialiased import (
    FULLY_ANTIALIASED,
    antialias_reach,
    read_antialiased,
)
from fdengine.core.blocks.channels import put_rows, take_rows
from fdengine.core.kernels.antialiased_taps import HALF_TAPS, kaiser_sinc
from fdengine.core.ring import make_rings, ring_type, write
from fdengine.native import types
from fdengine.native.compiler import array_type, kernel, python_function
from fdengine.native.memory import item, load
from fdengine.native.routine import Routine, run
from fdengine.native.state import Fields, State, type_of
from fdengine.native.vectors import LANES, fma, splat, total
from fdengine.native.views import aligned_zeros, matrix, span

MAX_STRIDE = 4 * CHUNK  # input frames under one chunk of output; it bounds the ring's size
MAX_TABLE_TAPS = 1 << 16  # in all the rows; a larger table would not stay in the CPU's cache
PAIR = 2 * LANES  # two vectors are summed side by side, so that neither waits for the other
# Fractions are rounded to this many steps, so that adding whole frames to one is exact, and the
# output does not depend on where a block starts.
FRACTION_STEPS = float(1 << 32)


def make_clock() -> State:
    """Where the next output frame lies in the input, and the step to the one after it."""
    return State(
        whole=0,
        phase=0,
        phases=1,
        step_whole=1,
        step_phase=0,
        lookahead=0,  # frames past `whole` that a read needs
        chunk=CHUNK,  # output frames to read at a time
        wholes=aligned_zeros(CHUNK, np.int64),  # the positions of that chunk
        chunk_phases=aligned_zeros(CHUNK, np.int64),
    )


def make_resampling_rings(channels: int, max_speed: float, dtype: SampleType) -> list[State]:
    """Rings that hold a filter's two sides, and the input of one chunk."""
    reach = 2 * antialias_reach(max_speed) + math.ceil(max_speed)
    return make_rings(channels, MAX_STRIDE, dtype, reach=reach)


@functools.cache
def _signature(dtype: SampleType) -> Any:
    rings = types.Array(ring_type(dtype), 1, "C")
    return types.none(rings, type_of(make_clock()), array_type(dtype, 2))


def _side(speed: Fraction) -> int:
    """How many taps of a row lie on each side of the position."""
    return LANES * math.ceil(HALF_TAPS * max(speed, Fraction(1)) / LANES)


def lookahead(speed: Fraction) -> int:
    """How many frames past a position either reader may touch."""
    return _side(speed) + LANES


def has_few_phases(speed: Fraction) -> bool:
    """Whether `make_polyphase` serves this speed."""
    return speed != 1 and speed.denominator * 2 * _side(speed) <= MAX_TABLE_TAPS


def make_polyphase(speed: Fraction, dtype: SampleType) -> Routine:
    """A reader for a clock with `speed.denominator` phases."""
    state = State(table=_polyphase_table(speed, dtype), side=_side(speed))
    return Routine(_read_polyphase, _signature(dtype), state)


@functools.lru_cache(8)
def _polyphase_table(speed: Fraction, dtype: SampleType) -> Samples:
    """The antialiasing sinc at each phase, row after row, oldest tap first."""
    side, phases, stretch = _side(speed), speed.denominator, float(max(speed, Fraction(1)))
    distance = np.arange(1 - side, side + 1) - np.arange(phases)[:, np.newaxis] / phases
    table = aligned_zeros(distance.size, dtype)
    table[:] = kaiser_sinc(distance / stretch, HALF_TAPS).ravel()
    return table


@kernel
def _read_polyphase(state: Fields, rings: Any, clock: Fields, out: Samples) -> None:
    table, side, wholes, phases = state.table, state.side, clock.wholes, clock.chunk_phases
    for channel, ring in enumerate(rings):
        samples, mask, row = ring.samples, ring.mask, out[channel]
        for n in range(len(row)):
            taps, oldest = item(phases, n) * 2 * side, item(wholes, n) + 1 - side
            even = odd = splat(samples.dtype.type(0))
            for k in range(0, 2 * side, PAIR):
                at = (oldest + k) & mask
                even = fma(load(table, taps + k), load(samples, at), even)
                odd = fma(load(table, taps + k + LANES), load(samples, at + LANES), odd)
            row[n] = total(even + odd)


def make_any_ratio(antialiased: Routine, dtype: SampleType) -> Routine:
    """A reader for any clock, around one from `make_antialiased` that is not causal."""
    state = State(
        antialiased=antialiased,
        speed=1.0,
        delays=aligned_zeros(CHUNK, np.float64),
        speeds=aligned_zeros(CHUNK, np.float64),
    )
    return Routine(_read_any_ratio, _signature(dtype), state)


@kernel
def _read_any_ratio(state: Fields, rings: Any, clock: Fields, out: Samples) -> None:
    wholes, phases, count = clock.wholes, clock.chunk_phases, out.shape[1]
    delays, speeds = span(state.delays, 0, count), span(state.speeds, 0, count)
    start, steps_per_phase = wholes[0], FRACTION_STEPS / clock.phases
    speed = state.speed if state.speed >= FULLY_ANTIALIASED else 1.0
    for n in range(count):
        fraction = np.floor(item(phases, n) * steps_per_phase) * (1 / FRACTION_STEPS)
        delays[n], speeds[n] = (start + n - item(wholes, n)) - fraction, speed
    read_antialiased(state.antialiased, rings, start, delays, speeds, out)


class RateConverter:
    """Writes blocks into rings, and reads them where the clock says."""

    def __init__(
        self, rings: list[State], clock: State, reader: Routine, dtype: SampleType
    ) -> None:
        rows = aligned_zeros(len(rings) * CHUNK, dtype)
        self._state = State(rings=rings, clock=clock, reader=reader, rows=rows)
        self._call = _caller(type_of(self._state), dtype)

    def convert(self, block: Samples, out: Samples) -> None:
        """Both are (frames, channels). `out` has just the frames that the block makes ready."""
        self._call(self._state, block, out)


@kernel
def _list_positions(clock: Fields, count: int) -> None:
    """List the next positions."""
    whole, phase, phases = clock.whole, clock.phase, clock.phases
    step_whole, step_phase = clock.step_whole, clock.step_phase
    wholes, chunk_phases = clock.wholes, clock.chunk_phases
    for n in range(count):
        wholes[n], chunk_phases[n] = whole, phase
        carry = phase + step_phase >= phases
        whole += step_whole + carry
        phase += step_phase - (phases if carry else 0)
    clock.whole, clock.phase = whole, phase


@kernel
def _write_until(state: Fields, block: Samples, first: int, end: int) -> None:
    """Write the stream up to frame `end`, from a block that starts at frame `first`."""
    rings = state.rings
    while rings[0].written < end:
        taken = rings[0].written - first
        rows = matrix(state.rows, len(rings), min(CHUNK, len(block) - taken))
        take_rows(block, taken, rows)
        for channel, ring in enumerate(rings):
            write(ring, rows[channel])


def _convert(state: Fields, block: Samples, out: Samples) -> None:
    clock, first, done = state.clock, state.rings[0].written, 0
    while True:
        count, end = min(clock.chunk, len(out) - done), first + len(block)
        if count:
            _list_positions(clock, count)
            end = min(end, clock.wholes[count - 1] + clock.lookahead + 1)
        _write_until(state, block, first, end)
        if not count:
            return
        rows = matrix(state.rows, len(state.rings), count)
        run(state.reader, state.rings, clock, rows)
        put_rows(rows, out, done)
        done += count


@functools.cache
def _caller(layout: Any, dtype: SampleType) -> Any:
    block = array_type(dtype, 2, strided=True, readonly=True)
    return python_function(_convert, (layout, block, array_type(dtype, 2, strided=True)))
