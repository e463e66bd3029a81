"""Notes by name, by MIDI number and in hertz: equal temperament, with A4 at 440 Hz."""

import re
import warnings
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from fdengine import checks
from fdengine.processor.declarations import Declaration

Note = float | str

A4_HZ, A4_KEY = 440.0, 69
LOWEST_HZ = 8.0  # just under MIDI's lowest note
PIANO_KEYS = range(21, 109)  # as MIDI numbers
MAX_OPEN_STRINGS = 128
_NAMES = ["C", "C#", "D", "D#", "E", "F", "F#", "G", "G#", "A", "A#", "B"]
_NAME = re.compile(r"([a-g])([#♯]{0,2}|[b♭]{1,2})(-1|10|[0-9])")


def frequency(note: Note) -> float:
    """A note in hertz. It is a name such as "A4", "f#3" or "Bb2", or a frequency already.

    >>> frequency("A3")
    220.0
    """
    if isinstance(note, str):
        if match := _NAME.fullmatch(note.strip().lower()):
            letter, signs, octave = match.groups()
            accidental = sum(1 if sign in "#♯" else -1 for sign in signs)
            return key_frequency(12 * (int(octave) + 1) + _NAMES.index(letter.upper()) + accidental)
        try:
            note = float(note)
        except ValueError:
            raise ValueError(
                f"{note!r} is not a note; give a letter and an octave, such as A4, F#3 or Bb2, "
                "or a frequency in hertz"
            ) from None
    hz = checks.number("note", note)
    if hz <= 0:
        raise ValueError(f"note={hz:g} is not a frequency; give one above 0 Hz, or a name like A4")
    return hz


def key_frequency(key: int) -> float:
    """The frequency of a MIDI note number."""
    return A4_HZ * 2 ** ((key - A4_KEY) / 12)


def name_of(hz: float) -> str | None:
    """The name of the note with exactly this frequency, if there is one."""
    key = round(A4_KEY + 12 * (np.log2(hz) - np.log2(A4_HZ)))
    is_named = 0 <= key < 144 and key_frequency(key) == hz
    return f"{_NAMES[key % 12]}{key // 12 - 1}" if is_named else None


def described(hz: float) -> str:
    """A note, for a message."""
    return f"{name} ({hz:.6g} Hz)" if (name := name_of(hz)) else f"{hz:.6g} Hz"


def warn_if_midi_number(note: Note) -> None:
    """An integer is hertz like any other number, but was probably meant as a key of the piano."""
    if isinstance(note, int | np.integer) and note in PIANO_KEYS:
        hz = key_frequency(int(note))
        warnings.warn(
            f"the note {note} is {note} Hz, not MIDI's {described(hz)}; write {name_of(hz)} for "
            f"that, or {note}.0 if you mean hertz",
            stacklevel=3,
        )


class PitchRange(NamedTuple):
    """The notes that something can play. `limit` and `remedy` explain its upper end."""

    lowest_hz: float
    highest_hz: float
    limit: str
    remedy: str = "use a lower note"

    def holds(self, hz: float) -> bool:
        return self.lowest_hz <= hz <= self.highest_hz

    def require(self, notes_hz: Iterable[float], what: str = "note") -> None:
        for hz in notes_hz:
            if not self.holds(hz):
                raise ValueError(self.refusal(hz, what))

    def refusal(self, hz: float, what: str = "note") -> str:
        if hz < self.lowest_hz:
            why = f"too low; give one of at least {described(self.lowest_hz)}"
        else:
            why = f"too high: {self.limit} reaches {described(self.highest_hz)}; {self.remedy}"
        return f"the {what} {described(hz)} is {why}"


class Notes(Declaration[Note | Sequence[Note], tuple[Note, ...]]):
    """Any number of notes, given once: a list, or text with commas or spaces between them."""

    allowed = "notes or frequencies, with commas between; or none"

    def check(self, value: Any) -> tuple[Note, ...]:
        if isinstance(value, str):
            value = [] if value.lower() == "none" else value.replace(",", " ").split()
        elif not isinstance(value, list | tuple) and np.ndim(value) == 0:
            value = [value]
        if len(value) > MAX_OPEN_STRINGS:
            raise ValueError(f"{self.name} has {len(value)} notes; the most is {MAX_OPEN_STRINGS}")
        try:
            return tuple(name_of(hz) or hz for hz in map(frequency, value))
        except (TypeError, ValueError) as error:
            raise type(error)(f"{self.name}: {error}") from None

    def stored(self, value: tuple[Note, ...]) -> Any:
        return list(value)
