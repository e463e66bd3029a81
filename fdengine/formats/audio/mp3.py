"""MPEG audio that states no length, begins with junk, or is wrapped in a WAV file.

libsndfile guesses a length from the size and the first bit rate, and stops there even if most of
the sound is still to come. So we count the MPEG frames, and pad them until its guess is too long.
"""

import io
from collections.abc import Iterator
from typing import BinaryIO, NamedTuple

from fdengine.formats.audio import damage
from fdengine.formats.audio.spliced import Piece, Repair
from fdengine.formats.metadata import id3, trailers
from fdengine.formats.metadata.chunks import read_at

WAV_CODES = 0x50, 0x55  # in the `fmt ` chunk: Layers I and II, and Layer III
_HEADER_BYTES = 4
_MPEG1, _LAYER_2, _LAYER_3, _MONO = 3, 2, 1, 3  # as a frame's header codes them
_KILOBITS_MPEG1 = {
    _LAYER_2: (0, 32, 48, 56, 64, 80, 96, 112, 128, 160, 192, 224, 256, 320, 384, 0),
    _LAYER_3: (0, 32, 40, 48, 56, 64, 80, 96, 112, 128, 160, 192, 224, 256, 320, 0),
}
_KILOBITS_MPEG2 = (0, 8, 16, 24, 32, 40, 48, 56, 64, 80, 96, 112, 128, 144, 160, 0)
_SAMPLE_RATES = {_MPEG1: (44100, 48000, 32000), 2: (22050, 24000, 16000), 0: (11025, 12000, 8000)}
_FRAMES_TO_TRUST = 3  # junk can hold one false sync word, but not this many in a row
_SEARCH_BYTES = 2**14
_XING_BYTES = 52  # a Xing header's name, flags and count lie this near the start of its frame


class _Frame(NamedTuple):
    start: int
    end: int
    samples: int
    layout: tuple[int, int, bool]  # layer, rate, and whether mono: the decoder stops at a change


def starts_near(file: BinaryIO, position: int) -> bool:
    return _resynchronise(file, position) is not None


def starts_at(file: BinaryIO, position: int) -> bool:
    for _ in range(_FRAMES_TO_TRUST):
        if not (frame := _frame_at(file, position)):
            return False
        position = frame.end
    return True


def repair(file: BinaryIO, audio: range) -> Repair:
    """A view of the frames in this range of bytes, between the file's ID3 tags."""
    frames = _frames(file, audio)
    if not (first := next(frames, None)):
        return Repair()
    tag, length = range(id3.tag_end(file)), file.seek(0, io.SEEK_END)
    trailing = range(trailers.find(file).start, length)
    stated = _xing_count(file, first)
    if stated:
        is_bare = first.start == tag.stop
        return Repair(() if is_bare else [tag, range(first.start, audio.stop), trailing])
    if stated == 0:  # the encoder was killed before it could fill in the count
        first = next(frames, first)

    runs, count, warning = [range(first.start, first.end)], 1, ""
    for frame in frames:
        if frame.layout != first.layout:
            warning = damage.JOINED
            runs.append(range(frame.start, audio.stop))  # the decoder looks ahead as it opens
            break
        start = runs.pop().start if runs[-1].stop == frame.start else frame.start
        runs.append(range(start, frame.end))
        count += 1
    padding = range(length, length + (count + 1) * (first.end - first.start + 1))
    pieces: list[Piece] = [tag, *runs, padding, trailing]
    return Repair(pieces, warning, count * first.samples)


def _frame_at(file: BinaryIO, position: int) -> _Frame | None:
    header = read_at(file, position, _HEADER_BYTES)
    if len(header) < _HEADER_BYTES or header[0] != 0xFF or header[1] < 0xE0:
        return None
    version, layer = header[1] >> 3 & 3, header[1] >> 1 & 3
    bit_rate, rate, padding = header[2] >> 4, header[2] >> 2 & 3, header[2] >> 1 & 1
    if version not in _SAMPLE_RATES or layer not in _KILOBITS_MPEG1 or rate == 3:
        return None
    kilobits = (_KILOBITS_MPEG1[layer] if version == _MPEG1 else _KILOBITS_MPEG2)[bit_rate]
    if not kilobits:
        return None
    samples = 1152 if version == _MPEG1 or layer == _LAYER_2 else 576
    hertz = _SAMPLE_RATES[version][rate]
    end = position + samples * kilobits * 1000 // 8 // hertz + padding
    return _Frame(position, end, samples, (layer, hertz, header[3] >> 6 == _MONO))


def _resynchronise(file: BinaryIO, position: int) -> int | None:
    """The first run of valid frames in the next `_SEARCH_BYTES`."""
    for offset, byte in enumerate(read_at(file, position, _SEARCH_BYTES)):
        if byte == 0xFF and starts_at(file, position + offset):
            return position + offset
    return None


def _frames(file: BinaryIO, audio: range) -> Iterator[_Frame]:
    position = audio.start
    while position < audio.stop:
        found = _resynchronise(file, position)
        position = position + _SEARCH_BYTES if found is None else found
        while found is not None and (frame := _frame_at(file, position)):
            if frame.end > audio.stop:
                return
            yield frame
            position = frame.end


def _xing_count(file: BinaryIO, frame: _Frame) -> int | None:
    """The count of frames in a Xing header: 0 if it is left out, None if this frame is audio."""
    head = read_at(file, frame.start, _XING_BYTES)
    for name in b"Xing", b"Info":
        if fields := head.partition(name)[2]:
            has_count = int.from_bytes(fields[:4]) & 1
            return int.from_bytes(fields[4:8]) if has_count else 0
    return None
