"""Choose the repair that a file needs before libsndfile can read all of it."""

import io
import re
from typing import BinaryIO

from fdengine.formats.audio import damage, data_size, mp3, ogg, wav_header
from fdengine.formats.audio.spliced import Repair, patched
from fdengine.formats.metadata import flac_blocks, id3, trailers
from fdengine.formats.metadata.chunks import MAX_SIZE, read_at

_HEAD_BYTES = 64
_MPEG_IN_WAV = re.compile(rb"RIFF....WAVEfmt ....[\x50\x55]\x00", re.DOTALL)
_READ_AHEAD_BYTES = 2**13  # a decoder may have read this much that it has not used, or vice versa
_FLAC_START = re.compile(rb"fLaC[\x00\x80]\x00\x00\x22")


def choose(file: BinaryIO, header: wav_header.Header | None, name: str) -> Repair:
    if header:
        return _wav(file, header)
    start, end = id3.tag_end(file), trailers.find(file).start
    head = read_at(file, start, _HEAD_BYTES)
    if head.startswith(b"OggS"):
        return ogg.repair(file)
    if head.lstrip(b"\0").startswith(flac_blocks.MAGIC):
        # A recording that version 0.1 never finished begins with zeros.
        stream = range(start + head.index(flac_blocks.MAGIC), end)
        is_bare = len(stream) == file.seek(0, io.SEEK_END)
        return Repair(() if is_bare else [stream])
    if head.startswith((b"FORM", b"caff", b"riff", b".snd")):
        return data_size.repair(file)
    may_follow_junk = (start or name.lower().endswith(".mp3")) and not head.startswith(b"RIFF")
    is_mpeg = mp3.starts_at(file, start) or (may_follow_junk and mp3.starts_near(file, start))
    if is_mpeg or _MPEG_IN_WAV.match(head):
        return mp3.repair(file, range(start, end))
    return Repair()


def unread_bytes(file: BinaryIO) -> int:
    """How far the file's position is from the end of its audio. The position is kept."""
    position = file.tell()
    end = trailers.find(file).start
    return end - file.seek(position)


def leftover_warning(file: BinaryIO) -> str:
    """What to say of an MP3 or FLAC file that has been decoded up to its stated end."""
    position, first = file.tell(), id3.tag_end(file)
    start = max(first + _HEAD_BYTES, position - _READ_AHEAD_BYTES)
    is_joined = _FLAC_START.search(read_at(file, start, 2 * _READ_AHEAD_BYTES))
    file.seek(position)
    return damage.JOINED if is_joined or unread_bytes(file) > _READ_AHEAD_BYTES else ""


def _wav(file: BinaryIO, header: wav_header.Header) -> Repair:
    end = header.start + header.size
    if header.layout.code in mp3.WAV_CODES:
        return mp3.repair(file, range(header.start, end))
    if header.warning != damage.UNFINISHED:
        return Repair()
    size = min(header.size, MAX_SIZE).to_bytes(4, "big" if header.layout.order == ">" else "little")
    return Repair(patched(end, [(header.start - len(size), size)]))
