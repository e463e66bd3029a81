"""The metadata of files other than WAV. libsndfile shows ten tags, and hides that there is more."""

import io
import itertools
from collections.abc import Iterator
from dataclasses import replace
from typing import BinaryIO

from fdengine.formats.metadata import chunks, flac_blocks, id3, ogg_pages, trailers
from fdengine.formats.metadata.chunks import read_at
from fdengine.formats.metadata.model import (
    MAX_CHUNKS,
    MAX_METADATA_BYTES,
    USUAL_SPEAKERS,
    Chunk,
    Metadata,
    decode_text,
)

# The FLAC blocks that are still valid after an effect, under the names that messages use.
FLAC_CHUNKS = {
    flac_blocks.APPLICATION: b"application data",
    flac_blocks.CUESHEET: b"cue sheet",
    flac_blocks.PICTURE: b"pictures",
}
AIFF_TAGS = {b"NAME": "title", b"AUTH": "artist", b"(c) ": "copyright", b"ANNO": "comment"}
_AIFF_STRUCTURE = {b"COMM", b"SSND", b"FVER", b"PEAK", b"FLLR"}
_CAF_STRUCTURE = {b"desc", b"data", b"free", b"pakt", b"kuki", b"peak", b"info"}
_W64_STRUCTURE = {b"fmt ", b"fact", b"data", b"junk", b"levl"}


def read_metadata(file: BinaryIO, kind: str, channels: int, tags: dict[str, str]) -> Metadata:
    """`kind` and `tags` are what libsndfile made of the file."""
    known = Metadata(tags={name: [text] for name, text in tags.items() if text})
    if kind == "MP3":
        return _mp3(file, known.tags)
    found = _in_container(file, kind, channels, known)
    return replace(found, lost=found.lost + trailers.find(file).names)


def _in_container(file: BinaryIO, kind: str, channels: int, known: Metadata) -> Metadata:
    length = file.seek(0, io.SEEK_END)
    match kind:
        case "FLAC":
            return _flac(file, channels)
        case "OGG":
            speakers = USUAL_SPEAKERS.get(channels) if channels > 2 else None
            return Metadata(tags=_ogg_comments(file) or known.tags, speakers=speakers)
        case "AIFF":
            return _aiff(file, length)
        case "WAV" | "WAVEX":  # only an ID3 tag in front keeps one from our own parser
            return replace(known, lost=("ID3 tags and the WAV chunks behind them",))
        case "CAF":
            return replace(known, lost=tuple(_caf_extras(file, length, channels)))
        case "W64":
            return replace(known, lost=tuple(_w64_extras(file, length, channels)))
    return known


def _mp3(file: BinaryIO, known: dict[str, list[str]]) -> Metadata:
    """The tags at both ends are kept whole, as chunks, for an output that is MP3 too."""
    audio_start, trailing = id3.tag_end(file), trailers.find(file)
    if audio_start + file.seek(0, io.SEEK_END) - trailing.start > MAX_METADATA_BYTES:
        return Metadata(tags=known, lost=("ID3 or APEv2 tags (too large)",))
    tag = id3.parse(read_at(file, 0, audio_start))
    after = read_at(file, trailing.start, MAX_METADATA_BYTES)
    tags = known | tag.texts  # libsndfile adds what ID3v1 holds
    if "comment" not in tag.texts and audio_start and not after:
        tags.pop("comment", None)  # it takes any comment, even one of iTunes' private ones
    kept = Chunk(b"ID3", tag.raw), Chunk(b"TAG", after, after_audio=True)
    others = (*tag.others, *(name for name in trailing.names if name != trailers.ID3V1))
    return Metadata("MP3", tags, tuple(each for each in kept if each.body), chunk_contents=others)


def _flac(file: BinaryIO, channels: int) -> Metadata:
    stream_start = id3.tag_end(file)
    tags, kept, lost = {}, [], ["ID3 tags"] if stream_start else []
    stream_start += max(0, read_at(file, stream_start, 64).find(flac_blocks.MAGIC))  # past zeros
    for kind, start, size in flac_blocks.walk(file, stream_start):
        if kind == flac_blocks.COMMENTS:
            tags = flac_blocks.parse_comments(read_at(file, start, size))
        elif kind in FLAC_CHUNKS and start + size > MAX_METADATA_BYTES:
            lost.append(f"{FLAC_CHUNKS[kind].decode()} (too large)")
        elif kind in FLAC_CHUNKS:
            kept.append(Chunk(FLAC_CHUNKS[kind], read_at(file, start, size)))
    try:
        speakers: int | None = int(tags.pop(flac_blocks.SPEAKERS_TAG)[0], 16) % 2**32
    except (KeyError, ValueError):
        speakers = USUAL_SPEAKERS[channels] if channels > 2 else None
    return Metadata("FLAC", tags, tuple(kept), tuple(lost), speakers)


def _ogg_comments(file: BinaryIO) -> dict[str, list[str]]:
    """The comments are the second packet, which starts on the second page."""
    packet = bytearray()
    for page in itertools.islice(ogg_pages.walk(file), 1, MAX_CHUNKS):
        packet += page.body
        if min(page.lacing, default=0) < ogg_pages.FULL_SEGMENT or len(packet) > MAX_METADATA_BYTES:
            break
    for magic in b"\x03vorbis", b"OpusTags":
        if packet.startswith(magic):
            return flac_blocks.parse_comments(bytes(packet[len(magic) :]))
    return {}


def _aiff(file: BinaryIO, length: int) -> Metadata:
    spans = []
    for span in chunks.walk(file, chunks.FORM_BYTES, length, ">"):
        if span.end > length or (span.name, span.size) == (b"SSND", 0):
            break  # cut off, or from a pipe: the rest is audio
        spans.append(span)
    found, lost = chunks.load(file, spans, 0, _AIFF_STRUCTURE)
    tags: dict[str, list[str]] = {}
    for chunk in found:
        if chunk.name in AIFF_TAGS and (text := decode_text(chunk.body)):
            tags.setdefault(AIFF_TAGS[chunk.name], []).append(text)
    others = tuple(chunk for chunk in found if chunk.name not in AIFF_TAGS)
    return Metadata("AIFF", tags, others, tuple(lost))


def _caf_extras(file: BinaryIO, length: int, channels: int) -> Iterator[str]:
    for span in chunks.walk_caf(file, length):
        if span.name == b"chan":
            yield from ["the speaker layout"] * (channels > 2)
        elif span.name not in _CAF_STRUCTURE and span.end <= length:
            yield decode_text(span.name)


def _w64_extras(file: BinaryIO, length: int, channels: int) -> Iterator[str]:
    for span in chunks.walk_wave64(file, length):
        if span.name == b"fmt " and channels > 2 and read_at(file, span.start, 2) == b"\xfe\xff":
            yield "the speaker layout"
        elif span.name not in _W64_STRUCTURE and span.end <= length:
            yield span.name.decode() if span.name.isalnum() else "markers or other chunks"
