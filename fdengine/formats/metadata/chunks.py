"""The chunks of WAV, AIFF and their kin: four letters, a size, a body, and padding."""

import re
import struct
from collections.abc import Collection, Iterable, Iterator
from typing import BinaryIO, NamedTuple

from fdengine.formats.metadata.model import MAX_CHUNKS, MAX_METADATA_BYTES, Chunk

HEADER_BYTES = 8
FORM_BYTES = 12  # "RIFF", the size of the rest, "WAVE"
MAX_SIZE = 0xFFFF_FFFF
_NAME = re.compile(rb"[!-~][ -~]{3}")


class Span(NamedTuple):
    """Where a chunk's body lies in its file."""

    name: bytes
    start: int
    size: int

    @property
    def end(self) -> int:
        return self.start + self.size


def read_at(file: BinaryIO, position: int, size: int) -> bytes:
    file.seek(position)
    return file.read(size)


def _span_at(file: BinaryIO, position: int, order: str) -> Span | None:
    header = read_at(file, position, HEADER_BYTES)
    if len(header) < HEADER_BYTES or not _NAME.match(header):
        return None
    return Span(header[:4], position + HEADER_BYTES, struct.unpack(order + "I", header[4:])[0])


def walk(
    file: BinaryIO, position: int, end: int, order: str = "<", *, padded: bool = False
) -> Iterator[Span]:
    """The chunks from `position` on, until a header is invalid. The last may pass `end`.

    `order` is the byte order, as `struct` spells it. `padded` says that an odd size came before.
    """
    for _ in range(MAX_CHUNKS):
        if position >= end:
            return
        # Many programs forget the padding, so look on both sides of it, for a chunk that fits.
        starts = (position + 1, position) if padded else (position,)
        spans = [span for start in starts if (span := _span_at(file, start, order))]
        if not spans:
            return
        span = min(spans, key=lambda each: each.end > end)
        yield span
        position, padded = span.end, span.size % 2 == 1


def walk_caf(file: BinaryIO, length: int) -> Iterator[Span]:
    """As `walk`, for a CAF file, whose sizes have 64 bits and no padding."""
    position, header = 8, struct.Struct(">4sQ")
    for _ in range(MAX_CHUNKS):
        if position + header.size > length:
            return
        name, size = header.unpack(read_at(file, position, header.size))
        if not _NAME.match(name):
            return
        yield Span(name, position + header.size, size)
        position += header.size + size


def walk_wave64(file: BinaryIO, length: int) -> Iterator[Span]:
    """As `walk`, for a Wave64 file. A name is the start of a GUID, and need not be text."""
    position, header = 40, struct.Struct("<4s12xQ")
    for _ in range(MAX_CHUNKS):
        if position + header.size > length:
            return
        name, size = header.unpack(read_at(file, position, header.size))
        if size < header.size and name != b"data":  # a size counts the header too
            return
        yield Span(name, position + header.size, max(0, size - header.size))
        position += max(size + -size % 8, header.size)


def load(
    file: BinaryIO, spans: Iterable[Span], audio_start: int, skip: Collection[bytes]
) -> tuple[list[Chunk], list[str]]:
    """Read chunks into memory. Also return the names of those that there is no room for."""
    chunks, lost, room = [], [], MAX_METADATA_BYTES
    for span in spans:
        if span.name in skip:
            continue
        if span.size > room:
            lost.append(f"{span.name.decode().strip()} (too large)")
            continue
        room -= span.size
        body = read_at(file, span.start, span.size)
        chunks.append(Chunk(span.name, body, after_audio=span.start > audio_start))
    return chunks, lost


def pack(chunks: Iterable[Chunk], order: str = "<") -> bytes:
    return b"".join(
        struct.pack(order + "4sI", name, len(body)) + body + bytes(len(body) % 2)
        for name, body, _ in chunks
    )
