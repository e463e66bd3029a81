"""Strings: a polyphonic instrument that is also an effect."""

import math
import warnings
from collections.abc import Iterable
from typing import Any

import numpy as np

from fdengine import checks
from fdengine.checks import Floats, Samples
from fdengine.core.blocks.rows import copy, extremes, fill, flushed
from fdengine.core.interpolators import Interpolator
from fdengine.native.compiler import kernel
from fdengine.native.routine import run
from fdengine.native.state import Fields
from fdengine.native.views import span
from fdengine.processor import (
    TAIL_DB,
    Count,
    Format,
    InterpolatorChoice,
    Parameter,
    Processor,
    Size,
    Stage,
    events,
)
from fdengine.processor.events import Event
from fdengine.processor.midi import BEND_S, MidiChannel
from fdengine.processor.notes import Note, Notes, described, frequency, key_frequency
from fdengine.waveguide.player import CHANNELS, EVERY_CHANNEL, make_player
from fdengine.waveguide.tuning import period_range

MAX_BEND = 96  # in semitones, either way
MAX_SLIDE_S = 3600
LAST_FRAME = 1 << 53
PIANO_KEYS = range(21, 109)  # as MIDI numbers
NEPERS_PER_DB = math.log(10) / 20


class Strings(Processor):
    """Plucked strings that notes play, and that ring in sympathy with the input.

    The input drives the open strings, and every note that is held or sustained.
    """

    decay_s: Parameter = Parameter(
        3, 0.01, 100, unit="s", help="The fundamental's time to fall by 60 dB"
    )
    release_s: Parameter = Parameter(
        0.15, 0.01, 100, unit="s", help="The same once a note is released"
    )
    brightness: Parameter = Parameter(0.5, 0, 1, help="How long high partials last")
    position: Parameter = Parameter(
        0.18, 0.01, 0.99, glide_s=0, help="Where notes are plucked, as a share of the length"
    )
    pickup: Parameter = Parameter(0.12, 0.01, 0.99, help="Where they are mono")
    sympathy: Parameter = Parameter(0.5, 0, 1, help="How hard the input drives the strings")
    gain_db: Parameter = Parameter(0, -60, 24, unit="dB", help="The level of the strings")
    dry: Parameter = Parameter(1, 0, 1, help="How much of the input is passed on")
    open_strings: Notes = Notes("E2,A2,D3,G3,B3,E4", help="Strings that only the input plays")
    stiffness: Size = Size(0, 0, 1, help="How far the partials are stretched")
    voices: Count = Count(32, 1, 1024, help="How many notes may sound at once")
    bend_range: Size = Size(2, 0, MAX_BEND, unit="semitones", help="A MIDI pitch wheel's reach")
    interpolator: InterpolatorChoice = InterpolatorChoice("thiran3")

    def note_on(
        self, note: Note, velocity: float = 0.8, *, frame: int | None = None, channel: int = 0
    ) -> None:
        """Pluck a note: a name such as "A4", or a frequency in hertz.

        It is never a MIDI number, so an integer from 21 to 108 gets a warning.

        `velocity` is from 0 to 1. At 0 the string is only left free, to ring in sympathy.

        Like every event, it happens at `frame` of each stream that is running, or else at once.
        While no stream is running, it joins the score, which every later stream, whole-signal
        call and render plays from its start. Each `channel`, 0 to 15, has its own bend and pedal.

        Raises:
            ValueError: The note is impossible, or too many events are waiting. Nothing is sent.
        """
        velocity = checks.number("velocity", velocity, 0, 1)
        if isinstance(note, int | np.integer) and note in PIANO_KEYS:
            warnings.warn(
                f"note={note} is {note} Hz, not MIDI's {described(key_frequency(int(note)))}; give "
                f"a name or use receive_midi, or write {note}.0 if you mean hertz",
                stacklevel=2,
            )
        self._send(
            Event(_frame(frame), events.NOTE_ON, _channel(channel), frequency(note), velocity)
        )

    def note_off(self, note: Note, *, frame: int | None = None, channel: int = 0) -> None:
        """Damp a note, now or when the pedal is lifted."""
        self._send(Event(_frame(frame), events.NOTE_OFF, _channel(channel), frequency(note)))

    def slide(
        self,
        note: Note,
        to: Note,
        *,
        seconds: float = 0.1,
        frame: int | None = None,
        channel: int = 0,
    ) -> None:
        """Slide one sounding note to another, evenly in pitch. From then on it is called `to`."""
        seconds = checks.number("seconds", seconds, 0, MAX_SLIDE_S)
        notes = frequency(note), frequency(to)
        self._send(Event(_frame(frame), events.SLIDE, _channel(channel), *notes, seconds))

    def bend(
        self,
        semitones: float,
        *,
        seconds: float = BEND_S,
        frame: int | None = None,
        channel: int = 0,
    ) -> None:
        """Bend every note of a channel, later ones too, to this far from its own pitch."""
        semitones = checks.number("semitones", semitones, -MAX_BEND, MAX_BEND)
        seconds = checks.number("seconds", seconds, 0, MAX_SLIDE_S)
        self._send(
            Event(_frame(frame), events.BEND, _channel(channel), value=semitones, seconds=seconds)
        )

    def sustain(self, down: bool = True, *, frame: int | None = None, channel: int = 0) -> None:
        """Press or lift the pedal. While it is down, released notes ring on."""
        checks.switches(down=down)
        self._send(Event(_frame(frame), events.SUSTAIN, _channel(channel), value=float(down)))

    def all_notes_off(self, *, frame: int | None = None) -> None:
        """Release the notes of every channel, as `note_off` does."""
        self._send(Event(_frame(frame), events.ALL_NOTES_OFF, EVERY_CHANNEL))

    def receive_midi(self, message: Any, *, frame: int | None = None) -> None:
        """Play a `mido.Message`: notes, the pitch wheel and its range, the sustain pedal, and the
        channel mode messages. Others are ignored."""
        if not isinstance(getattr(message, "type", None), str):
            raise TypeError(f"message must be a mido.Message, not {message!r}")
        if message.type in ("note_on", "note_off", "pitchwheel", "control_change"):
            with self._lock:
                channel = self._midi_channels[_channel(message.channel)]
                self._send(*channel.events_for(message, _frame(frame)))

    def clear_score(self) -> None:
        """Forget the events that were sent while no stream was running."""
        with self._lock:
            self._score: list[Event] = []
            self._revision += 1

    def build(self, audio: Format) -> Stage:
        open_strings = [frequency(note) for note in self.open_strings]
        require_playable(open_strings, self.interpolator, audio.sample_rate, "open string")
        require_playable(_notes_of(self._score), self.interpolator, audio.sample_rate)
        player = make_player(
            audio.sample_rate,
            self.interpolator,
            voices=self.voices,
            open_strings=open_strings,
            stiffness=self.stiffness,
            score=self._score,
        )
        return Stage(_strings, play=player, player=player.state)

    def tail_frames(self, audio: Format) -> float:
        longest_period = period_range(self.interpolator, audio.sample_rate)[1]
        return self.decay_s * audio.sample_rate * TAIL_DB / 60 + longest_period

    def _start_from(self, values: dict[str, Any]) -> None:
        super()._start_from(values)
        self._score = list(vars(self).get("_score", ()))  # a copy gets its own
        self._midi_channels = [MidiChannel(self.bend_range) for _ in range(CHANNELS)]

    def __getstate__(self) -> dict[str, Any]:
        description = super().__getstate__()
        del description["_midi_channels"]
        return description

    def _send(self, *sent: Event) -> None:
        with self._lock:
            players = [state.player for state in self._running_states()]
            for player in players:
                require_playable(_notes_of(sent), self.interpolator, player.sample_rate)
                if events.room(player.queue) < len(sent):
                    raise ValueError(
                        f"{len(player.queue.fifo)} events are waiting to be played, and there is "
                        "no room for more; let each prepared stream catch up first, or send them "
                        "all before prepare, when there is no limit"
                    )
            for player in players:
                for event in sent:
                    events.send(player.queue, event)
            if not players:
                self._score += [event._replace(frame=max(event.frame, 0)) for event in sent]
            self._revision += 1


