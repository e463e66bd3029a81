"""Samples as the bytes of a WAV file, and back. NumPy does this faster than libsndfile."""

import functools
import io
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fdengine.checks import Samples
from fdengine.formats.audio.containers import SampleFormat
from fdengine.formats.audio.wav_header import ALAW, FLOAT, PCM, ULAW, Layout
from fdengine.formats.problems import Unusable

_UNSIGNED_ZERO = 128  # 8-bit WAV alone is unsigned


class Unpacker:
    """Turns whole frames of bytes into floats, where full scale is 1."""

    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        self._has_spare_byte = (layout.code, layout.width, layout.bits) == (PCM, 4, 24)
        self._spare_byte_is_high: bool | None = None

    def unpack(self, raw: bytes, dtype: np.dtype[Any]) -> Samples:
        layout = self._layout
        if layout.code == FLOAT:
            floats = np.frombuffer(raw, f"{layout.order}f{layout.width}")
            with np.errstate(over="ignore", invalid="ignore"):  # the reader names the frame
                return floats.astype(dtype).reshape(-1, layout.channels)
        integers = self._integers(raw)
        samples = integers.astype(dtype)
        samples *= 2.0 ** (1 - 8 * integers.itemsize)
        return samples.reshape(-1, layout.channels)

    def _integers(self, raw: bytes) -> NDArray[Any]:
        """Signed, left-justified integers."""
        layout = self._layout
        if layout.code in (ALAW, ULAW):
            return _expansion("ALAW" if layout.code == ALAW else "ULAW")[np.frombuffer(raw, "u1")]
        if layout.width == 1:
            return (np.frombuffer(raw, "u1") ^ _UNSIGNED_ZERO).view("i1")
        if layout.width == 3:
            # Overlapping four-byte words, each with one byte of the next sample to be cleared.
            words = np.ndarray(len(raw) // 3, f"{layout.order}i4", raw + b"\0", strides=3)
            return words << 8 if layout.order == "<" else words & ~0xFF
        words = np.frombuffer(raw, f"{layout.order}i{layout.width}")
        return self._justify(words) if self._has_spare_byte else words

    def _justify(self, words: NDArray[Any]) -> NDArray[Any]:
        """Of 24 bits in four bytes, the standard leaves the low byte spare, but ALSA the high.

        No header tells which, so the first block that is not silent decides.
        """
        high_is_spare = bool(np.isin(words >> 24, (0, -1)).all())
        low_is_spare = not (words & 0xFF).any()
        if self._spare_byte_is_high is None and words.any():
            self._spare_byte_is_high = high_is_spare and not low_is_spare
        is_extensible = self._layout.speakers is not None
        if not (high_is_spare if self._spare_byte_is_high else low_is_spare or is_extensible):
            raise Unusable(
                "it has 24-bit samples in 4-byte slots, but uses all four bytes; "
                "export it again as plain 24-bit or 32-bit"
            )
        return words << 8 if self._spare_byte_is_high else words


def pack(samples: NDArray[Any], stored: SampleFormat) -> NDArray[Any]:
    """The little-endian bytes of floats, or of right-justified integers."""
    flat = np.ascontiguousarray(samples).reshape(-1)
    if stored.kind == "coded":
        return _compression(stored.subtype)[flat.view(np.uint16)]
    if stored.bits == 8:
        return (flat + _UNSIGNED_ZERO).astype(np.uint8)
    flat = flat.astype(flat.dtype.newbyteorder("<"), copy=False)
    if stored.bits == 24:
        packed = np.empty(len(flat), [("low", "<u2"), ("high", "u1")])
        packed["low"], packed["high"] = flat, flat >> 16
        return packed.view(np.uint8)
    return flat.view(np.uint8)


@functools.cache
def _expansion(subtype: str) -> NDArray[np.int16]:
    """The value of each µ-law or A-law byte, as libsndfile has it."""
    import soundfile

    codes = io.BytesIO(bytes(range(256)))
    raw = {"format": "RAW", "samplerate": 8000, "channels": 1}
    return soundfile.read(codes, dtype="int16", subtype=subtype, **raw)[0]


@functools.cache
def _compression(subtype: str) -> NDArray[np.uint8]:
    """The byte whose value is nearest to each 16-bit pattern."""
    values = _expansion(subtype)
    codes = np.argsort(values, kind="stable").astype(np.uint8)
    halfway = (values[codes][1:] / 2) + (values[codes][:-1] / 2)
    patterns = np.arange(2**16, dtype=np.uint16).view(np.int16)
    return codes[np.searchsorted(halfway, patterns, side="right")]
