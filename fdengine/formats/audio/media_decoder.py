"""Files that only FFmpeg decodes, through PyAV: M4A, the sound of a video, and rarer formats."""

import contextlib
import io
import itertools
from collections.abc import Generator, Iterable, Iterator
from typing import Any, BinaryIO

import av
import numpy as np

from fdengine.checks import Samples
from fdengine.formats.audio import damage, media_streams, ogg
from fdengine.formats.audio.signatures import Kind
from fdengine.formats.audio.wav_header import Header
from fdengine.formats.metadata.scan import read_metadata
from fdengine.formats.problems import Unusable

# These containers stamp every packet with its time, so a jump means that sound is missing.
_TIMED_DEMUXERS = "mov", "matroska", "flv", "mpegts"
_MIN_GAP_S = 0.1  # less is jitter
_MAX_GAP_S = 600.0  # more is a clock that was reset
_MAX_PADDING_FRAMES = 4096  # that an encoder adds to fill its last packets
_SILENCE_FRAMES = 2**14
_UNSIGNED_ZERO = 128
_AMR_PACKET_S = 0.02


class MediaDecoder:
    """The `Decoder` of a file on disk. A compressed WAV brings its parsed header."""

    frames: int | None = None  # containers state only a rough duration
    _position: int
    _pending: Samples  # decoded, but not yet read

    def __init__(self, file: BinaryIO, kind: Kind, header: Header | None) -> None:
        # Its methods are C, so Ctrl-C cannot land, and be swallowed, inside FFmpeg's callbacks.
        self._file = io.FileIO(file.fileno(), closefd=False)
        self._kind, self._resources = kind, contextlib.ExitStack()
        self.warning = ""
        with self._resources:
            stream = self._open()
            first = next(self._decoded(stream), None)
            if first is None:
                raise Unusable(f"it is {kind.name}, but has no sound that can be decoded")
            # The header can be wrong about these: HE-AAC doubles the rate and the channels.
            self.sample_rate: int = first.sample_rate
            self.channels: int = len(first.layout.channels)
            self.sample_format = media_streams.sample_format(stream, first, self._file)
            if header:
                self.metadata, self.warning = header.metadata, header.warning
            elif kind.demuxer == "flac":
                self.metadata = read_metadata(self._file, "FLAC", self.channels, {})
            else:
                self.metadata = media_streams.metadata(stream, first)
            if (count := len(stream.container.streams.audio)) > 1:
                number = stream.container.streams.audio.index(stream) + 1
                self.warning = f"has {count} audio streams; only number {number} is used"
        if kind.demuxer == "ogg" and ogg.is_cut_off(self._file):
            self.warning = damage.DAMAGED_END
        self._unpadded_s = media_streams.unpadded_seconds(self._file, kind)
        self._start()

    def read(self, frames: int, dtype: np.dtype[Any]) -> Samples:
        block, done = np.empty((frames, self.channels), dtype), 0
        while done < frames:
            if not len(self._pending):
                if (pending := next(self._blocks, None)) is None:
                    break
                self._pending = pending
            part, self._pending = self._pending[: frames - done], self._pending[frames - done :]
            block[done : done + len(part)] = part
            done += len(part)
        self._position += done
        return block[:done]

    def seek(self, frame: int) -> int:
        if frame < self._position:
            self._start()
        return self._position

    def close(self) -> None:
        self._resources.close()

    def _open(self) -> Any:
        container = self._resources.enter_context(media_streams.demux(self._file, self._kind))
        return media_streams.choose(container, self._kind)

    def _start(self) -> None:
        self.close()
        stream = self._open()
        self._position = 0
        self._pending = np.empty((0, self.channels))
        self._blocks: Iterator[Samples] = self._resources.enter_context(
            contextlib.closing(self._samples(stream))
        )
        if self._unpadded_s:
            self._blocks = _trimmed(self._blocks, round(self._unpadded_s * self.sample_rate))

    def _decoded(self, stream: Any) -> Iterator[Any]:
        """FFmpeg's frames. Bad packets are left out at either end, and refused in between."""
        count, failure = 0, ""
        try:
            for packet in stream.container.demux(stream):
                try:
                    decoded = packet.decode()
                except av.FFmpegError as error:
                    if not stream.codec_context.name.startswith("amr"):
                        failure = error.strerror
                        continue
                    decoded = [_amr_pause(stream.codec_context.sample_rate, packet.pts)]
                if failure and decoded and count and packet.size:
                    raise Unusable(
                        f"it is damaged after frame {count} ({failure}); "
                        "FFmpeg may be able to save the rest"
                    )
                if failure and decoded and not count:
                    self.warning, failure = "starts with damaged audio, which is left out", ""
                count += sum(frame.samples for frame in decoded)
                yield from decoded
        except av.FFmpegError as error:
            failure = error.strerror
        if failure:
            self.warning = damage.DAMAGED_END

    def _samples(self, stream: Any) -> Generator[Samples, None, None]:
        """Floats of shape (frames, channels), with silence in any gaps."""
        rate, count, due_s = self.sample_rate, 0, None
        interleaver = _Interleaver()
        for frame in self._decoded(stream):
            if (frame.sample_rate, len(frame.layout.channels)) != (rate, self.channels):
                self.warning = (
                    f"changes its sample rate or channels at {count / rate:.2f} s; "
                    "the rest is left out"
                )
                return
            if self._kind.demuxer in _TIMED_DEMUXERS and frame.pts is not None:
                time_s = float(frame.pts * stream.time_base)
                if due_s is not None and _MIN_GAP_S < time_s - due_s < _MAX_GAP_S:
                    self.warning = "has gaps in its sound; they are filled with silence"
                    gap = round((time_s - due_s) * rate)
                    yield from _silence(gap, self.channels)
                    count += gap
                due_s = time_s
            if due_s is not None:
                due_s += frame.samples / rate
            yield _floats(interleaver.interleave(frame))
            count += frame.samples
        promised = media_streams.promised_frames(stream, self._kind, rate)
        if count < promised.least:
            self.warning = damage.cut_off(count, promised.stated)


