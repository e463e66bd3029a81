"""Changing the sample rate by any real ratio, with no added delay."""

from __future__ import annotations

import contextlib
import functools
import math
import threading
from collections.abc import Iterator
from fractions import Fraction
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from fdengine import checks
from fdengine.checks import Samples
from fdengine.core.ring import make_rings
from fdengine.core.signal_arrays import as_signal, real_parts, require_sane_size, time_axis
from fdengine.native.routine import Routine
from fdengine.timing.resampling import two_stage
from fdengine.timing.resampling.clock import MAX_CHUNK, MAX_PHASES, make_clock
from fdengine.timing.resampling.converter import RateConverter
from fdengine.timing.resampling.quality import DESIGNS, Quality, checked_quality

MAX_RATIO = 1024  # either way; the filters and the rings grow with it
MAX_FALL = 16  # how far the ratio may fall while running; the rings are sized for it
MIN_CHUNK = 64  # frames of output that the rings have room for at the lowest ratio
# `resample` keeps this many resamplers for later calls, if their rings are no larger than this.
MAX_SPARES, MAX_SPARE_BYTES = 4, 1 << 20
STREAM_TYPES = "float32", "float64", "complex64", "complex128"


def resample(
    x: ArrayLike,
    from_rate: float,
    to_rate: float,
    *,
    axis: int | None = None,
    quality: Quality = "high",
) -> Samples:
    """Return `x` at another sample rate, with no added delay.

    `x` is (frames,) or (frames, channels), real or complex, and is taken as zero outside. With
    `axis`, it may have any shape, and time runs along that axis.

    The rates are any real numbers within a factor of 1024. Frame n of the result lies at
    n * from_rate / to_rate in `x`, and there are ceil(frames * to_rate / from_rate). Tones up to
    0.89 of the lower Nyquist frequency are within -110 dB, and all that would alias into that band
    is as far down. With `quality="best"`, nothing above -140 dB folds back from anywhere past the
    lower Nyquist frequency.

    >>> y = resample(x, 48000, 48002.4)
    >>> batch = resample(clips, 44100, 16000, axis=-1)  # (clips, channels, frames)
    """
    signal = as_signal("x", x)
    checked_quality(quality)
    if axis is None:
        checks.audio_shape("x", signal.shape)
    axis = time_axis(0 if axis is None else axis, signal.shape)
    frames = math.ceil(signal.shape[axis] / _speed_between(from_rate, to_rate))
    shape = (*signal.shape[:axis], frames, *signal.shape[axis + 1 :])
    require_sane_size(shape, signal.size, signal.dtype, "give both rates in the same unit")
    out = np.empty(shape, signal.dtype)
    for block, result in zip(
        _channel_groups(signal, axis), _channel_groups(out, axis), strict=True
    ):
        _resample_whole(block, result, from_rate, to_rate, quality)
    return out


# Those that `resample` used last. Making one takes as long as resampling a second of sound.
_spare: dict[object, Resampler] = {}


def _resample_whole(
    block: Samples, out: Samples, from_rate: float, to_rate: float, quality: Quality
) -> None:
    channels, dtype = block.shape[1], block.dtype
    key = float(from_rate), float(to_rate), channels, dtype, quality
    resampler = _spare.pop(key, None)  # taken out, so that no other thread can use it
    if resampler is None:
        resampler = Resampler(from_rate, to_rate, channels=channels, dtype=dtype, quality=quality)
    resampler._finish(block, out)
    if channels * resampler._rings[0].samples.nbytes <= MAX_SPARE_BYTES:
        resampler._rewind()
        _spare[key] = resampler
        for oldest in list(_spare)[:-MAX_SPARES]:
            _spare.pop(oldest, None)


def _channel_groups(signal: Samples, axis: int) -> Iterator[Samples]:
    """Real (frames, channels) views that together cover the signal."""
    for part in real_parts(np.moveaxis(signal, axis, 0)):
        columns = part[:, np.newaxis] if part.ndim == 1 else part
        for index in np.ndindex(columns.shape[2:]):
            for first in range(0, columns.shape[1], checks.MAX_CHANNELS):
                yield columns[:, first : first + checks.MAX_CHANNELS, *index]


