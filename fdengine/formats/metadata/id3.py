"""The ID3v2 tag in front of an MP3 file, in versions 2.2 to 2.4."""

import re
from collections.abc import Iterator
from typing import BinaryIO, NamedTuple

from fdengine.formats.metadata.chunks import read_at
from fdengine.formats.metadata.model import MAX_CHUNKS

FRAMES = {
    "title": b"TIT2",
    "artist": b"TPE1",
    "album": b"TALB",
    "tracknumber": b"TRCK",
    "genre": b"TCON",
    "date": b"TDRC",
    "comment": b"COMM",
}
_TAGS = {frame: tag for tag, frame in FRAMES.items()} | {
    b"TYER": "date",
    b"TSSE": "software",
    b"TCOP": "copyright",
    b"TCOM": "composer",
    b"TPE2": "albumartist",
    b"TPOS": "discnumber",
    b"TBPM": "bpm",
}
_VERSION_2_NAMES = {
    b"TT2": b"TIT2",
    b"TP1": b"TPE1",
    b"TAL": b"TALB",
    b"TRK": b"TRCK",
    b"TCO": b"TCON",
    b"TYE": b"TYER",
    b"COM": b"COMM",
    b"TSS": b"TSSE",
    b"PIC": b"APIC",
    b"TLE": b"TLEN",
}
# The length and seek tables of the old stream. Players would trim or seek wrongly by them.
_STALE_FRAMES, _STALE_COMMENT = {b"TLEN", b"TSIZ", b"MLLT", b"ASPI"}, "iTunSMPB"
# These hold times in milliseconds, which a stretch would make wrong.
_TIMED_FRAMES = b"CHAP", b"CTOC", b"SYLT", b"ETCO", b"SYTC"
TIMED_NAMES = [f"the tag {name.decode()}" for name in _TIMED_FRAMES]
HEADER_BYTES = 10
_UNSYNCHRONISED, _EXTENDED_HEADER, _FOOTER = 0x80, 0x40, 0x10  # flags of the tag
_FRAME_UNSYNCHRONISED, _FRAME_HAS_LENGTH = 2, 1  # flags of a frame, in version 2.4
_ENCODINGS = {b"\0": "latin-1", b"\1": "utf-16", b"\2": "utf-16-be", b"\3": "utf-8"}
_UTF8 = b"\3"


class Tag(NamedTuple):
    texts: dict[str, list[str]]  # by the names of `Metadata.tags`
    others: list[str]  # what else it holds, as a warning names it
    raw: bytes  # the tag for a new MP3 file: all of it but the stale frames


class _Frame(NamedTuple):
    name: bytes
    body: bytes  # empty if it is compressed or encrypted
    raw: bytes


def tag_size(header: bytes, magic: bytes = b"ID3") -> int:
    """The size of the whole tag that has this header or footer, or 0 if it is neither."""
    if len(header) < HEADER_BYTES or not header.startswith(magic):
        return 0
    has_footer = header[3] >= 4 and header[5] & _FOOTER
    return HEADER_BYTES * (2 if has_footer else 1) + _from_syncsafe(header[6:HEADER_BYTES])


def tag_end(file: BinaryIO) -> int:
    """Where the tags at the start end. Some taggers put a new one in front of the old."""
    end = 0
    while size := tag_size(read_at(file, end, HEADER_BYTES)):
        end += size
    return end


def parse(raw: bytes) -> Tag:
    """Parse the first tag in `raw`, and keep any others as they are."""
    size = tag_size(raw)
    texts: dict[str, list[str]] = {}
    others = ["a second ID3 tag"] if len(raw) > size else []
    frames, kept = list(_frames(raw[:size])) if size else [], []
    for frame in frames:
        name, values = _text(frame)
        if frame.name in _STALE_FRAMES or name == _STALE_COMMENT:
            continue
        kept.append(frame.raw)
        if name:
            texts.setdefault(name.lower(), []).extend(filter(None, values))
        else:
            others.append("pictures" if frame.name == b"APIC" else f"the tag {frame.name.decode()}")
    if len(kept) < len(frames):
        raw = _with_frames(raw, kept)
    return Tag({name: values for name, values in texts.items() if values}, others, raw)


