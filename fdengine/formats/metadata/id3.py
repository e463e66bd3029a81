"""The ID3v2 tag in front of an MP3 file."""

from collections.abc import Iterator
from typing import BinaryIO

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
# The frames that libsndfile turns into tags, and the encoder's name for itself.
_UNDERSTOOD = {*FRAMES.values(), b"TYER", b"TSSE"}
_HEADER_BYTES = 10  # of the tag, and of each of its frames
_UTF8 = b"\3"


def _from_syncsafe(raw: bytes) -> int:
    return sum(byte << 7 * place for place, byte in enumerate(reversed(raw)))


def _to_syncsafe(size: int) -> bytes:
    return bytes(size >> 7 * place & 0x7F for place in (3, 2, 1, 0))


def tag_end(file: BinaryIO) -> int:
    header = read_at(file, 0, _HEADER_BYTES)
    return _HEADER_BYTES + _from_syncsafe(header[6:]) if header[:3] == b"ID3" else 0


def extras(file: BinaryIO) -> Iterator[str]:
    """The names of what the tag holds besides the common fields."""
    position, end, version = _HEADER_BYTES, tag_end(file), read_at(file, 3, 1)
    if end and version < b"\3":
        yield "ID3 tags other than the common ones"
        return
    for _ in range(MAX_CHUNKS):
        header = read_at(file, position, _HEADER_BYTES)
        name, size = header[:4], header[4:8]
        if position >= end or not name.isalnum():
            return
        if name not in _UNDERSTOOD:
            yield "pictures" if name == b"APIC" else f"the tag {name.decode()}"
        position += _HEADER_BYTES
        position += _from_syncsafe(size) if version == b"\4" else int.from_bytes(size)


def pack(texts: dict[str, str]) -> bytes:
    """An ID3v2.4 tag. libsndfile's own would label UTF-8 as Latin-1."""
    frames = b""
    for tag, text in texts.items():
        unknown_language = b"XXX\0" if tag == "comment" else b""
        body = _UTF8 + unknown_language + text.encode()
        frames += FRAMES[tag] + _to_syncsafe(len(body)) + bytes(2) + body
    return b"ID3\4\0\0" + _to_syncsafe(len(frames)) + frames if frames else b""
