"""Random access to a long recording in mono, wherever it is kept."""

import functools
import math
from abc import ABC, abstractmethod

import numpy as np

from fdengine.checks import Floats, Samples
from fdengine.core.whole_signal_kernel import SignalReader
from fdengine.timing.mono import HOP, Mono
from fdengine.timing.shifter import TAPS, full_band_sinc

SINGLE = np.dtype(np.float32)
ACCURATE_BAND = 0.89  # of the lower Nyquist frequency
LEVEL_HOP = HOP  # frames under each of a recording's levels
BLOCK = 1 << 15  # positions that are read at once


class Recording(ABC):
    """A recording at the nominal rate of the reference. It is silent outside its frames."""

    frames: int
    levels: Floats  # the variance of each LEVEL_HOP frames
    band = ACCURATE_BAND  # the fraction of Nyquist up to which it is accurate

    @abstractmethod
    def mono(self, start: int, end: int) -> Samples:
        """These frames, as float32."""

    def at(self, positions: Floats) -> Samples:
        """The signal between its frames. The positions advance by about 1 from each to the next."""
        out = np.empty(len(positions), SINGLE)
        for start in range(0, len(out), BLOCK):
            part = positions[start : start + BLOCK]
            first = math.floor(part[0]) - TAPS
            frames = min(max(math.ceil(part[-1]) + TAPS - first, 0), 2 * BLOCK)
            delays = np.arange(first, first + len(part)) - part
            self._reader.read(self.mono(first, first + frames), delays, out[start : start + BLOCK])
        return out

    @functools.cached_property
    def _reader(self) -> SignalReader:
        return SignalReader(full_band_sinc(TAPS), 2 * BLOCK, SINGLE)


class ArrayRecording(Recording):
    def __init__(self, signal: Mono) -> None:
        self._signal, self.frames, self.levels = signal, signal.frames, signal.levels

    def mono(self, start: int, end: int) -> Samples:
        return self._signal.read(start, end, SINGLE)
