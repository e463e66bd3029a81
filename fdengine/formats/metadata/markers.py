"""Metadata that counts frames must move when the sound is resampled or shifted."""

import io
import re
import struct
from collections.abc import Callable
from dataclasses import dataclass, replace

from fdengine.formats.metadata import chunks
from fdengine.formats.metadata.model import Chunk, Metadata

# Offsets and sizes within chunks, in bytes.
_CUE_POINT_BYTES, _CUE_POSITION, _CUE_SAMPLE_OFFSET = 24, 4, 20
_SMPL_PERIOD, _SMPL_LOOP_COUNT, _SMPL_LOOPS = 8, 28, 36
_LOOP_BYTES, _LOOP_START, _LOOP_END = 24, 8, 12
_SEGMENT_BYTES = 12
_LENGTH_AFTER_NAME = 4  # in a playlist's segment and in a labelled region
_BEXT_TIME_REFERENCE = 338
_NANOSECONDS = 1e9

# These count frames too, in ways that we do not follow. Left alone, they would be wrong.
_IMMOVABLE = {b"cue sheet", b"r64m"}


@dataclass(frozen=True)
class _TimeMap:
    """Frame n of the input is frame `n * scale + shift` of the output."""

    scale: float
    shift: float
    sample_rate: float | None

    def position(self, frame: int) -> int:
        return max(0, round(frame * self.scale + self.shift))

    def last_frame(self, frame: int) -> int:
        """The end of a loop is included in it, so what scales is the frame after."""
        return max(0, self.position(frame + 1) - 1)

    def length(self, frames: int) -> int:
        return round(frames * self.scale)

    def start_time(self, frames_since_midnight: int) -> int:
        """The clock at frame 0. A sound that moves later in its file began earlier."""
        return max(0, round(frames_since_midnight * self.scale - self.shift))

    def rate(self, old: int) -> int:
        return old if self.sample_rate is None else round(self.sample_rate)


def moved(
    metadata: Metadata, *, scale: float = 1.0, shift: float = 0.0, sample_rate: float | None = None
) -> Metadata:
    """The metadata of a sound whose frame n is now at `n * scale + shift`.

    Give `sample_rate` if the file's rate changes too. A marker before the start stays at 0.
    """
    if (scale, shift) == (1, 0):
        return metadata
    time_map = _TimeMap(scale, shift, sample_rate)
    kept, lost = [], list(metadata.lost)
    for chunk in metadata.chunks:
        if (changed := _move_chunk(chunk, time_map)) is None:
            lost.append(chunk.label)
        else:
            kept.append(changed)
    tags = _move_tags(metadata.tags, time_map)
    return replace(metadata, tags=tags, chunks=tuple(kept), lost=tuple(lost))


def _move_chunk(chunk: Chunk, time_map: _TimeMap) -> Chunk | None:
    """None if the chunk cannot be updated: it is cut short, or a number outgrows its field."""
    if chunk.name in _IMMOVABLE:
        return None
    if chunk.name not in _MOVERS:
        return chunk
    body = bytearray(chunk.body)
    try:
        _MOVERS[chunk.name](body, time_map)
    except (struct.error, IndexError):
        return None
    return chunk._replace(body=bytes(body))


def _change(body: bytearray, offset: int, change: Callable[[int], int], field: str = "<I") -> None:
    struct.pack_into(field, body, offset, change(*struct.unpack_from(field, body, offset)))


def _records(body: bytearray, count_offset: int, start: int, size: int) -> range:
    return range(start, start + size * struct.unpack_from("<I", body, count_offset)[0], size)


def _cue(body: bytearray, time_map: _TimeMap) -> None:
    for point in _records(body, 0, 4, _CUE_POINT_BYTES):
        # Programs fill in one of the two fields or both; the unused one must stay 0.
        fields = [point + _CUE_POSITION, point + _CUE_SAMPLE_OFFSET]
        used = [field for field in fields if any(body[field : field + 4])]
        for field in used or fields:
            _change(body, field, time_map.position)


def _sampler(body: bytearray, time_map: _TimeMap) -> None:
    if time_map.sample_rate is not None:
        struct.pack_into("<I", body, _SMPL_PERIOD, round(_NANOSECONDS / time_map.sample_rate))
    for loop in _records(body, _SMPL_LOOP_COUNT, _SMPL_LOOPS, _LOOP_BYTES):
        _change(body, loop + _LOOP_START, time_map.position)
        _change(body, loop + _LOOP_END, time_map.last_frame)