def require_playable(
    notes: Iterable[float], interpolator: Interpolator, sample_rate: float, what: str = "note"
) -> None:
    shortest, longest = period_range(interpolator, sample_rate)
    lowest, highest = sample_rate / longest, sample_rate / shortest
    for hz in notes:
        if hz > highest:
            raise ValueError(
                f"the {what} {described(hz)} is too high: at a sample rate of "
                f"{sample_rate:.12g} Hz, {interpolator} reaches {highest:.5g} Hz; "
                "use a lower note or a higher sample rate"
            )
        if sample_rate / hz > longest:
            raise ValueError(
                f"the {what} {described(hz)} is too low; give one of at least {lowest:.6g} Hz"
            )


def _notes_of(sent: Iterable[Event]) -> list[float]:
    """The pitches that some events will sound."""
    plucked = [event.hz for event in sent if event.kind == events.NOTE_ON]
    return plucked + [event.value for event in sent if event.kind == events.SLIDE]


def _frame(frame: int | None) -> int:
    return events.AT_ONCE if frame is None else checks.whole_number("frame", frame, 0, LAST_FRAME)


def _channel(channel: int) -> int:
    return checks.whole_number("channel", channel, 0, CHANNELS - 1)


@kernel
def _strings(state: Fields, block: Samples) -> None:
    """Joins the stream to the player, which is mono, and is compiled once for both sample types."""
    channels, frames = block.shape
    player, sympathy, dry = state.player, state.sympathy, state.dry
    mono, output = span(player.input, 0, frames), span(player.output, 0, frames)
    fill(mono, 0.0)
    for channel in range(channels):
        samples = block[channel]
        for n in range(frames):
            mono[n] += flushed(samples[n] * sympathy[n] * (1 / channels))
    copy(span(state.decay_s, 0, frames), player.decay_s)
    copy(span(state.release_s, 0, frames), player.release_s)
    copy(span(state.brightness, 0, frames), player.brightness)
    copy(span(state.position, 0, frames), player.position)
    copy(span(state.pickup, 0, frames), player.pickup)
    run(state.play, state.frame, frames)
    _amplify(output, state.gain_db)
    for channel in range(channels):
        samples = block[channel]
        for n in range(frames):
            samples[n] = flushed(output[n]) + (dry[n] * samples[n] if dry[n] else 0.0)


@kernel
def _amplify(samples: Floats, gain_db: Floats) -> None:
    low, high = extremes(span(gain_db, 0, len(samples)))
    if low == high:
        gain = math.exp(low * NEPERS_PER_DB)
        for n in range(len(samples)):
            samples[n] *= gain
    else:
        for n in range(len(samples)):
            samples[n] *= math.exp(gain_db[n] * NEPERS_PER_DB)
