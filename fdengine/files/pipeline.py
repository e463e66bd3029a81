"""The steps between reading and writing, as a pipeline of block iterators."""

import math
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future
from typing import Any

import numpy as np

from fdengine import checks
from fdengine.checks import Samples
from fdengine.formats.audio.reader import Reader
from fdengine.formats.metadata.markers import moved
from fdengine.formats.problems import Warn
from fdengine.formats.side_thread import SideThread
from fdengine.processor import Format, Processor, Running, Tempo
from fdengine.timing.resampling.quality import Quality

_BLOCKS_AHEAD = 2  # so that the worker has its next block while the last is being written


class Sound:
    """A lazy stream of blocks, with its rate, channels and metadata. Each method adds a step."""

    def __init__(self, reader: Reader, block_frames: int, dtype: np.dtype[Any]) -> None:
        self.blocks: Iterator[Samples] = reader.blocks(block_frames, dtype)
        self.sample_rate: float = reader.sample_rate
        self.channels, self.frames, self.metadata = reader.channels, reader.frames, reader.metadata
        self._name, self._block_frames, self._dtype = reader.name, block_frames, dtype

    def watch(self, watcher: Callable[[Samples], None]) -> None:
        def watched(block: Samples) -> Samples:
            watcher(block)
            return block

        self.blocks = map(watched, self.blocks)

    def remix(self, channels: int) -> None:
        """Copy mono to every channel, or average all channels to mono."""
        if channels == self.channels:
            return
        if self.channels == 1:
            self.blocks = (block.repeat(channels, axis=1) for block in self.blocks)
        elif channels == 1:
            self.blocks = (block.mean(axis=1, keepdims=True) for block in self.blocks)
        else:
            raise ValueError(
                f"cannot make {channels} channels from the {self.channels} of {self._name}; "
                "mono can be copied to any number, and any number mixed down to 1"
            )
        self.channels = channels

    def process(
        self, processor: Processor, bpm: float | None, *, keep_length: bool, warn: Warn
    ) -> None:
        """Apply a processor, without its latency and with its tail."""
        audio = Format(float(self.sample_rate), self.channels, self._dtype, tempo=Tempo(bpm))
        running = Running(processor, audio)

        def tail_after(frames: int) -> int:
            return 0 if keep_length else math.ceil(processor._longest_tail(running.audio, frames))

        def padded(blocks: Iterable[Samples]) -> Iterator[Samples]:
            frames = 0  # counted, since a header may promise too much, or nothing
            for block in blocks:
                frames += len(block)
                yield block
            yield from self._silence(running.latency + tail_after(frames), running.audio.channels)

        self.blocks = self._processed(padded(self.blocks), running, warn)
        if self.frames is not None:
            self.frames += tail_after(self.frames)

    def resample(self, sample_rate: float, quality: Quality) -> None:
        if sample_rate == self.sample_rate:
            return
        from fractions import Fraction

        from fdengine.timing.resample import Resampler

        resampler = Resampler(
            self.sample_rate,
            sample_rate,
            channels=self.channels,
            dtype=self._dtype,
            quality=quality,
        )

        def resampled(blocks: Iterable[Samples]) -> Iterator[Samples]:
            yield from _overlapped(resampler.process, blocks)
            yield checks.columns(resampler.flush())

        self.blocks = resampled(self.blocks)
        # Exact, as the resampler counts: a pipe's header promises this many frames.
        scale = Fraction(str(sample_rate)) / Fraction(self.sample_rate)
        if self.frames is not None:
            self.frames = math.ceil(self.frames * scale)
        self.metadata = moved(self.metadata, scale=float(scale), sample_rate=sample_rate)
        self.sample_rate = sample_rate

    def _silence(self, frames: int, channels: int) -> Iterator[Samples]:
        for start in range(0, frames, self._block_frames):
            yield np.zeros((min(self._block_frames, frames - start), channels), self._dtype)

    def _processed(
        self, blocks: Iterable[Samples], running: Running, warn: Warn
    ) -> Iterator[Samples]:
        def in_place(block: Samples) -> Samples:
            running.process(block, block)
            return block

        early = running.latency
        for block in _overlapped(in_place, blocks):
            yield block[early:]
            early = max(0, early - len(block))
        if running.clamped:
            warn(
                f"{running.clamped} delays in {self._name} were out of the effect's range "
                "and were clamped; use a smaller depth or a shorter delay"
            )


def _overlapped(work: Callable[[Samples], Samples], blocks: Iterable[Samples]) -> Iterator[Samples]:
    """Work on blocks in a thread, while earlier ones are written and later ones are read.

    Reading and writing stay in the caller's thread, where Ctrl-C can end a wait on a pipe.
    """
    thread = SideThread("fdengine-render")
    started: deque[Future[Samples]] = deque()
    try:
        for block in blocks:
            started.append(thread.submit(work, block))
            if len(started) > _BLOCKS_AHEAD:
                yield started.popleft().result()
        while started:
            yield started.popleft().result()
    finally:
        thread.shutdown(wait=False, cancel_futures=True)
