"""Reading a file between its frames, from anywhere and at any speed."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from fdengine.checks import Floats, Samples
from fdengine.files.reader import Reader, block_frames
from fdengine.timing.matching import mono
from fdengine.timing.resample import TAPS, Shifter, reach
from fdengine.timing.search import LEVEL_HOP

SINGLE = np.dtype(np.float32)
ACCURATE_BAND = 0.89  # of the lower Nyquist frequency


class FileTrack:
    """A seekable file, with time counted at `sample_rate`. It is silent outside."""

    def __init__(self, reader: Reader, sample_rate: float) -> None:
        self._reader = reader
        self.speed = reader.sample_rate / sample_rate  # the file's frames to one of the track's
        self.band = ACCURATE_BAND * min(1.0, self.speed)
        # A header may promise too much or nothing, so the frames are counted.
        levels, self._stored = [], 0
        hop = max(1, round(LEVEL_HOP * self.speed))
        for block in reader.blocks(hop * max(1, block_frames(reader.channels) // hop), SINGLE):
            signal = np.pad(mono(block), (0, -len(block) % hop), "edge").reshape(-1, hop)
            levels.append((signal - signal[:, :1]).var(axis=1))
            self._stored += len(block)
        self.levels: Floats = np.concatenate([np.empty(0), *levels])
        self.frames = math.floor(self._stored / self.speed)

    def read(self, position: float, frames: int, step: float) -> Samples:
        """The signal at position + n * step, in mono."""
        parts = [mono(block) for block in self.blocks(position, frames, step, SINGLE)]
        return np.concatenate([np.empty(0, SINGLE), *parts])

    def blocks(
        self, position: float, frames: int, step: float, dtype: np.dtype[Any], taps: int = TAPS
    ) -> Iterator[Samples]:
        """The same with all its channels. Whole frames at the file's own rate are exact."""
        position, speed = position * self.speed, step * self.speed
        margin = reach(speed, taps)
        first = math.floor(position) - margin
        if speed == 1 and position == math.floor(position):
            yield from self._stored_blocks(int(position), frames, 1, dtype)
            return
        resampler = Shifter(position - first, speed, taps, self._reader.channels, dtype)
        needed = math.ceil(frames * speed) + 2 * margin + 2
        for block in self._stored_blocks(first, needed, math.ceil(1 / speed), dtype):
            yield (ready := resampler.process(block)[:frames])
            frames -= len(ready)

    def _stored_blocks(
        self, first: int, frames: int, growth: int, dtype: np.dtype[Any]
    ) -> Iterator[Samples]:
        reader, end = self._reader, first + frames
        size = max(1, block_frames(reader.channels) // growth)
        if first < self._stored and reader.position != max(first, 0):
            reader.seek(max(first, 0))
        for start in range(first, end, size):
            count = min(size, end - start)
            before = min(max(-start, 0), count)
            inside = min(count - before, self._stored - start - before)
            block = (
                reader.read(inside, dtype) if inside > 0 else np.empty((0, reader.channels), dtype)
            )
            after = count - before - len(block)
            yield np.pad(block, ((before, after), (0, 0))) if before or after else block