def _playlist(body: bytearray, time_map: _TimeMap) -> None:
    for segment in _records(body, 0, 4, _SEGMENT_BYTES):
        _change(body, segment + _LENGTH_AFTER_NAME, time_map.length)


def _regions(body: bytearray, time_map: _TimeMap) -> None:
    if body.startswith(b"adtl"):
        for span in chunks.walk(io.BytesIO(body), 4, len(body)):
            if span.name == b"ltxt" and span.size >= _LENGTH_AFTER_NAME + 4:
                _change(body, span.start + _LENGTH_AFTER_NAME, time_map.length)


def _broadcast(body: bytearray, time_map: _TimeMap) -> None:
    _change(body, _BEXT_TIME_REFERENCE, time_map.start_time, "<Q")


def _aiff_markers(body: bytearray, time_map: _TimeMap) -> None:
    """Each is an id of two bytes, a position of four, and a counted name padded to even."""
    marker = 2
    for _ in range(struct.unpack_from(">H", body)[0]):
        _change(body, marker + 2, time_map.position, ">I")
        name_bytes = 1 + body[marker + 6]
        marker += 6 + name_bytes + name_bytes % 2


def _ixml(body: bytearray, time_map: _TimeMap) -> None:
    """Edited as text, so that all else stays as the recorder wrote it."""
    text = bytes(body)
    for name, change in (
        (b"FILE_SAMPLE_RATE", time_map.rate),
        (b"TIMESTAMP_SAMPLE_RATE", time_map.rate),
        (b"SYNC_POINT_EVENT_DURATION", time_map.length),
    ):
        text = _change_numbers(text, b"<%s>" % name, change)
    for high, low in (
        (b"TIMESTAMP_SAMPLES_SINCE_MIDNIGHT_HI", b"TIMESTAMP_SAMPLES_SINCE_MIDNIGHT_LO"),
        (b"BWF_TIME_REFERENCE_HIGH", b"BWF_TIME_REFERENCE_LOW"),
    ):
        text = _change_halves(text, high, low, time_map.start_time)
    points = text.split(b"<SYNC_POINT>")
    for index, point in enumerate(points):
        move = time_map.length if b">ABSOLUTE<" in point else time_map.position
        points[index] = _change_halves(point, b"SYNC_POINT_HIGH", b"SYNC_POINT_LOW", move)
    body[:] = b"<SYNC_POINT>".join(points)


def _guano(body: bytearray, time_map: _TimeMap) -> None:
    """Its rate is that of the ultrasound, which differs from a time-expanded file's own."""
    if time_map.sample_rate is not None:
        body[:] = _change_numbers(bytes(body), b"\nSamplerate:", time_map.length)


def _number_after(label: bytes) -> re.Pattern[bytes]:
    return re.compile(rb"(%s\s*)(\d{1,20})" % label)


def _change_numbers(text: bytes, label: bytes, change: Callable[[int], int]) -> bytes:
    return _number_after(label).sub(lambda found: b"%s%d" % (found[1], change(int(found[2]))), text)


def _change_halves(text: bytes, high: bytes, low: bytes, change: Callable[[int], int]) -> bytes:
    """A 64-bit number that is written as two elements."""
    labels = b"<%s>" % high, b"<%s>" % low
    old_high, old_low = (_number_after(label).search(text) for label in labels)
    if not old_low:
        return text
    old = int(old_low[2]) + (int(old_high[2]) << 32 if old_high else 0)
    new_high, new_low = divmod(change(old), 2**32)
    text = _change_numbers(text, labels[0], lambda _: new_high)
    return _change_numbers(text, labels[1], lambda _: new_low)


_MOVERS: dict[bytes, Callable[[bytearray, _TimeMap], None]] = {
    b"cue ": _cue,
    b"smpl": _sampler,
    b"plst": _playlist,
    b"LIST": _regions,
    b"bext": _broadcast,
    b"iXML": _ixml,
    b"guan": _guano,
    b"MARK": _aiff_markers,
}


def _move_tags(tags: dict[str, list[str]], time_map: _TimeMap) -> dict[str, list[str]]:
    """Games loop FLAC and Ogg by these tags, and FFmpeg stores the time of a bext in one."""
    changes = {
        "loopstart": time_map.position,
        "loopend": time_map.position,
        "looplength": time_map.length,
        "time_reference": time_map.start_time,
    }
    return {
        name: [
            str(changes[name](int(text)))
            if name in changes and re.fullmatch("[0-9]{1,20}", text)
            else text
            for text in texts
        ]
        for name, texts in tags.items()
    }
