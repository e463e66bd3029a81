"""Files that libsndfile decodes: all but plain WAV."""

import contextlib
import io
import os
import re
from dataclasses import replace
from typing import Any, BinaryIO

import numpy as np
import soundfile

from fdengine.checks import Samples
from fdengine.formats.audio import mp3, wav_header
from fdengine.formats.audio.containers import OGG_CHANNEL_ORDER, sample_format_of
from fdengine.formats.metadata import id3
from fdengine.formats.metadata.chunks import read_at
from fdengine.formats.metadata.scan import read_metadata
from fdengine.formats.problems import Unusable

_UNKNOWN_LENGTH = 2**62  # libsndfile reports a length near 2**63 when it has none
_UNRECOGNISED_FORMAT = 1  # libsndfile's error code
_SKIP_FRAMES = 2**14
# libsndfile corrects the size of a cut-off file, and says so only in its log.
_CORRECTED_SIZE = re.compile(r"(?:SSND|Data Size|data|riff) *: (\d+) \(should be (\d+)\)")
_PLACEHOLDER_SIZES = range(0x7F00_0000, 0x8000_0001)  # as SoX writes to a pipe
_OGG_PAGE, _OGG_STREAM_NUMBER, _OGG_MAX_PAGE_BYTES = b"OggS\0", slice(14, 18), 2**16
_MP3_TRAILER_BYTES = 2**13  # tags after the last frame are shorter than this
_JOINED = "is several files joined, or holds several streams; only the first is used"


class _Sequential(soundfile.SoundFile):
    """soundfile seeks after every read, unless it believes that it cannot.

    That seek restarts an MP3 decoder, and fails at the end of a FLAC file of unknown length.
    """

    def seekable(self) -> bool:
        return False


class SndfileDecoder:
    """The `Decoder` of a file on disk. A compressed WAV brings its parsed header."""

    _sound: _Sequential

    def __init__(self, file: BinaryIO, header: wav_header.Header | None, name: str) -> None:
        # Unbuffered, because libsndfile moves the position of the same open file.
        self._file = io.FileIO(file.fileno(), closefd=False)
        self._decoder = contextlib.ExitStack()
        is_named_mp3 = not header and name.lower().endswith(".mp3")
        self._through_pipe = is_named_mp3 and mp3.starts_with_junk(self._file)
        with self._decoder:
            self._start()
            sound = self._sound
            _refuse_unreliable(sound)
            self._kind, tags, log = sound.format, sound.copy_metadata(), sound.extra_info
            self.sample_format = sample_format_of(sound.subtype)
        self.metadata = (
            header.metadata
            if header
            else read_metadata(self._file, self._kind, sound.channels, tags)
        )
        self.warning = header.warning if header else self._warning_at_open(log)
        if self._through_pipe and id3.tag_end(self._file):
            self.metadata = replace(self.metadata, lost=("ID3 tags",))
        self._through_pipe |= self._kind == "MP3" and mp3.lacks_length(self._file)
        self._start()
        self.sample_rate: int = self._sound.samplerate
        self.channels: int = self._sound.channels
        self._order = OGG_CHANNEL_ORDER.get(self.channels) if self._kind == "OGG" else None
        is_known = self._sound.frames < _UNKNOWN_LENGTH
        self.frames: int | None = self._sound.frames if is_known else None

    def read(self, frames: int, dtype: np.dtype[Any]) -> Samples:
        try:
            block = self._sound.read(frames, dtype.name, always_2d=True)
        except soundfile.LibsndfileError as error:
            raise Unusable(
                f"it is damaged or cut off, after frame {self._position} ({_reason(error)}); "
                "FFmpeg may be able to save the rest"
            ) from None
        self._position += len(block)
        if len(block) < frames:
            self.warning = self.warning or self._warning_at_end()
        return block.take(np.argsort(self._order), axis=1) if self._order else block

    def seek(self, frame: int) -> None:
        if self.sample_format.kind in ("integer", "float") and frame < (self.frames or 0):
            try:
                self._position = self._sound.seek(frame)
            except soundfile.LibsndfileError as error:
                raise Unusable(f"it is damaged near frame {frame} ({_reason(error)})") from None
            return
        # A codec's own seek is inexact or missing, so decode up to the frame.
        if frame < self._position:
            self._start()
        while (left := frame - self._position) > 0:
            if not len(self.read(min(left, _SKIP_FRAMES), self.sample_format.dtype)):
                break

    def close(self) -> None:
        self._decoder.close()

    def _start(self) -> None:
        """Open a decoder at frame 0, on a descriptor of its own: a failure closes that."""
        self.close()
        self._position = self._file.seek(0)
        if self._through_pipe:
            self._descriptor = self._decoder.enter_context(mp3.as_pipe(self._file))
        else:
            self._descriptor = os.dup(self._file.fileno())
        try:
            self._sound = self._decoder.enter_context(_Sequential(self._descriptor))
        except soundfile.LibsndfileError as error:
            if error.code == _UNRECOGNISED_FORMAT:
                cause = "it is not audio of a known type; convert it to WAV or FLAC first"
            else:
                cause = f"it is damaged, or its codec is unknown ({_reason(error)})"
            self.close()
            raise Unusable(cause) from None

    def _warning_at_open(self, log: str) -> str:
        if self._kind == "OGG" and _ends_in_another_stream(self._file):
            return _JOINED
        if "Ogg: Junk after the last page" in log:
            return "is cut off or damaged at its end"
        if found := _CORRECTED_SIZE.search(log):
            promised, present = map(int, found.groups())
            if present < promised and promised not in _PLACEHOLDER_SIZES:
                return wav_header.cut_off(present, promised)
        return ""

    def _warning_at_end(self) -> str:
        if self.frames is None:  # the MP3 decoder stops where the rate or the channels change
            return _JOINED if self._through_pipe and os.read(self._descriptor, 1) else ""
        if self._position < self.frames:
            return wav_header.cut_off(self._position, self.frames)
        is_mp3_file = self._kind == "MP3" and not self._through_pipe
        unread = os.fstat(self._file.fileno()).st_size - self._file.tell()
        return _JOINED if is_mp3_file and unread > _MP3_TRAILER_BYTES else ""


def _reason(error: soundfile.LibsndfileError) -> str:
    return error.error_string.removeprefix("Error : ").rstrip(".")


def _refuse_unreliable(sound: soundfile.SoundFile) -> None:
    """Against FFmpeg's encoder, libsndfile garbles loud 24-bit ALAC and reorders surround."""
    if "ALAC" in sound.subtype and sound.channels > (2 if sound.subtype == "ALAC_16" else 1):
        raise Unusable(
            "ALAC is read reliably only in mono or 16-bit stereo; convert it to WAV or FLAC"
        )


def _ends_in_another_stream(file: BinaryIO) -> bool:
    first = read_at(file, 0, _OGG_STREAM_NUMBER.stop)
    end = read_at(file, max(0, file.seek(0, io.SEEK_END) - _OGG_MAX_PAGE_BYTES), -1)
    last = end[end.rfind(_OGG_PAGE) :][_OGG_STREAM_NUMBER]
    return len(last) == 4 and last != first[_OGG_STREAM_NUMBER]
