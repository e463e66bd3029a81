"""Reading a whole signal. A ring holds all of it, with silence on both sides."""

import functools
from typing import Any

import numpy as np

from fdengine.checks import Floats, Samples, SampleType
from fdengine.core import CHUNK
from fdengine.core.antialiased import (
    antialias_reach,
    make_antialiased,
    read_antialiased,
    start_over,
)
from fdengine.core.blocks.channels import put_channel, take_channel
from fdengine.core.interpolators import Interpolator, new_reader
from fdengine.core.reader import read_from
from fdengine.core.ring import make_rings, write
from fdengine.native.compiler import array_type, kernel, python_function
from fdengine.native.state import Fields, State, type_of
from fdengine.native.views import aligned_zeros, as_columns, matrix, span


class SignalReader:
    """Reads mono signals of up to `max_frames`, one after another, at delays of either sign.

    With a `max_speed` it antialiases, and each read needs `speeds`.
    """

    def __init__(
        self,
        interpolator: Interpolator,
        max_frames: int,
        dtype: SampleType,
        max_speed: float | None = None,
    ) -> None:
        margin = 2 * antialias_reach(max_speed or 1.0)
        plain = new_reader(interpolator, dtype, causal=False)
        self._antialiased = None
        if max_speed is not None:
            self._antialiased = make_antialiased(plain, max_speed, dtype, one_head=True)
        self._state = State(
            rings=make_rings(1, max_frames + margin, dtype, block=0, reach=margin),
            reader=self._antialiased or plain,
            margin=margin,
            silence=aligned_zeros(margin, dtype),
            samples=aligned_zeros(CHUNK, dtype),
            delays=aligned_zeros(CHUNK, np.float64),
        )
        self._max_frames = max_frames
        self._call = _caller(type_of(self._state), dtype, max_speed is not None)

    def read(self, x: Samples, delays: Floats, out: Samples, speeds: Floats | None = None) -> None:
        """out[n] = x(n - delays[n]). `x` is zero outside, and need not be as long as `out`."""
        assert max(len(x), len(out)) <= self._max_frames
        assert len(delays) == len(out)
        if self._antialiased:
            start_over(self._antialiased)
        speeds = np.require(np.empty(0) if speeds is None else speeds, None, ["C", "W"])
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
            take_channel(as_columns(x), start, 0, chunk)
            write(state.rings[0], chunk)
        write(state.rings[0], state.silence)  # over what a longer signal left
        # Positions far outside would wrap round the ring, so clamp them to the zero padding.
        first, last = -(state.margin // 2), len(x) + state.margin // 2
        for start in range(0, len(out), CHUNK):
            count = min(CHUNK, len(out) - start)
            chunk, row = span(state.samples, 0, count), span(state.delays, 0, count)
            take_channel(as_columns(delays), start, 0, row)
            for n in range(count):
                delay, shortest, longest = row[n], float(start + n - last), float(start + n - first)
                row[n] = shortest if delay < shortest else longest if delay > longest else delay
            read_chunk(state, start, row, speeds, chunk)
            put_channel(chunk, as_columns(out), start, 0)

    arguments = (
        array_type(dtype, strided=True, readonly=True),
        array_type(np.float64, strided=True, readonly=True),
        array_type(np.float64),
        array_type(dtype, strided=True),
    )
    return python_function(read_signal, (layout, *arguments))
