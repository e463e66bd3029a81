"""Random access to an audio file, at fractional positions and at any speed."""

import functools
import math
from collections.abc import Callable, Iterable, Iterator

import numpy as np

from fdengine.checks import Floats, Samples, SampleType
from fdengine.core.antialiased import FULLY_ANTIALIASED
from fdengine.core.whole_signal_kernel import SignalReader
from fdengine.formats.audio.reader import Reader, block_frames
from fdengine.timing.matching import mixing_weights
from fdengine.timing.recording import ACCURATE_BAND, LEVEL_HOP, SINGLE, Recording
from fdengine.timing.shifter import TAPS, Shifter, full_band_sinc, reach

FINE_TAPS = 256  # accurate up to 0.97 of Nyquist, so that even speech at 16 kHz cancels
# Reads overlap, and a codec can go back only by decoding from the start. So recent pages are kept.
PAGE, PAGES_KEPT = 1 << 15, 128
FEW_PAGES = 8  # for reads that mostly go forwards

Fetch = Callable[[int, int], Iterator[Samples]]  # blocks of the file, from one frame to another


class FileRecording(Recording):
    """A seekable file, with time counted at `sample_rate`."""

    def __init__(self, file: Reader, sample_rate: float) -> None:
        self._file = file
        self.speed = file.sample_rate / sample_rate  # the file's frames to one of the recording's
        self.band = ACCURATE_BAND * min(1.0, self.speed)
        self.levels, self._mix = _levels_and_mix(file, max(1, round(LEVEL_HOP * self.speed)))
        self._stored = file.position  # a header may promise too much, or nothing
        self.frames = math.floor(self._stored / self.speed)
        self._mixed = self._resampled = _Pages(self._mixed_page, PAGE, PAGES_KEPT)
        if self.speed != 1:
            self._resampled = _Pages(self._resampled_page, PAGE, 2 * FEW_PAGES)

    def mono(self, start: int, end: int) -> Samples:
        return np.concatenate([np.empty((0, 1), SINGLE), *self._resampled(start, end)])[:, 0]

    def blocks(
        self, position: float, frames: int, step: float, dtype: SampleType
    ) -> Iterator[Samples]:
        """All channels at position + n * step. Whole frames at the file's own rate are exact."""
        size = max(1, block_frames(self._file.channels) // math.ceil(1 / self.speed))

        def fetch(start: int, end: int) -> Iterator[Samples]:
            for first in range(start, end, size):
                yield self._padded(first, min(size, end - first), dtype)

        return self._shifted(fetch, position, frames, step, FINE_TAPS)

    def blocks_at(self, runs: Iterable[Floats], dtype: SampleType) -> Iterator[Samples]:
        """All channels, for each run of positions that advance by about 1. NaN is silence."""
        channels, is_filtered = self._file.channels, self.speed > FULLY_ANTIALIASED
        margin = reach(self.speed, FINE_TAPS) + 1
        page = max(block_frames(channels), 2 * margin)
        pages = _Pages(lambda first: self._padded(first, page, dtype), page, FEW_PAGES)
        size = max(2, int(page / max(self.speed, 1)))
        sinc = full_band_sinc(FINE_TAPS)
        reader = SignalReader(sinc, 4 * page, dtype, self.speed if is_filtered else None)
        for run in runs:
            for start in range(0, len(run), size):
                positions = run[start : start + size] * self.speed
                out = np.zeros((len(positions), channels), dtype)
                if not np.isnan(positions[0]):
                    first = math.floor(positions[0]) - margin
                    block = np.concatenate([*pages(first, math.ceil(positions[-1]) + margin)])
                    delays = np.arange(first, first + len(out)) - positions
                    for source, target in zip(block.T, out.T, strict=True):
                        reader.read(source, delays, target, np.full(len(out), self.speed))
                yield out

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

    def _mixed_page(self, first: int) -> Samples:
        return np.asarray(self._padded(first, PAGE, SINGLE) @ self._mix)[:, np.newaxis]

    def _resampled_page(self, first: int) -> Samples:
        return np.concatenate([*self._shifted(self._mixed, first, PAGE, 1.0, TAPS)])

    def _padded(self, first: int, frames: int, dtype: SampleType) -> Samples:
        file, start, end = self._file, max(first, 0), min(first + frames, self._stored)
        if start >= end:
            return np.zeros((frames, file.channels), dtype)
        if file.position != start:
            file.seek(start)
        block = file.read(end - start, dtype)
        padding = start - first, first + frames - start - len(block)
        return np.pad(block, (padding, (0, 0))) if any(padding) else block


class _Pages:
    """A Fetch that keeps the pages it used last. `load` gives the one that starts at a frame."""

    def __init__(self, load: Callable[[int], Samples], frames: int, kept: int) -> None:
        self._load, self._frames, self._behind = load, frames, kept // 4
        self._pages = functools.lru_cache(kept)(self._missing)
        self._run = range(0)  # of the pages that were loaded last, in a row

    def __call__(self, start: int, end: int) -> Iterator[Samples]:
        for first in range(start - start % self._frames, end, self._frames):
            yield self._pages(first // self._frames)[max(0, start - first) : end - first]

    def _missing(self, page: int) -> Samples:
        if page == self._run.start - 1:  # going backwards, so take many pages for one seek
            self._run = range(0)
            for earlier in range(page - self._behind, page):
                self._pages(earlier)
        self._run = range(self._run.start if page == self._run.stop else page, page + 1)
        return self._load(page * self._frames)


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
