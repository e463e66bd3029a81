"""What MIDI messages mean to a string instrument."""

from dataclasses import dataclass
from typing import Any

from fdengine.processor import events
from fdengine.processor.events import Event
from fdengine.processor.notes import key_frequency

BEND_S = 0.01  # joins the steps of a pitch wheel
FULL_VELOCITY, FULL_BEND, PEDAL_DOWN = 127, 8192, 64

# Controller numbers.
DATA_ENTRY, DATA_ENTRY_FINE, SUSTAIN_PEDAL = 6, 38, 64
UNREGISTERED_FINE, UNREGISTERED, REGISTERED_FINE, REGISTERED = 98, 99, 100, 101
ALL_SOUND_OFF, RESET_CONTROLLERS, ALL_NOTES_OFF = 120, 121, 123  # those above 123 imply it
NO_PARAMETER = 127


@dataclass
class MidiChannel:
    """One channel's memory. Registered parameter 0 sets the range of its bends, in semitones."""

    bend_range: float
    parameter: int = NO_PARAMETER
    parameter_fine: int = NO_PARAMETER

    def events_for(self, message: Any, frame: int) -> list[Event]:
        def event(kind: int, **values: float) -> Event:
            return Event(frame, kind, message.channel, **values)

        match message.type, getattr(message, "control", None):
            case "note_on", _ if message.velocity:
                velocity = message.velocity / FULL_VELOCITY
                return [event(events.NOTE_ON, hz=key_frequency(message.note), value=velocity)]
            case "note_on" | "note_off", _:
                return [event(events.NOTE_OFF, hz=key_frequency(message.note))]
            case "pitchwheel", _:
                semitones = self.bend_range * message.pitch / FULL_BEND
                return [event(events.BEND, value=semitones, seconds=BEND_S)]
            case "control_change", control if control == SUSTAIN_PEDAL:
                return [event(events.SUSTAIN, value=float(message.value >= PEDAL_DOWN))]
            case "control_change", control if control == ALL_SOUND_OFF:
                return [event(events.ALL_SOUND_OFF)]
            case "control_change", control if control == RESET_CONTROLLERS:
                self.parameter = self.parameter_fine = NO_PARAMETER
                return [event(events.SUSTAIN), event(events.BEND, seconds=BEND_S)]
            case "control_change", int(control) if control >= ALL_NOTES_OFF:
                return [event(events.ALL_NOTES_OFF)]
            case "control_change", int(control):
                self._follow_parameter(control, message.value)
        return []

    def _follow_parameter(self, control: int, value: int) -> None:
        is_bend_range = self.parameter == self.parameter_fine == 0
        if control == REGISTERED:
            self.parameter = value
        elif control == REGISTERED_FINE:
            self.parameter_fine = value
        elif control in (UNREGISTERED, UNREGISTERED_FINE):
            self.parameter = self.parameter_fine = NO_PARAMETER
        elif control == DATA_ENTRY and is_bend_range:
            self.bend_range = value
        elif control == DATA_ENTRY_FINE and is_bend_range:
            self.bend_range = int(self.bend_range) + min(value, 99) / 100  # in cents
