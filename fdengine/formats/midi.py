"""Read a standard MIDI file as messages with their times.

It plays what other players play: an event that says nothing about notes or time is skipped unread.
"""

import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

from fdengine.formats.problems import (
    PathLike,
    Unusable,
    Warn,
    explained,
    file_name,
    python_warning,
)

MAX_FILE_BYTES = 64 << 20
DEFAULT_TEMPO = 500_000  # microseconds a beat
CHUNK_HEAD_BYTES = 8  # a name and a length
RIFF_HEAD_BYTES = 20  # before the MIDI data of an .rmi file
DROP_FRAME_RATE = 30000 / 1001  # what time code calls 29
CUT_OFF = "it is cut off; copy or export it again"

# Status bytes. Those below SYSEX carry a channel in their lower half.
NOTE_OFF, NOTE_ON, PROGRAM, PRESSURE, SYSEX, ESCAPE, META = 0x80, 0x90, 0xC0, 0xD0, 0xF0, 0xF7, 0xFF
SYSTEM_DATA_BYTES = {0xF1: 1, 0xF2: 2, 0xF3: 1}  # the other system messages have none
END_OF_TRACK, TEMPO = b"\xff\x2f", b"\xff\x51"

# A drum channel's note numbers name drums. System-exclusive messages can choose other channels.
DRUM_CHANNEL = 9  # General MIDI's channel 10
GS_PARTS = [DRUM_CHANNEL, *range(9), *range(10, 16)]  # the channel of each
_GS_DRUMS = re.compile(rb"\xf0\x41.\x42\x12\x40([\x10-\x1f])\x15(.)", re.DOTALL)
_XG_DRUMS = re.compile(rb"\xf0\x43.\x4c\x08([\x00-\x0f])\x07(.)", re.DOTALL)
_RESET = re.compile(rb"\xf0(\x7e.\x09|\x41.\x42\x12[\x40\0]\0\x7f|\x43.\x4c\0\0\x7e)", re.DOTALL)


class Timed(NamedTuple):
    seconds: float
    message: bytes


def read_midi(path: PathLike, *, warn: Warn = python_warning) -> list[Timed]:
    """The channel messages of all tracks in order, without the notes of drums.

    Raises:
        FileError: The file is missing or damaged, or has no notes.
    """
    name = file_name("the MIDI file", path)
    with explained("read", name):
        with Path(name).open("rb") as file:
            data = file.read(MAX_FILE_BYTES + 1)
        pitched, drums = _without_drums(_timed(*_parse(data)))
        numbers = ", ".join(str(channel + 1) for channel in sorted(drums))
        channels = f"channel{'s' if len(drums) > 1 else ''} {numbers}"
        if not any(is_note(each.message) for each in pitched):
            raise Unusable(
                f"all its notes are drums, on {channels}; move them to another channel"
                if drums
                else "it has no notes"
            )
    if drums:
        warn(f"{drums.total()} drum note(s), on {channels} of {name}, were left out")
    return list(_with_every_note_off(pitched))


def is_note(message: bytes) -> bool:
    """A note-on with velocity 0 ends a note."""
    return message[0] & 0xF0 == NOTE_ON and message[2] > 0


def _parse(data: bytes) -> tuple[list[list[tuple[int, bytes]]], int]:
    """The sequences that play one after another, each as ticks and events; and the division."""
    if data[:4] == b"RIFF" and data[8:16] == b"RMIDdata":
        data = data[RIFF_HEAD_BYTES:]
    if not data.startswith(b"MThd"):
        raise Unusable("it is not a MIDI file" if data else "it is empty")
    if len(data) > MAX_FILE_BYTES:
        raise Unusable(f"it is larger than {MAX_FILE_BYTES >> 20} MB; split it")
    chunks = _chunks(data)
    header = next(chunks)
    file_type, count = int.from_bytes(header[:2]), int.from_bytes(header[2:4])
    division = int.from_bytes(header[4:6], signed=True)
    if file_type > 2 or (division if division >= 0 else division & 0xFF) == 0:
        raise Unusable("its header is damaged; export it again")
    tracks = [list(_events(next(chunks), number + 1)) for number in range(count)]
    if file_type == 2:
        return tracks, division
    return [sorted((event for track in tracks for event in track), key=lambda e: e[0])], division


def _chunks(data: bytes) -> Iterator[bytes]:
    """The header and the tracks. Other chunks are skipped, as the standard asks."""
    start = 0
    while True:
        name, body = data[start : start + 4], start + CHUNK_HEAD_BYTES
        start = body + int.from_bytes(data[start + 4 : body])
        if start > len(data):
            raise Unusable(CUT_OFF)
        if name in (b"MThd", b"MTrk"):
            yield data[body:start]


