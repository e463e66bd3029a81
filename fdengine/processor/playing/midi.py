"""What MIDI messages mean. This one decoder serves files, ports and plug-in hosts.

It runs on the audio thread, when a message is due, and so sees the messages in the order of time.
"""

from typing import Any

import numpy as np

from fdengine.native.compiler import kernel
from fdengine.native.state import Fields, State
from fdengine.processor.playing import events
from fdengine.processor.playing.notes import key_frequency

KEYS = 128
KEY_HZ = np.array([key_frequency(key) for key in range(KEYS)])
SMOOTHING_S = 0.01  # joins the steps of a wheel or a fader
FULL_SCALE, CENTRE, CENTRE_14_BIT = 127, 64, 8192
DEFAULT_VOLUME = 100  # General MIDI's. Here it is unity gain

# The upper half of a status byte.
NOTE_OFF, NOTE_ON, CONTROL_CHANGE, PITCH_WHEEL, SYSTEM = 0x80, 0x90, 0xB0, 0xE0, 0xF0

# Controller numbers.
DATA_ENTRY, VOLUME, PAN, EXPRESSION, DATA_ENTRY_LSB, SUSTAIN_PEDAL = 6, 7, 10, 11, 38, 64
NRPN_LSB, NRPN_MSB, RPN_LSB, RPN_MSB = 98, 99, 100, 101
ALL_SOUND_OFF, RESET_CONTROLLERS, ALL_NOTES_OFF = 120, 121, 123  # those above 123 imply it

# Registered parameter numbers (RPN).
BEND_RANGE, FINE_TUNING, COARSE_TUNING, NO_PARAMETER = 0, 1, 2, 127


def make_decoder(bend_range: float) -> State:
    """What one channel remembers of its messages."""
    return State(
        presses=np.zeros(KEYS, np.int64),  # of each key: its note-ons that await a note-off
        rpn_msb=NO_PARAMETER,
        rpn_lsb=NO_PARAMETER,
        bend_range=float(bend_range),  # in semitones
        coarse_tuning=CENTRE,
        fine_tuning=CENTRE_14_BIT,
        volume=DEFAULT_VOLUME,
        expression=FULL_SCALE,
        pan=CENTRE,
    )


@kernel
def decode(decoder: Fields, event: Any) -> None:
    """Turn a MIDI event, in place, into the event that it stands for, or into NOTHING."""
    status, first, second = event.status & 0xF0, event.data1, event.data2
    event.kind, event.seconds = events.NOTHING, SMOOTHING_S
    if status == NOTE_ON and second > 0:
        decoder.presses[first] += 1
        event.kind, event.hz, event.value = events.NOTE_ON, KEY_HZ[first], second / FULL_SCALE
    elif status in (NOTE_ON, NOTE_OFF):
        # Where two notes overlap on one key, the first one's note-off must not end the second.
        decoder.presses[first] = max(decoder.presses[first] - 1, 0)
        if decoder.presses[first] == 0:
            event.kind, event.hz = events.NOTE_OFF, KEY_HZ[first]
    elif status == PITCH_WHEEL:
        wheel = (second << 7 | first) - CENTRE_14_BIT
        event.kind, event.value = events.BEND, decoder.bend_range * wheel / CENTRE_14_BIT
    elif status == CONTROL_CHANGE:
        event.kind = _control_change(decoder, first, second)
        event.value = 1.0 if first == SUSTAIN_PEDAL and second >= CENTRE else 0.0


@kernel
def _control_change(decoder: Fields, controller: int, value: int) -> int:
    """Remember a controller's value, and return the kind of event that it is."""
    kind = events.NOTHING
    if controller == SUSTAIN_PEDAL:
        kind = events.SUSTAIN
    elif controller == VOLUME:
        kind, decoder.volume = events.MIX, value
    elif controller == EXPRESSION:
        kind, decoder.expression = events.MIX, value
    elif controller == PAN:
        kind, decoder.pan = events.MIX, value
    elif controller == ALL_SOUND_OFF:
        kind = events.ALL_SOUND_OFF
    elif controller >= ALL_NOTES_OFF:
        kind = events.ALL_NOTES_OFF
    elif controller == RESET_CONTROLLERS:  # volume, pan and tuning stay, as the standard asks
        kind, decoder.expression = events.RESET, FULL_SCALE
        decoder.rpn_msb = decoder.rpn_lsb = NO_PARAMETER
    elif controller == RPN_MSB:
        decoder.rpn_msb = value
    elif controller == RPN_LSB:
        decoder.rpn_lsb = value
    elif controller in (NRPN_MSB, NRPN_LSB):
        decoder.rpn_msb = decoder.rpn_lsb = NO_PARAMETER
    elif controller in (DATA_ENTRY, DATA_ENTRY_LSB) and decoder.rpn_msb == 0:
        kind = _data_entry(decoder, controller == DATA_ENTRY, value)
    return kind


@kernel
def _data_entry(decoder: Fields, is_msb: bool, value: int) -> int:
    if decoder.rpn_lsb == BEND_RANGE:  # semitones, and then cents
        decoder.bend_range = value if is_msb else int(decoder.bend_range) + min(value, 99) / 100
    elif decoder.rpn_lsb == FINE_TUNING:
        decoder.fine_tuning = value << 7 if is_msb else decoder.fine_tuning & ~0x7F | value
        return events.TUNE
    elif decoder.rpn_lsb == COARSE_TUNING and is_msb:
        decoder.coarse_tuning = value
        return events.TUNE
    return events.NOTHING


@kernel
def forget_presses(decoder: Fields) -> None:
    for key in range(KEYS):
        decoder.presses[key] = 0


@kernel
def tuning_of(decoder: Fields) -> float:
    """In semitones."""
    return decoder.coarse_tuning - CENTRE + (decoder.fine_tuning - CENTRE_14_BIT) / CENTRE_14_BIT


@kernel
def gain_of(decoder: Fields) -> float:
    """Volume and expression each follow General MIDI's square law."""
    level = decoder.volume / DEFAULT_VOLUME * (decoder.expression / FULL_SCALE)
    return level * level


@kernel
def pan_of(decoder: Fields) -> float:
    """From -1 at the left to 1 at the right."""
    return max((decoder.pan - CENTRE) / (FULL_SCALE - CENTRE), -1.0)
