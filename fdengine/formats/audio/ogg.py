"""Ogg files whose pages libsndfile would misread (RFC 3533; for Opus, RFC 7845).

It takes Opus's granule positions for counts of samples from zero. In a stream that was copied out
of WebM or saved from a broadcast they start later and may jitter, and it then leaves the pre-skip
in and cuts the end off. So we count the samples in the packets, and renumber the pages.
"""

import io
import struct
import zlib
from collections.abc import Iterator
from typing import BinaryIO

from fdengine.formats.audio import damage
from fdengine.formats.audio.spliced import Repair, patched
from fdengine.formats.metadata import ogg_pages
from fdengine.formats.metadata.chunks import read_at
from fdengine.formats.metadata.ogg_pages import Page

_HEADER_PACKETS = 2
# Samples at 48 kHz in one Opus frame, for each configuration (RFC 6716, table 2).
_FRAME_SAMPLES = (480, 960, 1920, 2880) * 3 + (480, 960) * 2 + (120, 240, 480, 960) * 4
_BITS_REVERSED = bytes(int(f"{byte:08b}"[::-1], 2) for byte in range(256))
_MAX_PAGE_BYTES = 2**16


def repair(file: BinaryIO) -> Repair:
    length = file.seek(0, io.SEEK_END)
    first = next(ogg_pages.walk(file), None)
    if first is None:
        return Repair()
    patches = list(_renumbered(file)) if first.body.startswith(b"OpusHead") else []
    warning = damage.JOINED if (_last_page(file) or first).serial != first.serial else ""
    return Repair(patched(length, patches) if patches else (), warning)


def is_cut_off(file: BinaryIO) -> bool:
    last = _last_page(file)
    return last is None or len(last.body) < sum(last.lacing)


def _last_page(file: BinaryIO) -> Page | None:
    end = read_at(file, max(0, file.seek(0, io.SEEK_END) - _MAX_PAGE_BYTES), _MAX_PAGE_BYTES)
    return next(ogg_pages.walk(io.BytesIO(end), max(0, end.rfind(ogg_pages.MAGIC))), None)


def _renumbered(file: BinaryIO) -> Iterator[tuple[int, bytes]]:
    """The position and new header of each page whose granule position is wrong."""
    previous: Page | None = None
    packets = total = last_stated = 0
    packet = b""  # the first bytes of the current packet
    for page in ogg_pages.walk(file):
        if previous and page.serial != previous.serial:
            continue
        if previous and total and page.sequence != previous.sequence + 1:
            return  # pages are missing, and the stated length must show it
        previous, before, offset = page, total, 0
        for size in page.lacing:
            packet = packet or page.body[offset : offset + min(size, 2)]
            offset += size
            if size < ogg_pages.FULL_SEGMENT:
                packets += 1
                total += _samples(packet) if packets > _HEADER_PACKETS else 0
                packet = b""
        if total > before:
            granule = total
            if page.is_last and page.granule > last_stated:  # it may trim the encoder's padding
                granule = min(total, before + page.granule - last_stated)
            if granule != page.granule:
                if _header(page, page.granule) != page.header:
                    return  # a new checksum would hide the damage
                yield page.start, _header(page, granule)
            last_stated = page.granule
        if page.is_last:
            return


def _samples(packet: bytes) -> int:
    """The duration of a packet, from its first two bytes (RFC 6716, section 3.1)."""
    if not packet:
        return 0
    frames = (1, 2, 2, packet[-1] & 0x3F)[packet[0] & 3]
    return frames * _FRAME_SAMPLES[packet[0] >> 3]


def _header(page: Page, granule: int) -> bytes:
    """The page's header with this granule position, and the checksum to match."""
    header = bytearray(page.header)
    struct.pack_into("<qIII", header, 6, granule, page.serial, page.sequence, 0)
    # Ogg's CRC is zlib's with the bits in the other order, and without the inversions.
    mirrored = (header + page.lacing + page.body).translate(_BITS_REVERSED)
    checksum = zlib.crc32(mirrored, 0xFFFF_FFFF) ^ 0xFFFF_FFFF
    header[22:26] = checksum.to_bytes(4).translate(_BITS_REVERSED)
    return bytes(header)
