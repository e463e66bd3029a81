"""Reading a stream from any fractional position on, at a steady speed, as alignment needs."""

import functools
from fractions import Fraction

import numpy as np
from numpy.typing import DTypeLike

from fdengine.core import CHUNK
from fdengine.core.antialiased import make_antialiased
from fdengine.core.interpolators import Farrow, new_reader
from fdengine.core.kernels.antialiased_taps import kaiser_sinc
from fdengine.native.routine import Routine
from fdengine.timing.resample import Resampler
from fdengine.timing.resampling import one_stage

# Eight more than the antialiasing sinc has, so that it is as accurate at 1% above real time.
TAPS = 72


class Shifter(Resampler):
    """A resampler whose frame n lies at `position + n * speed` of its input, for position >= 0.

    With more `taps`, it is accurate nearer to the Nyquist frequency, unless it must filter.
    """

    _max_chunk = CHUNK

    def __init__(
        self, position: float, speed: float, taps: int, channels: int, dtype: DTypeLike
    ) -> None:
        self._taps = taps
        super().__init__(speed, 1, channels=channels, dtype=dtype)
        self._change_speed(self._speed)
        clock = self._clock
        clock.whole, clock.phase = divmod(round(Fraction(position) * clock.phases), clock.phases)
        self._change_speed(self._speed)  # off a whole frame, it is no longer a copy

    def _lookahead(self, speed: Fraction) -> int:
        return reach(speed, self._taps)

    def _reader_for(self, speed: float, phases: int) -> Routine:
        if self._reader:  # its speed never changes
            return self._reader
        plain = new_reader(full_band_sinc(self._taps), self._dtype, causal=False)
        antialiased = make_antialiased(plain, self._max_speed, self._dtype, one_head=True)
        return one_stage.make_one_stage(antialiased, speed, self._dtype)


def reach(speed: float | Fraction, taps: int) -> int:
    """How many frames on each side of a position a `Shifter` may touch."""
    return max(one_stage.lookahead(Fraction(speed)), taps // 2 + 1)


@functools.cache
def full_band_sinc(taps: int) -> Farrow:
    """A Kaiser-windowed sinc, for reads that are too slow to need antialiasing.

    An equiripple sinc is as accurate within its band, but a moving read spreads what lies above
    that band into it, at -60 dB. A windowed sinc is a true low-pass, and does not.
    """
    return Farrow.fit(lambda delay: kaiser_sinc(np.arange(taps) - delay, taps / 2), taps)
