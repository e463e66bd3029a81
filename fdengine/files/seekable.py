"""Random access to an audio file, at fractional positions and at any speed."""

import math
from collections import OrderedDict
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from fdengine.checks import Floats, Samples
from fdengine.formats.audio.reader import Reader, block_frames
from fdengine.timing.matching import mixing_weights
from fdengine.timing.resample import TAPS, Shifter, reach
from fdengine.timing.search import LEVEL_HOP

SINGLE = np.dtype(np.float32)
ACCURATE_BAND = 0.89  # of the lower Nyquist frequency
FINE_TAPS = 256  # accurate up to 0.97 of Nyquist, so that even speech at 16 kHz cancels
# Reads overlap, and a codec can go back only by decoding from the start. So recent pages are kept.
PAGE, PAGES_KEPT = 1 << 15, 128

Fetch = Callable[[int, int], Iterator[Samples]]  # blocks of the file, from one frame to another


class FileRecording:
    """A seekable file, with time counted at `sample_rate`. It is silent outside."""

    def __init__(self, file: Reader, sample_rate: float) -> None:
        self._file = file
        self.speed = file.sample_rate / sample_rate  # the file's frames to one of the recording's
        self.band = ACCURATE_BAND * min(1.0, self.speed)
        self.levels, self._mix = _levels_and_mix(file, max(1, round(LEVEL_HOP * self.speed)))
        self._stored = file.position  # a header may promise too much, or nothing
        self.frames = math.floor(self._stored / self.speed)
        self._pages: OrderedDict[int, Samples] = OrderedDict()

    def read(self, position: float, frames: int, step: float) -> Samples:
        """The signal at position + n * step, in mono."""
        parts = self._shifted(self._mono, position, frames, step, TAPS)
        return np.concatenate([np.empty((0, 1), SINGLE), *parts])[:, 0]

    def blocks(
        self, position: float, frames: int, step: float, dtype: np.dtype[Any]
    ) -> Iterator[Samples]:
        """The same with all its channels. Whole frames at the file's own rate are exact."""
        size = max(1, block_frames(self._file.channels) // math.ceil(1 / self.speed))

        def fetch(start: int, end: int) -> Iterator[Samples]:
            for first in range(start, end, size):
                yield self._padded(first, min(size, end - first), dtype)

        return self._shifted(fetch, position, frames, step, FINE_TAPS)

    def _shifted(
        self, fetch: Fetch, position: float, frames: int, step: float, taps: int
    ) -> Iterator[Samples]:
        position, speed = float(position * self.speed), float(step * self.speed)
        if speed == 1 and position.is_integer():
            yield from fetch(int(position), int(position) + frames)
            return
        margin, shifter = reach(speed, taps) + 1, None
        first = math.floor(position) - margin
        for block in fetch(first, math.ceil(position + frames * speed) + margin):
            shifter = shifter or Shifter(position - first, speed, taps, block.shape[1], block.dtype)
            yield (ready := shifter.process(block)[:frames])
            frames -= len(ready)

    def _mono(self, start: int, end: int) -> Iterator[Samples]:
        for first in range(start - start % PAGE, end, PAGE):
            if first not in self._pages:
                self._pages[first] = self._padded(first, PAGE, SINGLE) @ self._mix
                if len(self._pages) > PAGES_KEPT:
                    self._pages.popitem(last=False)
            self._pages.move_to_end(first)
            yield self._pages[first][max(0, start - first) : end - first, np.newaxis]

    def _padded(self, first: int, frames: int, dtype: np.dtype[Any]) -> Samples:
        file, start, end = self._file, max(first, 0), min(first + frames, self._stored)
        if start >= end:
            return np.zeros((frames, file.channels), dtype)
        if file.position != start:
            file.seek(start)
        block = file.read(end - start, dtype)
        padding = start - first, first + frames - start - len(block)
        return np.pad(block, (padding, (0, 0))) if any(padding) else block


def _levels_and_mix(file: Reader, hop: int) -> tuple[Floats, Samples]:
    """Read it all. Returns the variance of each `hop` frames, and the weights that make it mono."""
    levels, covariance = [np.empty(0)], np.zeros((file.channels, file.channels))
    for block in file.blocks(hop * max(1, block_frames(file.channels) // hop), SINGLE):
        if len(block) % hop:
            block = np.pad(block, ((0, -len(block) % hop), (0, 0)), "edge")
        rows = np.array(block.T, np.float64, order="C")
        hops = rows.reshape(file.channels, -1, hop)
        hops -= hops.mean(axis=2, keepdims=True)
        levels.append(np.einsum("chn,chn->h", hops, hops) / hop)
        covariance += rows @ rows.T
    return np.concatenate(levels), mixing_weights(covariance).astype(SINGLE)
