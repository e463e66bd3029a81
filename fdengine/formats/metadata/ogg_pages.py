"""The pages of an Ogg file (RFC 3533, section 6)."""

import struct
from collections.abc import Iterator
from typing import BinaryIO, NamedTuple

from fdengine.formats.metadata.chunks import read_at

MAGIC = b"OggS\0"
FULL_SEGMENT = 255  # a shorter segment ends a packet
_HEADER = struct.Struct("<5sBqII4xB")
_END_OF_STREAM = 4


class Page(NamedTuple):
    start: int
    is_last: bool
    granule: int
    serial: int
    sequence: int
    header: bytes
    lacing: bytes  # the size of each segment
    body: bytes


def walk(file: BinaryIO, position: int = 0) -> Iterator[Page]:
    """The pages from `position` on, until a header is invalid. The last may be cut short."""
    while len(header := read_at(file, position, _HEADER.size)) == _HEADER.size:
        magic, flags, granule, serial, sequence, segments = _HEADER.unpack(header)
        if magic != MAGIC:
            return
        lacing = file.read(segments)
        body = file.read(sum(lacing))
        is_last = bool(flags & _END_OF_STREAM)
        yield Page(position, is_last, granule, serial, sequence, header, lacing, body)
        position += _HEADER.size + segments + len(body)
