"""The tags that follow the audio of an MP3 file, and that taggers append to other files too."""

import io
import re
import struct
from typing import BinaryIO, NamedTuple

from fdengine.formats.metadata import id3
from fdengine.formats.metadata.chunks import read_at

ID3V1 = "the ID3v1 tag"
_ID3V1_BYTES, _ID3V1_TEXT_BYTES = 128, 93  # all of it, and up to the end of the album's name
_CONTROL_CODE = re.compile(rb"[\x01-\x08\x0e-\x1a]")  # tells samples that spell "TAG" from a tag
_APE_FOOTER = struct.Struct("<8s4xI4xI8x")  # its name, the size without any header, and flags
_APE_HAS_HEADER = 1 << 31
_LYRICS_END = b"LYRICS200"  # after six digits that give the size of all before them


class Trailers(NamedTuple):
    start: int  # of the first, or the file's length if there is none
    names: tuple[str, ...]


def find(file: BinaryIO) -> Trailers:
    start = file.seek(0, io.SEEK_END)
    names: list[str] = []
    while len(names) < 4:  # one of each kind
        name, size = _last_tag(
            read_at(file, max(0, start - _ID3V1_BYTES), min(start, _ID3V1_BYTES))
        )
        if not 0 < size < start:
            break
        start -= size
        names.append(name)
    return Trailers(start, tuple(names))


def _last_tag(end: bytes) -> tuple[str, int]:
    """The name and size of the tag that ends with these bytes. The size is 0 if there is none."""
    if len(end) < _ID3V1_BYTES:
        return "", 0
    magic, size, flags = _APE_FOOTER.unpack(end[-_APE_FOOTER.size :])
    if magic == b"APETAGEX":
        return "the APEv2 tag", size + _APE_FOOTER.size * bool(flags & _APE_HAS_HEADER)
    if end.endswith(_LYRICS_END) and (digits := end.removesuffix(_LYRICS_END)[-6:]).isdigit():
        return "the Lyrics3 tag", int(digits) + len(digits) + len(_LYRICS_END)
    if end.startswith(b"TAG") and not _CONTROL_CODE.search(end[:_ID3V1_TEXT_BYTES]):
        return ID3V1, _ID3V1_BYTES
    return "ID3 tags", id3.tag_size(end[-id3.HEADER_BYTES :], magic=b"3DI")
