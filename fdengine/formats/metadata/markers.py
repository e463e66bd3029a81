"""Metadata that counts frames must move when the sound is resampled, shifted or stretched."""

import io
import re
import struct
from collections.abc import Callable
from dataclasses import replace
from functools import partial

from fdengine.formats.metadata import chunks, id3
from fdengine.formats.metadata.model import Chunk, Metadata
from fdengine.formats.metadata.time_maps import TimeMap, Warp

# Offsets and sizes within chunks, in bytes.
_CUE_POINT_BYTES, _CUE_POSITION, _CUE_SAMPLE_OFFSET = 24, 4, 20
_SMPL_PERIOD, _SMPL_LOOP_COUNT, _SMPL_LOOPS = 8, 28, 36
_LOOP_BYTES, _LOOP_START, _LOOP_END = 24, 8, 12
_SEGMENT_BYTES = 12
_ACID_TEMPO = 20
_BEXT_TIME_REFERENCE = 338
_NANOSECONDS = 1e9
_WHOLE, _DECIMAL = re.compile(r"[0-9]{1,20}$"), re.compile(r"[0-9]{1,20}(\.[0-9]*)?$")

# These count frames too, in ways that we do not follow. Left alone, they would be wrong.
_IMMOVABLE = {b"cue sheet", b"r64m"}


def moved(
    metadata: Metadata, *, scale: float = 1.0, shift: float = 0.0, sample_rate: float | None = None
) -> Metadata:
    """The metadata of a sound whose frame n is now at `n * scale + shift`.

    Give `sample_rate` if the file's rate changes too. A marker before the start stays at 0.
    """
    if (scale, shift) == (1, 0):
        return metadata
    return _move(metadata, TimeMap(scale=scale, shift=shift, sample_rate=sample_rate))


def warped(
    metadata: Metadata, position: Callable[[int], float], *, tempo_ratio: float | None = None
) -> Metadata:
    """The metadata of a stretched sound, whose frame n is now at `position(n)`.

    `tempo_ratio` is the speed, if that is constant. If it is not, a stated tempo is lost.
    """
    cue_frames = {}
    for chunk in metadata.chunks:
        if chunk.name == b"cue ":
            whole = len(chunk.body[4:]) // _CUE_POINT_BYTES * _CUE_POINT_BYTES
            for name, first, second in struct.iter_unpack("<II12xI", chunk.body[4 : 4 + whole]):
                cue_frames[name] = second or first
    return _move(metadata, Warp(curve=position, tempo_ratio=tempo_ratio, cue_frames=cue_frames))


def _move(metadata: Metadata, time_map: TimeMap) -> Metadata:
    kept, lost = [], list(metadata.lost)
    for chunk in metadata.chunks:
        if (changed := _move_chunk(chunk, time_map)) is None:
            lost.append(chunk.label)
        else:
            kept.append(changed)
    tags = _move_tags(metadata.tags, time_map)
    if isinstance(time_map, Warp) and metadata.container == "MP3":
        lost += [name for name in metadata.chunk_contents or () if name in id3.TIMED_NAMES]
    if time_map.tempo_ratio is None and "bpm" in tags:
        del tags["bpm"]
        lost.append("the tag bpm")
    return replace(metadata, tags=tags, chunks=tuple(kept), lost=tuple(lost))


def _move_chunk(chunk: Chunk, time_map: TimeMap) -> Chunk | None:
    """None if the chunk cannot be updated: it is cut short, or a number outgrows its field."""
    if chunk.name in _IMMOVABLE or (chunk.name == b"acid" and time_map.tempo_ratio is None):
        return None
    if chunk.name == b"ID3" and isinstance(time_map, Warp):
        bpm = _move_tags(id3.parse(chunk.body).texts, time_map).get("bpm", [""])[0]
        return chunk._replace(body=id3.retimed(chunk.body, bpm if time_map.tempo_ratio else ""))
    if chunk.name not in _MOVERS:
        return chunk
    body = bytearray(chunk.body)
    try:
        _MOVERS[chunk.name](body, time_map)
    except (struct.error, IndexError, OverflowError):
        return None
    return chunk._replace(body=bytes(body))


def _change(body: bytearray, offset: int, change: Callable[[int], int], field: str = "<I") -> None:
    struct.pack_into(field, body, offset, change(*struct.unpack_from(field, body, offset)))


def _records(body: bytearray, count_offset: int, start: int, size: int) -> range:
    return range(start, start + size * struct.unpack_from("<I", body, count_offset)[0], size)


def _cue(body: bytearray, time_map: TimeMap) -> None:
    for point in _records(body, 0, 4, _CUE_POINT_BYTES):
        # Programs fill in one of the two fields or both; the unused one must stay 0.
        fields = [point + _CUE_POSITION, point + _CUE_SAMPLE_OFFSET]
        used = [field for field in fields if any(body[field : field + 4])]
        for field in used or fields:
            _change(body, field, time_map.position)


