"""The writing end of every job that makes an audio file: level, format, metadata."""

import contextlib
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from fdengine import checks
from fdengine.checks import Samples
from fdengine.formats.audio.containers import SampleFormat, sample_format_named
from fdengine.formats.audio.quantise import peak_of
from fdengine.formats.audio.reader import Reader, block_frames
from fdengine.formats.audio.writer import Writer
from fdengine.formats.metadata.model import Metadata
from fdengine.formats.problems import STANDARD_STREAM, PathLike, Warn, explained, python_warning

MAX_GAIN_DB = 200.0
NORMAL_PEAK_DB = -1.0  # headroom for inter-sample peaks, and for a lossy codec

Progress = Callable[[int, int | None], None]  # how much is done, and of how much if that is known


@dataclass(frozen=True, kw_only=True)
class Output:
    """How to store a result. With `normalize`, `gain_db` is the level of the peak."""

    sample_format: str | None = None
    dither: bool = False
    normalize: bool = False
    gain_db: float | None = None

    def __post_init__(self) -> None:
        if self.sample_format is not None:
            sample_format_named(self.sample_format)
        if self.gain_db is not None:
            checks.number("gain_db", self.gain_db, -MAX_GAIN_DB, MAX_GAIN_DB)
        checks.switches(dither=self.dither, normalize=self.normalize)

    def working_type(self, source: Reader) -> np.dtype[Any]:
        """The float type that loses nothing of the input or of the output."""
        if self.sample_format is None:
            return source.sample_format.dtype
        stored = sample_format_named(self.sample_format)
        return np.result_type(source.sample_format.dtype, stored.dtype)


def write_blocks(
    blocks: Iterable[Samples],
    target: PathLike,
    source: Reader,
    output: Output,
    *,
    frames: int | None = None,
    sample_rate: float | None = None,
    channels: int | None = None,
    metadata: Metadata | None = None,
    progress: Progress | None = None,
    watch: Callable[[Samples], None] | None = None,
    warn: Warn = python_warning,
) -> None:
    """Write (frames, channels) blocks that were made from `source`, and close `source`.

    Rate, channels, sample format and metadata are the source's unless given. The rest is as in
    `write_sound`.
    """

    def then_close() -> Iterator[Samples]:
        yield from blocks
        source.close()  # Windows cannot replace an open file, and the target may be the source

    metadata = metadata or source.metadata
    if channels not in (None, source.channels):
        metadata = replace(metadata, speakers=None, ambisonic=False)
    write_sound(
        then_close(),
        target,
        output,
        sample_rate=sample_rate or source.sample_rate,
        channels=channels or source.channels,
        frames=frames,
        like=source.sample_format,
        metadata=metadata,
        progress=progress,
        watch=watch,
        warn=warn,
    )


def write_sound(
    blocks: Iterable[Samples],
    target: PathLike,
    output: Output,
    *,
    sample_rate: float,
    channels: int,
    frames: int | None = None,
    like: SampleFormat | None = None,
    metadata: Metadata | None = None,
    progress: Progress | None = None,
    watch: Callable[[Samples], None] | None = None,
    warn: Warn = python_warning,
) -> None:
    """Write blocks of one float type, of shape (frames, channels), or (frames,) for mono.

    `frames` is the most that will come. `like` is the sample format to use if `output` names
    none; by default it is pcm24. `watch` sees each block as it is written. The target is
    checked before the first block is asked for.
    """
    with Writer(
        target,
        sample_rate,
        channels,
        sample_format=output.sample_format,
        like=like,
        metadata=metadata,
        frames=frames,
        dither=output.dither,
        gain_db=output.gain_db or 0.0,
        warn=warn,
    ) as writer:
        blocks = map(checks.columns, blocks)
        if progress:
            blocks = _counted(blocks, frames, progress)
        if output.normalize:
            peak_db = NORMAL_PEAK_DB if output.gain_db is None else output.gain_db
            blocks = _normalized(blocks, _ratio(peak_db), writer.name, _scratch_folder(target))
        elif output.gain_db:
            blocks = _amplified(blocks, _ratio(output.gain_db))
        for block in blocks:
            writer.write(block)
            if watch:
                watch(block)
            if progress and output.normalize:  # the second pass can be interrupted too
                progress(writer.frames, frames)


def _ratio(level_db: float) -> float:
    return 10 ** (float(level_db) / 20)


def _counted(
    blocks: Iterable[Samples], frames: int | None, progress: Progress
) -> Iterator[Samples]:
    done = 0
    for block in blocks:
        yield block
        done += len(block)
        progress(done, frames)


def _amplified(blocks: Iterable[Samples], gain: float) -> Iterator[Samples]:
    for block in blocks:
        with np.errstate(over="ignore"):  # the writer names the frame
            louder = block * gain
        yield louder


def _scratch_folder(target: PathLike) -> Path | None:
    """Beside the target if it is a file, since the system's folder may be small or in memory."""
    path = Path(target)
    is_stream = target == STANDARD_STREAM or (path.exists() and not path.is_file())
    return None if is_stream else path.resolve().parent


def _normalized(
    blocks: Iterable[Samples], level: float, name: str, folder: Path | None
) -> Iterator[Samples]:
    """Two passes: find the peak while spooling to a scratch file, then read back and scale."""
    import tempfile

    with contextlib.ExitStack() as stack:
        with explained("write", name):
            scratch = stack.enter_context(tempfile.TemporaryFile(dir=folder))
            stack.callback(scratch.raw.close)  # so that closing does not try a full disk again
        peak, last = 0.0, np.empty((0, 1))
        for last in blocks:
            peak = max(peak, peak_of(last))
            with explained("write", name):
                scratch.write(np.ascontiguousarray(last).data)
                scratch.flush()
        scratch.seek(0)
        channels = last.shape[1]
        while raw := scratch.read(block_frames(channels) * channels * last.itemsize):
            block = np.frombuffer(raw, last.dtype).reshape(-1, channels)
            yield block / peak * level if 0 < peak < np.inf else block
