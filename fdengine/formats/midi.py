"""Read a standard MIDI file as messages with their times."""

import io
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

from fdengine.errors import import_extra
from fdengine.formats.problems import (
    PathLike,
    Unusable,
    Warn,
    explained,
    file_name,
    python_warning,
)

DRUM_CHANNEL = 9  # General MIDI's channel 10, whose note numbers name drums
MAX_FILE_BYTES = 64 << 20
DEFAULT_TEMPO = 500_000  # microseconds a beat
CHUNK_HEAD_BYTES = 8  # a name and a length
RIFF_HEAD_BYTES = 20  # before the MIDI data of an .rmi file
DROP_FRAME_RATE = 30000 / 1001  # what time code calls 29


class Timed(NamedTuple):
    seconds: float
    message: Any  # a mido.Message


def read_midi(path: PathLike, *, warn: Warn = python_warning) -> list[Timed]:
    """The channel messages of all tracks in order, without the drums.

    Raises:
        FileError: The file is missing or damaged, or has no notes.
    """
    mido = import_extra("mido", extra="midi", purpose="reading a MIDI file")
    name = file_name("the MIDI file", path)
    with explained("read", name):
        with Path(name).open("rb") as file:
            data = file.read(MAX_FILE_BYTES + 1)
        timed = list(_timed(mido, _parse(mido, data)))
        pitched = [each for each in timed if each.message.channel != DRUM_CHANNEL]
        drums = _count_notes(timed) - _count_notes(pitched)
        if not _count_notes(pitched):
            raise Unusable(
                "all its notes are drums, on channel 10; move them to another channel"
                if drums
                else "it has no notes"
            )
    if drums:
        warn(f"{drums} drum notes, on channel 10 of {name}, were left out")
    return pitched


def is_note(message: Any) -> bool:
    """A note-on with velocity 0 ends a note."""
    return message.type == "note_on" and message.velocity > 0


def _count_notes(timed: list[Timed]) -> int:
    return sum(is_note(each.message) for each in timed)


def _parse(mido: Any, data: bytes) -> Any:
    if data[:4] == b"RIFF" and data[8:16] == b"RMIDdata":
        data = data[RIFF_HEAD_BYTES:]
    if not data.startswith(b"MThd"):
        raise Unusable("it is not a MIDI file" if data else "it is empty")
    if len(data) > MAX_FILE_BYTES:
        raise Unusable(f"it is larger than {MAX_FILE_BYTES >> 20} MB; split it")
    try:
        song = mido.MidiFile(file=io.BytesIO(b"".join(_known_chunks(data))))
    except EOFError:
        raise Unusable("it is cut off; copy or export it again") from None
    except MemoryError:
        raise
    except Exception as error:  # mido raises whatever its parser happens to meet
        raise Unusable(f"it is damaged ({error}); export it again") from None
    if song.type not in (0, 1, 2) or song.ticks_per_beat & 0x7FFF == 0:
        raise Unusable("its header is damaged; export it again")
    return song


def _known_chunks(data: bytes) -> Iterator[bytes]:
    """The standard asks readers to skip other chunks, as Yamaha's files need. mido does not."""
    start = 0
    while start < len(data):
        length = int.from_bytes(data[start + 4 : start + CHUNK_HEAD_BYTES])
        end = start + CHUNK_HEAD_BYTES + length
        if data[start : start + 4] in (b"MThd", b"MTrk"):
            yield data[start:end]
        start = end


def _timed(mido: Any, song: Any) -> Iterator[Timed]:
    """mido's own clock knows neither time code, nor type 2, whose tracks play one after another."""
    parts = song.tracks if song.type == 2 else [mido.merge_tracks(song.tracks, skip_checks=True)]
    seconds = 0.0
    for part in parts:
        tick_s = _tick_seconds(song.ticks_per_beat, DEFAULT_TEMPO)
        for message in part:
            seconds += message.time * tick_s
            if message.type == "set_tempo":
                tick_s = _tick_seconds(song.ticks_per_beat, message.tempo)
            elif not message.is_meta and hasattr(message, "channel"):
                yield Timed(seconds, message)


def _tick_seconds(division: int, tempo: int) -> float:
    if division > 0:
        return tempo / 1e6 / division
    frames_per_s, ticks_per_frame = -(division >> 8), division & 0xFF
    if not ticks_per_frame:
        raise Unusable("its header is damaged; export it again")
    return 1 / ((DROP_FRAME_RATE if frames_per_s == 29 else frames_per_s) * ticks_per_frame)
