"""A parameter as a thing to turn, with an arrow key or a controller."""

import math
from typing import Any

from fdengine.live.parameters import HOST_PARAMETERS
from fdengine.processor import Processor
from fdengine.processor.declarations import Gliding
from fdengine.processor.sources import Beats, Source
from fdengine.processor.sources.base import as_items
from fdengine.processor.sources.spelling import spelt

STEPS_IN_RANGE = 100
# A wider range only bounds what can be typed. Steps and travel then follow the value instead.
WIDEST_PLAYABLE = 500
LEAST_WIDE_VALUE = 25
WIDE_TRAVEL = 4  # times the value

# In beats: from 1/32 to a whole note, as triplets, plain and dotted; and then two and four bars.
NOTE_VALUES = (*(2.0**n * factor for n in range(-3, 3) for factor in (2 / 3, 1, 3 / 2)), 8, 16)
HOST_TRAVELS = {
    "bpm": (40.0, 240.0),
    "input_gain_db": (-24.0, 24.0),
    "output_gain_db": (-24.0, 24.0),
}


class Knob:
    """A list moves as a whole, so a chord keeps its shape. `Beats` step through the note values,
    and a number takes over from any other source. A move that the effect refuses raises ValueError.
    """

    def __init__(self, path: str, owner: Processor | Any, declared: Gliding[Any, Any]) -> None:
        self.path, self.owner, self.declared, self.name = path, owner, declared, declared.name
        self._first = getattr(owner, self.name)

    @classmethod
    def of_host(cls, live: Any, name: str) -> "Knob":
        return cls("", live, HOST_PARAMETERS[name])

    @property
    def target(self) -> tuple[str, str]:
        return self.path, self.name

    @property
    def given(self) -> tuple[Any, ...]:
        """Its numbers and sources."""
        value = getattr(self.owner, self.name)
        return as_items(self.declared.default if value is None else value)

    @property
    def has_source(self) -> bool:
        return any(isinstance(item, Source) for item in self.given)

    @property
    def values(self) -> list[float]:
        """Its numbers, and where its sources are now."""
        return [self._now(k, item) for k, item in enumerate(self.given)]

    @property
    def text(self) -> str:
        return ",".join(spelt(x) if isinstance(x, Source) else f"{x:.6g}" for x in self.given)

    @property
    def is_wide(self) -> bool:
        return self.declared.high - self.declared.low > WIDEST_PLAYABLE

    @property
    def travel(self) -> tuple[float, float]:
        """The range over which a MIDI controller moves the first value, unless it is given one."""
        if not self.path and self.name in HOST_TRAVELS:
            return HOST_TRAVELS[self.name]
        values = self.values
        low, high = (values[0] + change for change in self._headroom(values))
        if self.is_wide:
            reach = WIDE_TRAVEL * max(abs(values[0]), LEAST_WIDE_VALUE)
            low, high = max(low, -reach if values[0] < 0 else 0), min(high, reach)
        return self._tidy(low), self._tidy(high)

    def nudge(self, steps: float) -> None:
        if self._is_in_beats:
            self._step_notes(1 if steps > 0 else -1)
            return
        values, low, high = self.values, self.declared.low, self.declared.high
        span = max(*map(abs, values), 2 * LEAST_WIDE_VALUE) if self.is_wide else high - low
        step = 10.0 ** round(math.log10(span / STEPS_IN_RANGE)) if span else 0
        if self.has_source:  # start from a round number
            values = [round(value / step) * step for value in values]
        self._shift(values, steps * step)

    def move_to(self, value: float) -> None:
        """Take the first value there, or as near as the others allow."""
        if self._is_in_beats:
            notes = self._notes()
            self._step_notes(self._nearest(notes, value) - self._nearest(notes, self.values[0]))
        else:
            values = self.values
            self._shift(values, value - values[0])

    def reset(self) -> None:
        """Go back to the number or the source that it started with."""
        setattr(self.owner, self.name, self._first)

    def _set(self, items: list[Any]) -> None:
        setattr(self.owner, self.name, items if len(items) > 1 else items[0])

    def _shift(self, values: list[float], change: float) -> None:
        least, most = self._headroom(values)
        self._set([self._tidy(value + min(max(change, least), most)) for value in values])

    def _headroom(self, values: list[float]) -> tuple[float, float]:
        return self.declared.low - min(values), self.declared.high - max(values)

    def _tidy(self, value: float) -> float:
        """Rounding keeps 0.1 + 0.2 at 0.3, on the screen and in a preset."""
        return min(max(round(value, 9) + 0.0, self.declared.low), self.declared.high)

    # Sources.

    @property
    def _instance(self) -> Any:
        """The newest state that runs the effect, or None."""
        with self.owner._lock:
            return min(self.owner._instances, key=lambda one: one.fields.frame, default=None)

    def _now(self, index: int, item: Any) -> float:
        if not isinstance(item, Source):
            return float(item)
        instance = self._instance
        if instance and not isinstance(item, Beats) and self.name in instance.controls:
            return float(instance.controls[self.name][index].state.current)
        return item._value_at(0, self.declared, instance.audio.tempo.bpm if instance else 0)

    @property
    def _is_in_beats(self) -> bool:
        return all(isinstance(item, Beats) for item in self.given)

    def _notes(self) -> list[tuple[float, Beats]]:
        """The note values that are in range at this tempo, in the order of what they come to."""
        low, high, given = self.declared.low, self.declared.high, self.given
        counts = {*NOTE_VALUES, *(item.beats for item in given)}
        notes = {self._now(0, note): note for note in (Beats(n, bpm=given[0].bpm) for n in counts)}
        usable = sorted(pair for pair in notes.items() if low <= pair[0] <= high)
        return usable or [(self.values[0], given[0])]

    @staticmethod
    def _nearest(notes: list[tuple[float, Beats]], value: float) -> int:
        return min(range(len(notes)), key=lambda n: abs(notes[n][0] - value))

    def _step_notes(self, steps: int) -> None:
        notes = self._notes()
        places = [self._nearest(notes, value) for value in self.values]
        if steps := min(max(steps, -min(places)), len(notes) - 1 - max(places)):
            self._set([notes[place + steps][1] for place in places])