class _Interleaver:
    """Turns FFmpeg's frames into arrays. PyAV's own way crashes on eight planes or more."""

    def __init__(self) -> None:
        self._form: tuple[str, str] | None = None

    def interleave(self, frame: Any) -> Any:
        if frame.format.is_planar:
            if self._form != (form := (frame.format.name, frame.layout.name)):
                self._form, self._converter = form, av.AudioResampler(frame.format.packed)
            frame.pts = None
            (frame,) = self._converter.resample(frame)
        channels = len(frame.layout.channels)
        sample_type = media_streams.SAMPLE_TYPES[frame.format.name]
        samples = np.frombuffer(frame.planes[0], sample_type, frame.samples * channels)
        return samples.reshape(-1, channels)


def _amr_pause(sample_rate: int, pts: int | None) -> Any:
    """Silence for one packet. FFmpeg refuses those that AMR sends in a pause of the speech."""
    silence = np.zeros((1, round(_AMR_PACKET_S * sample_rate)), np.float32)
    frame = av.AudioFrame.from_ndarray(silence, format="flt", layout="mono")
    frame.sample_rate, frame.pts = sample_rate, pts
    return frame


def _floats(samples: Any) -> Samples:
    if samples.dtype.kind == "f":
        return samples
    zero = _UNSIGNED_ZERO if samples.dtype.kind == "u" else 0
    return (samples - float(zero)) * 2.0 ** (1 - 8 * samples.itemsize)


def _silence(frames: int, channels: int) -> Iterator[Samples]:
    for start in range(0, frames, _SILENCE_FRAMES):
        yield np.zeros((min(_SILENCE_FRAMES, frames - start), channels))


def _trimmed(blocks: Iterable[Samples], length: int) -> Iterator[Samples]:
    """End at `length`, unless more follows than padding can explain: then `length` is wrong."""
    blocks, held = iter(blocks), []
    for block in blocks:
        keep = max(length, 0)
        yield block[:keep]
        length -= len(block)
        if length < 0:
            held.append(block[keep:])
        if -length > _MAX_PADDING_FRAMES:
            yield from itertools.chain(held, blocks)
