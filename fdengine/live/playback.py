"""Keeps a FIFO filled from a file, at the stream's sample rate and channel count."""

from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np

from fdengine.checks import Samples
from fdengine.errors import FileError
from fdengine.formats.audio.reader import Reader
from fdengine.formats.problems import Warn
from fdengine.live.fifo import Fifo
from fdengine.live.routing import ChannelList, choose_sources
from fdengine.live.worker import Worker
from fdengine.native.cells import published

READ_FRAMES = 2**13  # few enough not to wait long on a pipe that delivers in real time


class Playback(Worker):
    """After the last frame it calls `on_end`, at every step, with the frame that follows it."""

    def __init__(self, path: str, *, loop: bool, warn: Warn) -> None:
        super().__init__()
        self._file = Reader(path, seekable=loop, warn=warn)
        self._loop, self._is_pipe = loop, not (loop or Path(path).is_file())
        self.name = self._file.name
        self.on_end: Callable[[int], None] = lambda frame: None

    def connect(self, sample_rate: float, channels: int, chosen: ChannelList | None) -> Fifo:
        """Make the FIFO, and fill it as far as can be done without waiting."""
        sources = choose_sources(channels, chosen, self.name, self._file.channels)
        self.sources, picks = sources, np.array(sources)
        self._blocks: Iterator[Samples] = (block[:, picks].mean(axis=2) for block in self._read())
        if sample_rate != self._file.sample_rate:
            self._blocks = _resampled(self._blocks, self._file.sample_rate, sample_rate, channels)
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
        self._file.close()

    def _top_up(self) -> bool:
        """Move one block into the FIFO. Returns whether there may be room and audio for more."""
        block = self._waiting if len(self._waiting) else next(self._blocks, None)
        if block is None:
            self.fifo.state.is_complete = True
            return False
        self._waiting = self.fifo.put(block)
        return not len(self._waiting)

    def _read(self) -> Iterator[Samples]:
        first = self._file.read(READ_FRAMES, np.float32)
        if not len(first):
            raise FileError(f"cannot play {self.name}: it holds no audio; choose another file")
        if (
            self._loop and len(first) < READ_FRAMES
        ):  # tile a very short file, to avoid constant seeking
            repeats = np.tile(first, (READ_FRAMES // len(first), 1))
            while True:
                yield repeats
        while True:
            yield first
            yield from self._file.blocks(READ_FRAMES, np.float32)
            if not self._loop:
                return
            self._file.seek(len(first))


def _resampled(
    blocks: Iterator[Samples], from_rate: float, to_rate: float, channels: int
) -> Iterator[Samples]:
    from fdengine.timing.resample import Resampler

    resampler = Resampler(from_rate, to_rate, channels=channels, dtype=np.float32)
    yield from map(resampler.process, blocks)
    yield resampler.flush().reshape(-1, channels)
