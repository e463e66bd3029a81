"""Read any audio file or pipe in blocks, and lose no frame of it."""

import contextlib
import io
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any, BinaryIO, Protocol, Self

import numpy as np
from numpy.typing import DTypeLike

from fdengine import checks
from fdengine.checks import Samples
from fdengine.formats.audio import wav_header
from fdengine.formats.audio.containers import SampleFormat
from fdengine.formats.audio.pcm import Unpacker
from fdengine.formats.metadata.model import Metadata
from fdengine.formats.problems import (
    STANDARD_STREAM,
    PathLike,
    Unusable,
    Warn,
    explained,
    file_name,
    python_warning,
)

BLOCK_SAMPLES = 2**17  # large enough to hide Python's cost, small enough for the CPU's cache
_HEAD_BYTES = 2**16  # how far into a pipe we look for the start of the samples


def block_frames(channels: int) -> int:
    return BLOCK_SAMPLES // channels


class Decoder(Protocol):
    """A decoder of one open file."""

    sample_rate: int
    channels: int
    frames: int | None
    sample_format: SampleFormat
    metadata: Metadata
    warning: str  # what is wrong with the file, though it can be read

    def read(self, frames: int, dtype: np.dtype[Any]) -> Samples: ...
    def seek(self, frame: int) -> None: ...


class Reader:
    """An audio file, or "-" for standard input, open for reading. Use it in a `with`.

    Blocks are new (frames, channels) arrays of finite floats, where full scale is 1.
    `frames` is what the header promises, or None; only an empty block means the end.
    With `seekable=True`, a pipe is first copied to a temporary file, so that `seek` works.
    """

    def __init__(
        self, path: PathLike, *, seekable: bool = False, warn: Warn = python_warning
    ) -> None:
        path = file_name("the input", path)
        self.name = "standard input" if path == STANDARD_STREAM else path
        self.position = 0
        self._warn = warn
        self._has_warned = False
        with explained("read", self.name), contextlib.ExitStack() as resources:
            self._decoder = decoder = _open_decoder(path, seekable, resources)
            _check_limits(decoder)
            self._warn_once()
            self._resources = resources.pop_all()
        self.sample_rate, self.channels = decoder.sample_rate, decoder.channels
        self.frames, self.metadata = decoder.frames, decoder.metadata
        self.sample_format = decoder.sample_format

    def read(self, frames: int, dtype: DTypeLike | None = None) -> Samples:
        """The next frames, fewer only at the end. The default type loses nothing."""
        dtype = self.sample_format.dtype if dtype is None else checks.sample_type(dtype)
        with explained("read", self.name):
            block = self._decoder.read(frames, dtype)
            if not self.sample_format.is_rounded and not np.isfinite(block).all():
                frame, channel = np.argwhere(~np.isfinite(block))[0]
                raise Unusable(
                    f"frame {self.position + frame} holds {block[frame, channel]} in channel "
                    f"{channel + 1}; repair that sample in an audio editor"
                )
        self.position += len(block)
        self._warn_once()
        return block

    def blocks(
        self, frames: int | None = None, dtype: DTypeLike | None = None
    ) -> Iterator[Samples]:
        """All that is left, a block at a time."""
        while len(block := self.read(frames or block_frames(self.channels), dtype)):
            yield block

    def seek(self, frame: int) -> None:
        """Make `frame` the next to be read. Past the end, reads are empty."""
        with explained("read", self.name):
            self._decoder.seek(frame)
        self.position = frame

    def close(self) -> None:
        with explained("read", self.name):
            self._resources.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _warn_once(self) -> None:
        if self._decoder.warning and not self._has_warned:
            self._has_warned = True
            self._warn(f"{self.name} {self._decoder.warning}")


class _WavDecoder:
    """WAV that needs no codec. `ahead` holds samples that were read along with a pipe's header."""

    def __init__(self, file: BinaryIO, header: wav_header.Header, ahead: bytes = b"") -> None:
        layout = header.layout
        assert layout.sample_format is not None
        self.sample_rate, self.channels = layout.sample_rate, layout.channels
        self.sample_format, self.metadata = layout.sample_format, header.metadata
        self.warning = header.warning
        self._frame_bytes = layout.width * layout.channels
        self.frames = (
            None if header.size == wav_header.ENDLESS else header.size // self._frame_bytes
        )
        self._file, self._header, self._ahead = file, header, io.BytesIO(ahead)
        self._unpacker = Unpacker(layout)
        self._offset = 0

    def read(self, frames: int, dtype: np.dtype[Any]) -> Samples:
        wanted = min(frames * self._frame_bytes, self._header.size - self._offset)
        raw = self._ahead.read(wanted)
        raw += self._file.read(wanted - len(raw))
        self._offset += len(raw)
        if len(raw) < wanted and self.frames is not None:
            self.warning = wav_header.cut_off(self._offset, self._header.size)
        elif frames and not wanted and not self._file.seekable():
            rest = self._ahead.read(_HEAD_BYTES) + self._file.read(_HEAD_BYTES)
            if rest[1:].strip(b"\0"):  # more than padding
                self.warning = "goes on after the end that its header states; the rest is left out"
        return self._unpacker.unpack(raw[: len(raw) - len(raw) % self._frame_bytes], dtype)

    def seek(self, frame: int) -> None:
        self._offset = min(frame * self._frame_bytes, self._header.size)
        self._file.seek(self._header.start + self._offset)


def _open_decoder(path: str, seekable: bool, resources: contextlib.ExitStack) -> Decoder:
    if path == STANDARD_STREAM and os.isatty(0):
        raise Unusable("it is a terminal; pipe audio into the command, or name a file")
    file: BinaryIO = resources.enter_context(
        os.fdopen(os.dup(0), "rb") if path == STANDARD_STREAM else Path(path).open("rb")  # noqa: SIM115
    )
    head = file.read(_HEAD_BYTES)
    if not head:
        raise Unusable("it is empty")
    if not file.seekable():
        header = wav_header.parse_start(head) if wav_header.is_wav(head) else None
        if header and header.layout.sample_format and not seekable:
            return _WavDecoder(file, header, head[header.start :])
        file = _copy_of_pipe(head, file, resources)
    header = wav_header.parse(file) if wav_header.is_wav(head) else None
    if header and header.layout.sample_format:
        file.seek(header.start)
        return _WavDecoder(file, header)

    from fdengine.formats.audio.sndfile_decoder import SndfileDecoder  # slow to import

    return resources.enter_context(contextlib.closing(SndfileDecoder(file, header, path)))


def _copy_of_pipe(head: bytes, pipe: BinaryIO, resources: contextlib.ExitStack) -> BinaryIO:
    import shutil
    import tempfile

    copy = resources.enter_context(tempfile.TemporaryFile())  # noqa: SIM115 (the stack closes it)
    copy.write(head)
    shutil.copyfileobj(pipe, copy)
    copy.flush()
    return copy


def _check_limits(decoder: Decoder) -> None:
    if decoder.channels > checks.MAX_CHANNELS:
        raise Unusable(f"it has {decoder.channels} channels, and the most is {checks.MAX_CHANNELS}")
    if decoder.sample_rate > checks.MAX_SAMPLE_RATE:
        raise Unusable(
            f"its sample rate is {decoder.sample_rate} Hz, "
            f"and the most is {checks.MAX_SAMPLE_RATE:.0f}"
        )
