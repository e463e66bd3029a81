"""FLAC's metadata blocks, and the comments that it shares with Ogg (RFC 9639, section 8)."""

import struct
from collections.abc import Iterable, Iterator
from typing import BinaryIO

from fdengine.formats.metadata.chunks import read_at
from fdengine.formats.metadata.model import MAX_CHUNKS, decode_text

MAGIC = b"fLaC"
STREAMINFO, PADDING, APPLICATION, SEEKTABLE, COMMENTS, CUESHEET, PICTURE = range(7)
BLOCK_HEADER_BYTES = 4
MAX_BLOCK_BYTES = 2**24 - 1
SPEAKERS_TAG = "waveformatextensible_channel_mask"
_LAST_BLOCK = 0x80
_VENDOR = b"fdengine"


def walk(file: BinaryIO, position: int) -> Iterator[tuple[int, int, int]]:
    """The type, start and size of each block of the stream that begins at `position`."""
    position += len(MAGIC)
    for _ in range(MAX_CHUNKS):
        header = read_at(file, position, BLOCK_HEADER_BYTES)
        if len(header) < BLOCK_HEADER_BYTES:
            return
        size = int.from_bytes(header[1:])
        yield header[0] & ~_LAST_BLOCK, position + BLOCK_HEADER_BYTES, size
        if header[0] & _LAST_BLOCK:
            return
        position += BLOCK_HEADER_BYTES + size


def pack(blocks: Iterable[tuple[int, bytes]]) -> bytes:
    return b"".join(bytes([kind]) + len(body).to_bytes(3) + body for kind, body in blocks)


def final_padding(total_bytes: int) -> bytes:
    return pack([(PADDING | _LAST_BLOCK, bytes(total_bytes - BLOCK_HEADER_BYTES))])


def empty_streaminfo(sample_rate: int, channels: int, bits: int) -> bytes:
    block_frames = 4096
    layout = sample_rate << 44 | (channels - 1) << 41 | (bits - 1) << 36
    return struct.pack(">HH6xQ16x", block_frames, block_frames, layout)


def bits_of(streaminfo: bytes) -> int:
    return (int.from_bytes(streaminfo[12:14]) >> 4 & 31) + 1


def parse_comments(body: bytes) -> dict[str, list[str]]:
    """Tags, from a vendor's name, a count, and so many texts of the form NAME=value."""
    tags: dict[str, list[str]] = {}
    position = 4 + int.from_bytes(body[:4], "little")
    count = int.from_bytes(body[position : position + 4], "little")
    position += 4
    for _ in range(min(count, MAX_CHUNKS)):
        start = position + 4
        position = start + int.from_bytes(body[position:start], "little")
        name, _, value = decode_text(body[start:position]).partition("=")
        if name and value:
            name = name.lower()
            tags.setdefault("software" if name == "encoder" else name, []).append(value)
    return tags


def pack_comments(tags: dict[str, list[str]]) -> bytes:
    texts = [
        f"{'ENCODER' if name == 'software' else name.upper()}={value}".encode()
        for name, values in tags.items()
        for value in values
    ]
    vendor = struct.pack("<I", len(_VENDOR)) + _VENDOR + struct.pack("<I", len(texts))
    return vendor + b"".join(struct.pack("<I", len(text)) + text for text in texts)
