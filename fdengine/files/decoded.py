"""Files that libsndfile decodes: all but plain WAV."""

import os
import re
from typing import Any, BinaryIO

import numpy as np
import soundfile

from fdengine.checks import Samples
from fdengine.files import wav_header
from fdengine.files.formats import OGG_CHANNEL_ORDER, sample_format_of
from fdengine.files.problems import Unusable
from fdengine.files.survey import survey

_UNKNOWN_LENGTH = 2**62  # libsndfile reports a length near 2**63 when it has none
_UNRECOGNISED_FORMAT = 1  # libsndfile's error code
_SKIP_FRAMES = 2**14
# libsndfile mends the size of a cut-off file, and says so only in its log.
_MENDED_SIZE = re.compile(r"(?:SSND|Data Size|data|riff) *: (\d+) \(should be (\d+)\)")
_PLACEHOLDER_SIZES = range(0x7F00_0000, 0x8000_0001)  # as SoX writes to a pipe


class _Forward(soundfile.SoundFile):
    """soundfile seeks after every read, unless it believes that it cannot.

    That seek restarts an MP3 decoder, and fails at the end of a FLAC file of unknown length.
    """

    def seekable(self) -> bool:
        return False


class Decoded:
    """The `Source` of a file on disk. A compressed WAV brings its parsed header."""

    def __init__(self, file: BinaryIO, header: wav_header.Header | None) -> None:
        self._file = file
        self._sound = sound = self._open()
        # Against FFmpeg's encoder, libsndfile garbles loud 24-bit pairs and reorders surround.
        if "ALAC" in sound.subtype and sound.channels > (2 if sound.subtype == "ALAC_16" else 1):
            sound.close()
            raise Unusable(
                "ALAC is read reliably only in mono or 16-bit stereo; convert it to WAV or FLAC"
            )
        self._position = 0
        self.sample_rate: int = sound.samplerate
        self.channels: int = sound.channels
        self.frames: int | None = sound.frames if sound.frames < _UNKNOWN_LENGTH else None
        self.sample_format = sample_format_of(sound.subtype)
        self.remark = header.remark if header else _remark_on_size(sound.extra_info)
        self._order = OGG_CHANNEL_ORDER.get(self.channels) if sound.format == "OGG" else None
        # The decoder shares the file's position, so it starts afresh after the survey.
        kind, tags = sound.format, sound.copy_metadata()
        sound.close()
        with os.fdopen(os.dup(file.fileno()), "rb") as view:
            self.metadata = header.metadata if header else survey(view, kind, self.channels, tags)
        self._sound = self._open()

    def _open(self) -> _Forward:
        os.lseek(self._file.fileno(), 0, os.SEEK_SET)
        try:
            # libsndfile closes the descriptor when it fails, whatever it is told.
            return _Forward(os.dup(self._file.fileno()))
        except soundfile.LibsndfileError as error:
            if error.code == _UNRECOGNISED_FORMAT:
                raise Unusable(
                    "it is not audio of a known type; convert it to WAV or FLAC first"
                ) from None
            raise Unusable(f"it is damaged, or its codec is unknown ({_reason(error)})") from None

    def read(self, frames: int, dtype: np.dtype[Any]) -> Samples:
        try:
            block = self._sound.read(frames, dtype.name, always_2d=True)
        except soundfile.LibsndfileError as error:
            raise Unusable(
                f"it is damaged or cut off, after frame {self._position} ({_reason(error)}); "
                "FFmpeg may be able to save the rest"
            ) from None
        self._position += len(block)
        # The length of an MP3 file is often no more than a guess from its size.
        is_promised = self.sample_format.name != "mp3"
        if len(block) < frames and is_promised and self.frames and self._position < self.frames:
            self.remark = wav_header.cut_off(self._position, self.frames)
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
            self._sound.close()
            self._sound, self._position = self._open(), 0
        while (left := frame - self._position) > 0:
            if not len(self.read(min(left, _SKIP_FRAMES), self.sample_format.dtype)):
                break

    def close(self) -> None:
        self._sound.close()


def _reason(error: soundfile.LibsndfileError) -> str:
    return error.error_string.removeprefix("Error : ").rstrip(".")


def _remark_on_size(log: str) -> str:
    if "Ogg: Junk after the last page" in log:
        return "is cut off or damaged at its end"
    if found := _MENDED_SIZE.search(log):
        promised, present = map(int, found.groups())
        if present < promised and promised not in _PLACEHOLDER_SIZES:
            return wav_header.cut_off(present, promised)
    return ""
