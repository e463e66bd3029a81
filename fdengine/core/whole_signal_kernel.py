"""Reading a whole signal. A ring holds all of it, with silence on both sides."""

import functools
from typing import Any

import numpy as np

from fdengine.checks import Floats, Samples, SampleType
from fdengine.core import CHUNK
from fdengine.core.antialiased import read_antialiased
from fdengine.core.blocks.channels import put_channel, take_channel
from fdengine.core.reader import read_from
from fdengine.core.ring import write
from fdengine.native import types
from fdengine.native.compiler import array_type, kernel, python_function
from fdengine.native.routine import Routine
from fdengine.native.state import Fields, State, type_of
from fdengine.native.views import aligned_zeros, matrix, span


class SignalReader:
    """Reads one channel at a time: out[n] = x(n - delays[n]).

    `rings` is one ring, with room for the signal and `margin` zeros on each side, and `reader`
    is not causal. Given a routine from `make_antialiased` instead, it follows `speeds`.
    """

    def __init__(
        self, rings: list[State], reader: State | Routine, margin: int, dtype: SampleType
    ) -> None:
        self._state = State(
            rings=rings,
            reader=reader,
            margin=margin,
            samples=aligned_zeros(CHUNK, dtype),
            delays=aligned_zeros(CHUNK, np.float64),
        )
        self._call = _caller(type_of(self._state), dtype, isinstance(reader, Routine))

    def read(self, x: Samples, delays: Floats, speeds: Floats, out: Samples) -> None:
        """All but `speeds` are (frames, 1). Every `x` must have the same length."""
        self._call(self._state, x, delays, speeds, out)


@kernel
def _read_plain(state: Fields, start: int, delays: Floats, speeds: Floats, out: Samples) -> None:
    read_from(state.reader, state.rings[0], start, delays, out)


@kernel
def _read_antialiased(
    state: Fields, start: int, delays: Floats, speeds: Floats, out: Samples
) -> None:
    speeds = span(speeds, start, len(out))
    read_antialiased(state.reader, state.rings, start, delays, speeds, matrix(out, 1, len(out)))


@functools.cache
def _caller(layout: Any, dtype: SampleType, antialias: bool) -> Any:
    read_chunk = _read_antialiased if antialias else _read_plain

    def read_signal(
        state: Fields, x: Samples, delays: Floats, speeds: Floats, out: Samples
    ) -> None:
        state.rings[0].written = 0
        for start in range(0, len(x), CHUNK):
            chunk = span(state.samples, 0, min(CHUNK, len(x) - start))
            take_channel(x, start, 0, chunk)
            write(state.rings[0], chunk)
        # Positions far outside would wrap round the ring, so clamp them to the zero padding.
        first, last = -(state.margin // 2), len(x) + state.margin // 2
        for start in range(0, len(out), CHUNK):
            count = min(CHUNK, len(out) - start)
            chunk, row = span(state.samples, 0, count), span(state.delays, 0, count)
            take_channel(delays, start, 0, row)
            for n in range(count):
                delay, shortest, longest = row[n], float(start + n - last), float(start + n - first)
                row[n] = shortest if delay < shortest else longest if delay > longest else delay
            read_chunk(state, start, row, speeds, chunk)
            put_channel(chunk, out, start, 0)

    def column(kind: Any, readonly: bool) -> Any:
        return array_type(kind, 2, strided=True, readonly=readonly)

    arguments = (
        column(dtype, True),
        column(np.float64, True),
        types.float64[::1],
        column(dtype, False),
    )
    return python_function(read_signal, (layout, *arguments))
