"""What libsndfile gets wrong about MP3: its ID3v2 tags, and its length."""

import contextlib
import os
import threading
from collections.abc import Iterator
from typing import BinaryIO

from fdengine.files.chunks import read_at
from fdengine.files.metadata import MAX_CHUNKS

ID3_FRAMES = {
    "title": b"TIT2",
    "artist": b"TPE1",
    "album": b"TALB",
    "tracknumber": b"TRCK",
    "genre": b"TCON",
    "date": b"TDRC",
    "comment": b"COMM",
}
# The frames that libsndfile turns into tags, and the encoder's name for itself.
_UNDERSTOOD = {*ID3_FRAMES.values(), b"TYER", b"TSSE"}
_HEADER_BYTES = 10  # of the tag, and of each of its frames
_UTF8 = b"\3"
_FIRST_FRAME_START_BYTES = 48  # a Xing or Info header begins within these


def _from_seven_bits(raw: bytes) -> int:
    return sum(byte << 7 * place for place, byte in enumerate(reversed(raw)))


def _to_seven_bits(size: int) -> bytes:
    return bytes(size >> 7 * place & 0x7F for place in (3, 2, 1, 0))


def id3_end(file: BinaryIO) -> int:
    header = read_at(file, 0, _HEADER_BYTES)
    return _HEADER_BYTES + _from_seven_bits(header[6:]) if header[:3] == b"ID3" else 0


def id3_extras(file: BinaryIO) -> Iterator[str]:
    """The names of what the tag holds besides the common fields."""
    position, end, version = _HEADER_BYTES, id3_end(file), read_at(file, 3, 1)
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
        position += _from_seven_bits(size) if version == b"\4" else int.from_bytes(size)


def id3_tag(texts: dict[str, str]) -> bytes:
    """An ID3v2.4 tag. libsndfile's own would label UTF-8 as Latin-1."""
    frames = b""
    for tag, text in texts.items():
        unknown_language = b"XXX\0" if tag == "comment" else b""
        body = _UTF8 + unknown_language + text.encode()
        frames += ID3_FRAMES[tag] + _to_seven_bits(len(body)) + bytes(2) + body
    return b"ID3\4\0\0" + _to_seven_bits(len(frames)) + frames if frames else b""


def states_length(file: BinaryIO) -> bool:
    start = read_at(file, id3_end(file), _FIRST_FRAME_START_BYTES)
    return b"Xing" in start or b"Info" in start


@contextlib.contextmanager
def as_pipe(file: BinaryIO) -> Iterator[int]:
    """A descriptor, for libsndfile to close, from which the audio comes with no known size.

    Given a file that states no length, libsndfile guesses one from the size and the first
    frame's bit rate, and stops there, even if most of the sound is still to come.
    """
    file.seek(id3_end(file))
    outlet, inlet = os.pipe()

    def feed() -> None:
        # The decoder may close its end first.
        with contextlib.suppress(OSError), os.fdopen(inlet, "wb") as pipe:
            while piece := file.read(2**16):
                pipe.write(piece)

    feeder = threading.Thread(target=feed, name="fdengine-mp3", daemon=True)
    feeder.start()
    try:
        yield outlet
    finally:
        feeder.join()