def _sampler(body: bytearray, time_map: TimeMap) -> None:
    if time_map.sample_rate is not None:
        struct.pack_into("<I", body, _SMPL_PERIOD, round(_NANOSECONDS / time_map.sample_rate))
    for loop in _records(body, _SMPL_LOOP_COUNT, _SMPL_LOOPS, _LOOP_BYTES):
        _change(body, loop + _LOOP_START, time_map.position)
        _change(body, loop + _LOOP_END, time_map.last_frame)


def _change_length(body: bytearray, offset: int, time_map: TimeMap) -> None:
    """A playlist's segment and a labelled region both begin with a cue point's id and a length."""
    name, length = struct.unpack_from("<II", body, offset)
    start = time_map.cue_frames.get(name, 0)
    struct.pack_into("<II", body, offset, name, time_map.length(length, start))


def _playlist(body: bytearray, time_map: TimeMap) -> None:
    for segment in _records(body, 0, 4, _SEGMENT_BYTES):
        _change_length(body, segment, time_map)


def _regions(body: bytearray, time_map: TimeMap) -> None:
    if body.startswith(b"adtl"):
        for span in chunks.walk(io.BytesIO(body), 4, len(body)):
            if span.name == b"ltxt" and span.size >= 8:
                _change_length(body, span.start, time_map)


def _broadcast(body: bytearray, time_map: TimeMap) -> None:
    _change(body, _BEXT_TIME_REFERENCE, time_map.start_time, "<Q")


def _acid(body: bytearray, time_map: TimeMap) -> None:
    if time_map.tempo_ratio != 1:
        (tempo,) = struct.unpack_from("<f", body, _ACID_TEMPO)
        struct.pack_into("<f", body, _ACID_TEMPO, tempo * time_map.tempo_ratio)


def _aiff_markers(body: bytearray, time_map: TimeMap) -> None:
    """Each is an id of two bytes, a position of four, and a counted name padded to even."""
    marker = 2
    for _ in range(struct.unpack_from(">H", body)[0]):
        _change(body, marker + 2, time_map.position, ">I")
        name_bytes = 1 + body[marker + 6]
        marker += 6 + name_bytes + name_bytes % 2


def _ixml(body: bytearray, time_map: TimeMap) -> None:
    """Edited as text, so that all else stays as the recorder wrote it."""
    text = bytes(body)
    for name, change in (
        (b"FILE_SAMPLE_RATE", time_map.rate),
        (b"TIMESTAMP_SAMPLE_RATE", time_map.rate),
    ):
        text = _change_numbers(text, b"<%s>" % name, change)
    for high, low in (
        (b"TIMESTAMP_SAMPLES_SINCE_MIDNIGHT_HI", b"TIMESTAMP_SAMPLES_SINCE_MIDNIGHT_LO"),
        (b"BWF_TIME_REFERENCE_HIGH", b"BWF_TIME_REFERENCE_LOW"),
    ):
        text = _change_halves(text, high, low, time_map.start_time)
    points = text.split(b"<SYNC_POINT>")
    for index, point in enumerate(points):
        is_time_of_day = b">ABSOLUTE<" in point
        found = None if is_time_of_day else _number_after(b"<SYNC_POINT_LOW>").search(point)
        length = partial(time_map.length, start=int(found[2]) if found else 0)
        point = _change_numbers(point, b"<SYNC_POINT_EVENT_DURATION>", length)
        move = time_map.scaled if is_time_of_day else time_map.position
        points[index] = _change_halves(point, b"SYNC_POINT_HIGH", b"SYNC_POINT_LOW", move)
    body[:] = b"<SYNC_POINT>".join(points)


def _guano(body: bytearray, time_map: TimeMap) -> None:
    """Its rate is that of the ultrasound, which differs from a time-expanded file's own."""
    if time_map.sample_rate is not None:
        body[:] = _change_numbers(bytes(body), b"\nSamplerate:", time_map.scaled)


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


_MOVERS: dict[bytes, Callable[[bytearray, TimeMap], None]] = {
    b"cue ": _cue,
    b"smpl": _sampler,
    b"plst": _playlist,
    b"LIST": _regions,
    b"bext": _broadcast,
    b"iXML": _ixml,
    b"guan": _guano,
    b"acid": _acid,
    b"MARK": _aiff_markers,
}


def _move_tags(tags: dict[str, list[str]], time_map: TimeMap) -> dict[str, list[str]]:
    """Games loop FLAC and Ogg by these tags, and FFmpeg stores the time of a bext in one."""
    loop_start = next((int(text) for text in tags.get("loopstart", ()) if _WHOLE.match(text)), 0)
    changes: dict[str, Callable[[int], int]] = {
        "loopstart": time_map.position,
        "loopend": time_map.position,
        "looplength": partial(time_map.length, start=loop_start),
        "time_reference": time_map.start_time,
    }

    def changed(name: str, text: str) -> str:
        if name == "bpm" and time_map.tempo_ratio not in (None, 1) and _DECIMAL.match(text):
            return f"{float(text) * time_map.tempo_ratio:g}"
        return str(changes[name](int(text))) if name in changes and _WHOLE.match(text) else text

    return {name: [changed(name, text) for text in texts] for name, texts in tags.items()}