def retimed(raw: bytes, bpm: str) -> bytes:
    """The tag of a stretched sound: no chapters or other times, and this tempo, if any."""
    kept = []
    for frame in _frames(raw[: tag_size(raw)]):
        if frame.name == b"TBPM" and bpm:
            body = b"\0" + bpm.encode("latin-1", "replace")[:100]  # so every version's size agrees
            kept.append(frame.name + len(body).to_bytes(4) + bytes(2) + body)
        elif frame.name not in (b"TBPM", *_TIMED_FRAMES):
            kept.append(frame.raw)
    return _with_frames(raw, kept)


def pack(texts: dict[str, str]) -> bytes:
    """An ID3v2.4 tag. libsndfile's own would label UTF-8 as Latin-1."""
    frames = b""
    for tag, text in texts.items():
        unknown_language = b"XXX\0" if tag == "comment" else b""
        body = _UTF8 + unknown_language + text.encode()
        frames += FRAMES[tag] + _to_syncsafe(len(body)) + bytes(2) + body
    return _tag(frames, version=4, flags=0)


def _with_frames(raw: bytes, frames: list[bytes]) -> bytes:
    version = raw[3]
    flags = raw[5] & _UNSYNCHRONISED if version >= 4 else 0  # before 2.4, `_frames` has undone it
    return _tag(b"".join(frames), version, flags) + raw[tag_size(raw) :]


def _tag(frames: bytes, version: int, flags: int) -> bytes:
    header = b"ID3" + bytes([version, 0, flags]) + _to_syncsafe(len(frames))
    return header + frames if frames else b""


def _frames(tag: bytes) -> Iterator[_Frame]:
    version, flags, body = tag[3], tag[5], tag[HEADER_BYTES:]
    if flags & _UNSYNCHRONISED and version < 4:
        body = body.replace(b"\xff\0", b"\xff")
    size_of = _from_syncsafe if version >= 4 else int.from_bytes
    position = 0
    if flags & _EXTENDED_HEADER:
        position = size_of(body[:4]) + (4 if version < 4 else 0)
    field_bytes, header_bytes = (3, 6) if version < 3 else (4, HEADER_BYTES)
    for _ in range(MAX_CHUNKS):
        header = body[position : position + header_bytes]
        name = header[:field_bytes]
        if len(header) < header_bytes or not name.isalnum():
            return
        end = position + header_bytes + size_of(header[field_bytes : 2 * field_bytes])
        content = body[position + header_bytes : end]
        coding = header[-1] if version >= 3 else 0
        if version >= 4:
            if coding & _FRAME_UNSYNCHRONISED or flags & _UNSYNCHRONISED:
                content = content.replace(b"\xff\0", b"\xff")
            content = content[4:] if coding & _FRAME_HAS_LENGTH else content
            coding &= ~(_FRAME_UNSYNCHRONISED | _FRAME_HAS_LENGTH)
        name = _VERSION_2_NAMES.get(name, name)
        yield _Frame(name, b"" if coding else content, body[position:end])
        position = end


def _text(frame: _Frame) -> tuple[str, list[str]]:
    """The name and values of a text frame that other containers can hold. Else the name is ""."""
    encoding = _ENCODINGS.get(frame.body[:1])
    if not encoding or frame.name not in (*_TAGS, b"TXXX"):
        return "", []
    text = frame.body[4 if frame.name == b"COMM" else 1 :]  # a comment starts with its language
    values = text.decode(encoding, "replace").replace("\ufeff", "").split("\0")
    if frame.name not in (b"COMM", b"TXXX"):
        return _TAGS[frame.name], values
    description = values[0] or _TAGS.get(frame.name, "")
    is_valid_name = re.fullmatch("[ -<>-}]+", description)  # as FLAC has it: ASCII without "="
    return description if is_valid_name else "", values[1:]


def _from_syncsafe(raw: bytes) -> int:
    return sum(byte << 7 * place for place, byte in enumerate(reversed(raw)))


def _to_syncsafe(size: int) -> bytes:
    return bytes(size >> 7 * place & 0x7F for place in (3, 2, 1, 0))
