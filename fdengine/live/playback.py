"""Keeps a ring filled from a file, at the stream's rate and width."""

from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np

from fdengine.checks import Samples
from fdengine.errors import FileError
from fdengine.formats.audio.reader import Reader
from fdengine.formats.problems import Warn
from fdengine.live.fifo import Fifo
from fdengine.live.routing import Sockets, choose_sources
from fdengine.live.worker import Worker
from fdengine.native.cells import published

READ_FRAMES = 2**13  # few enough not to wait long on a pipe that delivers in real time


class Playback(Worker):
    """After the last frame it calls `on_end`, again and again, with the frame that follows it."""

    def __init__(self, path: str, *, loop: bool, warn: Warn) -> None:
        super().__init__()
        self._reader = Reader(path, seekable=loop, warn=warn)
        self._loop, self._is_pipe = loop, not (loop or Path(path).is_file())
        self.name = self._reader.name
        self.on_end: Callable[[int], None] = lambda frame: None

    def connect(self, sample_rate: float, channels: int, sockets: Sockets | None) -> Fifo:
        """Make the ring, and fill it as far as can be done without waiting."""
        sources = choose_sources(channels, sockets, self.name, self._reader.channels)
        self.sources, picks = sources, np.array(sources)
        self._blocks: Iterator[Samples] = (block[:, picks].mean(axis=2) for block in self._read())
        if sample_rate != self._reader.sample_rate:
            self._blocks = _resampled(self._blocks, self._reader.sample_rate, sample_rate, channels)
        self.fifo = Fifo.for_file(sample_rate, channels)
        self._waiting = np.empty((0, channels), np.float32)
        while self._top_up() and not self._is_pipe:
            pass
        return self.fifo

    def step(self) -> None:
        while self._top_up() and not self._stopping.is_set():
            pass
        if self.fifo.state.is_complete:
            self.on_end(published(self.fifo.state.written) + self.fifo.state.missed)

    def finish(self) -> None:
        self._reader.close()

    def _top_up(self) -> bool:
        """Move one block into the ring. Returns whether there may be room and audio for more."""
        block = self._waiting if len(self._waiting) else next(self._blocks, None)
        if block is None:
            self.fifo.state.is_complete = True
            return False
        self._waiting = self.fifo.put(block)
        return not len(self._waiting)

    def _read(self) -> Iterator[Samples]:
        first = self._reader.read(READ_FRAMES, np.float32)
        if not len(first):
            raise FileError(f"cannot play {self.name}: it holds no audio; choose another file")
        if self._loop and len(first) < READ_FRAMES:  # a single cycle, say: spare it the seeks
            laps = np.tile(first, (READ_FRAMES // len(first), 1))
            while True:
                yield laps
        while True:
            yield first
            yield from self._reader.blocks(READ_FRAMES, np.float32)
            if not self._loop:
                return
            self._reader.seek(len(first))


def _resampled(
    blocks: Iterator[Samples], from_rate: float, to_rate: float, channels: int
) -> Iterator[Samples]:
    from fdengine.timing.resample import Resampler

    resampler = Resampler(from_rate, to_rate, channels=channels, dtype=np.float32)
    yield from map(resampler.process, blocks)
    yield resampler.flush().reshape(-1, channels)