class Resampler:
    """`resample` for a stream, with a `ratio` that may change as it runs.

    However the stream is cut into blocks, what `process` and then `flush` return is the same as
    `resample` gives, bit for bit. Equal rates return the input. `dtype` is float32, float64,
    complex64 or complex128.

    >>> resampler = Resampler(44100, 48000, channels=2)
    >>> y = np.concatenate([*map(resampler.process, blocks), resampler.flush()])
    """

    _max_chunk = MAX_CHUNK

    def __init__(
        self,
        from_rate: float,
        to_rate: float,
        *,
        channels: int = 1,
        dtype: DTypeLike = "float32",
        quality: Quality = "high",
    ) -> None:
        self._speed = _speed_between(from_rate, to_rate)  # input frames to one of output
        self._channels = checks.whole_number("channels", channels, 1, checks.MAX_CHANNELS)
        self._block_type = _stream_type(dtype)
        self._design = DESIGNS[checked_quality(quality)]
        self._dtype = np.finfo(self._block_type).dtype
        # The real and the imaginary part of a channel each have a ring.
        rings = self._channels * self._block_type.itemsize // self._dtype.itemsize
        self._max_speed = min(MAX_FALL * max(float(self._speed), 1.0), MAX_RATIO)
        # The rings hold the input under one chunk of output, and a filter's two sides.
        self._stride = max(MAX_CHUNK * min(self._max_speed, 4), MIN_CHUNK * self._max_speed)
        sides = 2 * self._lookahead(Fraction(self._max_speed)) + math.ceil(self._max_speed)
        self._rings = make_rings(rings, self._stride, self._dtype, reach=sides)
        self._clock = make_clock()
        self._readers = two_stage.TwoStage(self._design, rings, self._dtype)
        self._reader: Routine | None = None
        self._lock = threading.Lock()  # the kernel runs without the GIL, and trusts the clock
        self._flat = self._channels == 1
        self._set_speed(self._speed, self._speed.denominator)

    @property
    def ratio(self) -> float:
        """to_rate / from_rate. A new value holds from the next frame of output, without a jump.

        It may rise to 1024, and fall to 1/16, or to 1/16 of its first value if that is below 1.
        """
        return float(1 / self._speed)

    @ratio.setter
    def ratio(self, ratio: float) -> None:
        ratio = checks.number("ratio", ratio, 1 / self._max_speed, MAX_RATIO)
        if ratio == self.ratio:
            return
        with self._lock:
            self._change_speed((1 / _decimal_fraction(ratio)).limit_denominator(MAX_PHASES))

    def process(self, block: Samples) -> Samples:
        """Take a block, (frames,) or (frames, channels), and return the frames that are ready.

        A frame is ready once the input has gone some 40 frames past it, at the lower rate, or
        some 90 with the best quality.
        """
        block = checks.block("block", block, self._channels, self._block_type)
        columns = np.require(checks.columns(block), None, "A")
        if block.dtype.kind == "c":
            columns = np.ascontiguousarray(columns)  # so that it can be viewed as pairs
        with self._lock:
            self._flat = block.ndim == 1
            out = self._new_frames(self._ready_with(len(block)))
            self._converter.convert(columns.view(self._dtype), out.view(self._dtype))
        return out[:, 0] if block.ndim == 1 else out

    def flush(self) -> Samples:
        """End the stream and return its last frames. The next block starts a new stream."""
        with self._lock:
            out = self._new_frames(self._frames_before(self._rings[0].written))
            self._finish(self._new_frames(0).view(self._dtype), out.view(self._dtype))
            self._rewind()
            self._set_speed(self._speed, self._speed.denominator)
        return out[:, 0] if self._flat else out

    def _finish(self, block: Samples, out: Samples) -> None:
        """Fill `out` with all that remains after this last block."""
        assert len(out) == self._frames_before(self._rings[0].written + len(block))
        ready = self._ready_with(len(block))
        self._converter.convert(block, out[:ready])
        silence = np.zeros((self._clock.lookahead, len(self._rings)), self._dtype)
        self._converter.convert(silence, out[ready:])

    def _new_frames(self, frames: int) -> Samples:
        return np.empty((frames, self._channels), self._block_type)

    def _ready_with(self, frames: int) -> int:
        return self._frames_before(self._rings[0].written + frames - self._clock.lookahead)

    def _frames_before(self, end: int) -> int:
        """How many frames of output are still to come from before this frame of input."""
        clock = self._clock
        phases = clock.phases
        ahead = (end - clock.whole) * phases - clock.phase
        return int(max(0, -(-ahead // (clock.step_whole * phases + clock.step_phase))))

    def _rewind(self) -> None:
        for ring in self._rings:
            ring.samples[:], ring.written = 0, 0
        self._clock.whole = self._clock.phase = 0

    def _lookahead(self, speed: Fraction) -> int:
        return two_stage.lookahead(self._design, float(speed))

    def _reader_for(self, speed: float, phases: int) -> Routine:
        return self._readers.reader(speed, phases)

    def _change_speed(self, speed: Fraction) -> None:
        """Go on at this speed, with phases fine enough for any position."""
        self._set_speed(speed, MAX_PHASES // speed.denominator * speed.denominator)

    def _set_speed(self, speed: Fraction, phases: int) -> None:
        """`phases` is a multiple of the speed's denominator."""
        if (reader := self._reader_for(float(speed), phases)) is not self._reader:
            self._converter = RateConverter(self._rings, self._clock, reader, self._dtype)
            self._reader = reader
        clock, self._speed = self._clock, speed
        clock.phase, clock.phases = clock.phase * phases // clock.phases, phases
        clock.step_whole, clock.step_phase = divmod(int(speed * phases), phases)
        clock.chunk = min(self._max_chunk, math.floor(self._stride / speed))
        is_copy = speed == 1 and clock.phase == 0
        clock.lookahead = 0 if is_copy else self._lookahead(speed)


def _stream_type(dtype: DTypeLike) -> np.dtype[Any]:
    with contextlib.suppress(TypeError):
        if dtype is not None and np.dtype(dtype) in STREAM_TYPES:
            return np.dtype(dtype)
    raise ValueError(f"dtype must be one of {', '.join(STREAM_TYPES)}, not {dtype!r}")


def _decimal_fraction(number: float) -> Fraction:
    """48002.4 as 480024/10, and not as the nearest binary fraction."""
    return Fraction(repr(number))


def _speed_between(from_rate: float, to_rate: float) -> Fraction:
    return _exact_speed(checks.number("from_rate", from_rate), checks.number("to_rate", to_rate))


@functools.lru_cache(16)
def _exact_speed(*rates: float) -> Fraction:
    given = f"from_rate={rates[0]:.12g} and to_rate={rates[1]:.12g}"
    if min(rates) <= 0:
        raise ValueError(f"{given} must both be above 0")
    speed = _decimal_fraction(rates[0]) / _decimal_fraction(rates[1])
    if max(speed, 1 / speed) > MAX_RATIO:
        raise ValueError(f"{given} differ by more than {MAX_RATIO} times; resample in two steps")
    return speed.limit_denominator(MAX_PHASES)
