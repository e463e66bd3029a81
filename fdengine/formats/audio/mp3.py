"""MP3 files that state no length, or begin with junk, as those saved from a broadcast do.

libsndfile guesses a length from the size and the first bit rate, and stops there even if most
of the sound is still to come. From a pipe it cannot guess, so we feed it whole frames through one.
"""

import contextlib
import os
import threading
from collections.abc import Iterator
from typing import BinaryIO

from fdengine.formats.metadata import id3
from fdengine.formats.metadata.chunks import read_at

_HEADER_BYTES = 4
_SYNC_AND_LAYER_3 = 0xE2  # of a header's second byte, without the version and the checksum flag
_KILOBITS_MPEG1 = (0, 32, 40, 48, 56, 64, 80, 96, 112, 128, 160, 192, 224, 256, 320, 0)
_KILOBITS_MPEG2 = (0, 8, 16, 24, 32, 40, 48, 56, 64, 80, 96, 112, 128, 144, 160, 0)
# By the two version bits: bit rates, samples in a frame, and sample rates.
_VERSIONS = {
    3: (_KILOBITS_MPEG1, 1152, (44100, 48000, 32000)),
    2: (_KILOBITS_MPEG2, 576, (22050, 24000, 16000)),
    0: (_KILOBITS_MPEG2, 576, (11025, 12000, 8000)),
}
_FRAMES_TO_TRUST = 3  # junk can hold one false sync word, but not this many in a row
_SEARCH_BYTES = 2**14
_LENGTH_HEADER_BYTES = 48  # "Xing" or "Info" stands this near the start of the first frame
_OTHER_CONTAINERS = (b"OggS", b"fLaC", b"FORM", b"RIFF")


def _frame_bytes(file: BinaryIO, position: int) -> int:
    """The size of the Layer III frame that starts here, or 0 if none does."""
    header = read_at(file, position, _HEADER_BYTES)
    if len(header) < _HEADER_BYTES or header[0] != 0xFF or header[1] & 0xE6 != _SYNC_AND_LAYER_3:
        return 0
    version, bit_rate = header[1] >> 3 & 3, header[2] >> 4
    sample_rate, padding = header[2] >> 2 & 3, header[2] >> 1 & 1
    if version not in _VERSIONS or sample_rate == 3:
        return 0
    kilobits, samples, hertz = _VERSIONS[version]
    size = samples * kilobits[bit_rate] * 1000 // 8 // hertz[sample_rate]
    return size and size + padding


def _starts_frames(file: BinaryIO, position: int) -> bool:
    for _ in range(_FRAMES_TO_TRUST):
        if not (size := _frame_bytes(file, position)):
            return False
        position += size
    return True


def _search(file: BinaryIO, position: int) -> int | None:
    """Resynchronise: the first run of valid frames in the next `_SEARCH_BYTES`."""
    for offset, byte in enumerate(read_at(file, position, _SEARCH_BYTES)):
        if byte == 0xFF and _starts_frames(file, position + offset):
            return position + offset
    return None


def starts_with_junk(file: BinaryIO) -> bool:
    start = id3.tag_end(file)
    if read_at(file, start, 4) in _OTHER_CONTAINERS:
        return False
    return _search(file, start) not in (None, start)


def lacks_length(file: BinaryIO) -> bool:
    start = id3.tag_end(file)
    head = read_at(file, start, _LENGTH_HEADER_BYTES)
    return _starts_frames(file, start) and b"Xing" not in head and b"Info" not in head


def _frames(file: BinaryIO) -> Iterator[bytes]:
    position, length = id3.tag_end(file), file.seek(0, os.SEEK_END)
    while position < length:
        found = _search(file, position)
        position = position + _SEARCH_BYTES if found is None else found
        while found is not None and (size := _frame_bytes(file, position)):
            if position + size <= length:
                yield read_at(file, position, size)
            position += size


@contextlib.contextmanager
def as_pipe(file: BinaryIO) -> Iterator[int]:
    """The read end of a pipe that carries the file's frames. Close it before leaving."""
    outlet, inlet = os.pipe()
    failures = []

    def feed() -> None:
        try:
            with os.fdopen(inlet, "wb") as pipe:
                pipe.writelines(_frames(file))
        except BrokenPipeError:
            pass  # the decoder has had all that it wants
        except OSError as error:
            failures.append(error)

    feeder = threading.Thread(target=feed, name="fdengine-mp3", daemon=True)
    feeder.start()
    try:
        yield outlet
    finally:
        feeder.join()
    if failures:  # to the decoder, a failing disk looked like the end
        raise failures[0]