class _Cursor:
    def __init__(self, track: bytes, number: int) -> None:
        self.track, self.number, self.at = track, number, 0

    def damaged(self, what: str) -> Unusable:
        return Unusable(f"it is damaged (track {self.number} {what}); export it again")

    def take(self, count: int) -> bytes:
        self.at += count
        if self.at > len(self.track):
            raise self.damaged("ends inside an event")
        return self.track[self.at - count : self.at]

    def quantity(self) -> int:
        """A variable-length number: up to four bytes of seven bits."""
        value = 0
        for _ in range(4):
            byte = self.take(1)[0]
            value = value << 7 | byte & 0x7F
            if byte < 0x80:
                return value
        raise self.damaged("has a number that is too long")


def _events(track: bytes, number: int) -> Iterator[tuple[int, bytes]]:
    """A track's events with their ticks. Meta and exclusive events lose their length bytes."""
    cursor, tick, running_status = _Cursor(track, number), 0, 0
    while cursor.at < len(track):
        tick += cursor.quantity()
        status = cursor.take(1)[0]
        if status < NOTE_OFF:  # files rely on it even after a meta or exclusive event
            if not running_status:
                raise cursor.damaged("has data before any status byte")
            status, cursor.at = running_status, cursor.at - 1
        if status < SYSEX:
            data = cursor.take(1 if status & 0xF0 in (PROGRAM, PRESSURE) else 2)
            running_status = status
            yield tick, bytes([status, *(min(byte, 127) for byte in data)])
        elif status in (META, SYSEX, ESCAPE):
            head = bytes([status]) + cursor.take(1 if status == META else 0)
            if head == END_OF_TRACK:
                yield tick, head
                return
            yield tick, head + cursor.take(cursor.quantity())
        else:
            cursor.take(SYSTEM_DATA_BYTES.get(status, 0))


def _timed(sequences: list[list[tuple[int, bytes]]], division: int) -> Iterator[Timed]:
    seconds = 0.0
    for sequence in sequences:
        tick_s, last_tick = _tick_seconds(division, DEFAULT_TEMPO), 0
        for tick, event in sequence:
            seconds, last_tick = seconds + (tick - last_tick) * tick_s, tick
            if event[0] <= SYSEX:
                yield Timed(seconds, event)
            elif event.startswith(TEMPO) and len(event) >= 5 and any(event[2:5]):
                tick_s = _tick_seconds(division, int.from_bytes(event[2:5]))


def _tick_seconds(division: int, tempo: int) -> float:
    if division > 0:
        return tempo / 1e6 / division
    frames_per_s, ticks_per_frame = -(division >> 8), division & 0xFF
    return 1 / ((DROP_FRAME_RATE if frames_per_s == 29 else frames_per_s) * ticks_per_frame)


def _without_drums(timed: Iterable[Timed]) -> tuple[list[Timed], Counter[int]]:
    """The channel messages but for drum notes, and how many of those each channel had."""
    kept, left_out, is_drum = [], Counter[int](), {DRUM_CHANNEL: True}
    for each in timed:
        message, channel = each.message, each.message[0] & 0x0F
        if is_note(message) and is_drum.get(channel):
            left_out[channel] += 1
        elif message[0] < SYSEX:
            kept.append(each)
        elif match := _GS_DRUMS.match(message):
            is_drum[GS_PARTS[ord(match[1]) & 0x0F]] = any(match[2])
        elif match := _XG_DRUMS.match(message):
            is_drum[ord(match[1])] = any(match[2])
        elif _RESET.match(message):
            is_drum = {DRUM_CHANNEL: True}
    return kept, left_out


def _with_every_note_off(timed: list[Timed]) -> Iterator[Timed]:
    """End each note that never gets a note-off where its key is next struck.

    An instrument lifts a key once it has had a note-off for each note-on. One that is missing would
    otherwise hold all later notes of that key.
    """
    unended = defaultdict[tuple[int, int], list[int]](list)
    for index, (_, message) in enumerate(timed):
        key = message[0] & 0x0F, message[1]
        if is_note(message):
            unended[key].append(index)
        elif message[0] & 0xF0 in (NOTE_ON, NOTE_OFF) and unended[key]:
            unended[key].pop()
    missing = {index for indexes in unended.values() for index in indexes}
    stuck: set[tuple[int, int]] = set()
    for index, each in enumerate(timed):
        channel, number = key = each.message[0] & 0x0F, each.message[1]
        if is_note(each.message) and key in stuck:
            stuck.remove(key)
            yield Timed(each.seconds, bytes([NOTE_OFF | channel, number, 0]))
        if index in missing:
            stuck.add(key)
        yield each
