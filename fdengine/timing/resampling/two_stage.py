"""Resampling by way of twice the lower rate.

The sharp filter is long, but between the lower rate and twice that rate its taps are fixed and
its lanes can be frames. The step between there and the other rate has a wide transition band, so
a short polyphase filter serves. Going up, the long filter comes first; going down, it comes last.

Each chunk works out all the samples that it needs at the middle rate, and keeps none. So blocks
do not matter, and the ratio can change at any frame.
"""

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from fdengine.checks import Samples, SampleType
from fdengine.core.blocks.rows import copy
from fdengine.core.ring import make_rings
from fdengine.native.compiler import kernel
from fdengine.native.memory import load, store
from fdengine.native.routine import Routine, run
from fdengine.native.shuffles import interleave
from fdengine.native.state import Fields, State
from fdengine.native.vectors import LANES
from fdengine.native.views import aligned_zeros, span
from fdengine.timing.resampling.clock import MAX_CHUNK, position
from fdengine.timing.resampling.converter import reader_signature
from fdengine.timing.resampling.fir import BLOCK, fir_kernel, make_fir
from fdengine.timing.resampling.polyphase import make_polyphase, set_stretch, short_taps
from fdengine.timing.resampling.quality import Design, long_filter


def lookahead(design: Design, speed: float) -> int:
    """How many frames on each side of a position a read may touch."""
    if speed <= 1:
        return design.long_frames // 2 + short_taps(design, 2) // 4 + 1
    return math.ceil(design.long_frames // 2 * speed) + short_taps(design, speed) // 2 + 1


class TwoStage:
    """The readers of one stream. Each is made when a speed first needs it."""

    def __init__(self, design: Design, channels: int, dtype: SampleType) -> None:
        self._design, self._channels, self._dtype = design, channels, dtype
        self._up: Routine | None = None
        self._down: Routine | None = None

    def reader(self, speed: float) -> Routine:
        """A reader for a clock of this speed. It holds until the next call."""
        design = self._design
        if speed <= 1:
            self._up = self._up or _make_up(design, self._channels, self._dtype)
            return self._up
        if not self._down or self._down.state.polyphase.state.taps != short_taps(design, speed):
            self._down = _make_down(design, speed, self._channels, self._dtype)
        set_stretch(self._down.state.polyphase, design, speed)
        return self._down


def _make_up(design: Design, channels: int, dtype: SampleType) -> Routine:
    side = short_taps(design, 2) // 4 + 1
    state = State(
        half=design.long_frames // 2,
        side=side,  # frames of input that the short filter reaches
        branches=_interpolating_firs(design, dtype),
        blocks=aligned_zeros((2, BLOCK), dtype),
        doubled=make_rings(channels, 0, dtype, block=2 * (MAX_CHUNK + 2 * side + BLOCK)),
        rows=aligned_zeros((channels, MAX_CHUNK), dtype),
        polyphase=make_polyphase(design, 2, 2, MAX_CHUNK, dtype),
    )
    set_stretch(state.polyphase, design, 2)
    return Routine(_up_kernel(dtype), reader_signature(dtype), state)


def _make_down(design: Design, speed: float, channels: int, dtype: SampleType) -> Routine:
    row = _row_frames(design)
    state = State(
        half=design.long_frames // 2,
        fir=_decimating_fir(design, dtype),
        block=aligned_zeros(BLOCK, dtype),
        # For each channel, the samples at the frames of output, and then those halfway after.
        doubled=aligned_zeros((channels, 2 * row), dtype),
        polyphase=make_polyphase(design, speed, 1, row, dtype),
    )
    return Routine(_down_kernel(dtype), reader_signature(dtype), state)


def _row_frames(design: Design) -> int:
    return MAX_CHUNK + design.long_frames


@functools.cache
def _interpolating_firs(design: Design, dtype: SampleType) -> list[State]:
    """For the samples at the frames of input, and for those halfway after."""
    taps, offsets = 2 * long_filter(design), np.arange(design.long_frames)
    return [make_fir(taps[2::2], offsets, dtype), make_fir(taps[1::2], offsets, dtype)]


@functools.cache
def _decimating_fir(design: Design, dtype: SampleType) -> State:
    taps, offsets = long_filter(design), np.arange(design.long_frames)
    both = np.r_[offsets, offsets + _row_frames(design)]
    return make_fir(np.r_[taps[:-1:2], taps[1::2]], both, dtype)


@functools.cache
def _up_kernel(dtype: SampleType) -> Callable[..., None]:
    filter_block = fir_kernel(dtype)

    @kernel
    def read_up(state: Fields, rings: Any, clock: Fields, out: Samples) -> None:
        count, blocks = out.shape[1], state.blocks
        first = clock.whole - state.side
        frames = position(clock, count - 1)[0] + state.side + 1 - first
        for channel, ring in enumerate(rings):
            doubled = state.doubled[channel].samples
            for n in range(0, frames, BLOCK):
                oldest = (first + n + 1 - state.half) & ring.mask  # the guard holds the rest
                for branch, fir in enumerate(state.branches):
                    filter_block(fir, ring.samples, oldest, blocks[branch])
                for k in range(0, BLOCK, LANES):
                    early, late = interleave(load(blocks[0], k), load(blocks[1], k))
                    store(doubled, 2 * (n + k), early)
                    store(doubled, 2 * (n + k) + LANES, late)
        run(state.polyphase, state.doubled, clock, state.rows, 0, 0, count, 2 * first, 0.0)
        for channel in range(len(rings)):
            copy(span(state.rows[channel], 0, count), out[channel])

    return read_up


@functools.cache
def _down_kernel(dtype: SampleType) -> Callable[..., None]:
    filter_block = fir_kernel(dtype)

    @kernel
    def read_down(state: Fields, rings: Any, clock: Fields, out: Samples) -> None:
        count, half, doubled, block = out.shape[1], state.half, state.doubled, state.block
        speed, frames = clock.step_whole + clock.step_phase / clock.phases, count + 2 * half - 1
        for branch in range(2):
            at, offset = branch * doubled.shape[1] // 2, branch * speed / 2
            run(state.polyphase, rings, clock, doubled, at, -half, frames, 0, offset)
        for channel in range(len(rings)):
            for n in range(0, count, BLOCK):
                filter_block(state.fir, doubled[channel], n, block)
                kept = min(BLOCK, count - n)
                copy(span(block, 0, kept), span(out[channel], n, kept))

    return read_down
