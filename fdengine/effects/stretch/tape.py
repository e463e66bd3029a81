"""Playing at a changing speed as a tape does, so that the pitch follows."""

import functools
import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from fdengine.checks import Floats, Samples, SampleType
from fdengine.core import CHUNK
from fdengine.core.antialiased import antialias_reach, make_antialiased, read_antialiased
from fdengine.core.blocks.channels import put_channel, take_channel
from fdengine.core.blocks.mix import smoothstep
from fdengine.core.interpolators import as_interpolator, new_reader
from fdengine.core.ring import make_rings, write
from fdengine.effects.stretch.time_map import TimeMap
from fdengine.native import types
from fdengine.native.compiler import array_type, python_function
from fdengine.native.state import Fields, State, type_of
from fdengine.native.views import span
from fdengine.processor import Format

INTERPOLATOR = "sinc64"  # for speeds up to 1
PIECE_FRAMES = 8192  # of output at a time, however slowly the input is used up
# Below this speed the level falls, to silence at a stop. It would otherwise hold one sample.
FADES_BELOW = 1 / 64
# Positions are rounded to this many steps a frame, so that no sum depends on where a block starts.
FRACTION_STEPS = float(1 << 24)


class Tape:
    """One stream. The output of a block is some frames short, until more input follows."""

    def __init__(self, time_map: TimeMap, audio: Format) -> None:
        self._map, self._audio = time_map, audio
        fastest = max(time_map.fastest, 1.0)
        reach = antialias_reach(fastest)
        reader = new_reader(as_interpolator(INTERPOLATOR), audio.dtype, causal=False)
        self._state = State(
            rings=make_rings(
                audio.channels, math.ceil(fastest * CHUNK) + 1, audio.dtype, reach=2 * reach
            ),
            reader=make_antialiased(reader, fastest, audio.dtype, one_head=True),
            reach=reach,
            delays=audio.scratch(dtype=np.float64),
            rows=audio.scratch(audio.channels),
        )
        self._play = _caller(type_of(self._state), audio.dtype)
        self._planned = 0  # frames of output; the last of them wait in these arrays
        self._positions = self._speeds = np.zeros(0)

    def pieces(self, block: Samples) -> Iterator[Samples]:
        ring = self._state.rings[0]
        end = ring.written + len(block)
        while self._plan_more():
            ready = int(np.searchsorted(self._positions, end - self._state.reach))
            is_last = ready < len(self._positions)
            out = np.empty((ready, self._audio.channels), self._audio.dtype)
            unwritten = block[len(block) - (end - ring.written) :]
            self._play(self._state, unwritten, self._positions, self._speeds, out, is_last)
            self._positions, self._speeds = self._positions[ready:], self._speeds[ready:]
            yield out
            if is_last:
                return

    def _plan_more(self) -> bool:
        """Returns whether frames are waiting. None are once the tape has stopped for good."""
        count = min(PIECE_FRAMES, self._map.longest - self._planned)
        if not len(self._positions) and count:
            frames = self._planned + np.arange(count, dtype=float)
            steps = np.round(self._map.input_frames(frames) * FRACTION_STEPS)
            self._positions, self._speeds = steps / FRACTION_STEPS, self._map.speeds(frames)
            self._planned += int(count)
        return len(self._positions) > 0


def _play(
    state: Fields, block: Samples, positions: Floats, speeds: Floats, out: Samples, is_last: bool
) -> None:
    """Fill `out`, and write as much of the block as that needs; or all of it if `is_last`."""
    rings, rows, first, done = state.rings, state.rows, state.rings[0].written, 0
    while done < len(out) or is_last:
        count = min(CHUNK, len(out) - done)
        end = int(positions[done + count - 1]) + state.reach + 1 if count else first + len(block)
        while rings[0].written < end:
            written = rings[0].written
            row = span(rows[0], 0, min(CHUNK, end - written))
            for channel, ring in enumerate(rings):
                take_channel(block, written - first, channel, row)
                write(ring, row)
        if not count:
            return
        start, delays = int(positions[done]), span(state.delays, 0, count)
        for n in range(count):
            delays[n] = n - (positions[done + n] - start)
        read_antialiased(state.reader, rings, start, delays, span(speeds, done, count), rows)
        for channel in range(len(rings)):
            row = span(rows[channel], 0, count)
            for n in range(count):
                row[n] *= smoothstep(min(speeds[done + n] / FADES_BELOW, 1.0))
            put_channel(row, out, done, channel)
        done += count


@functools.cache
def _caller(layout: Any, dtype: SampleType) -> Any:
    block, out = (array_type(dtype, 2, strided=True, readonly=flag) for flag in (True, False))
    floats = array_type(np.float64)
    return python_function(_play, (layout, block, floats, floats, out, types.boolean))
