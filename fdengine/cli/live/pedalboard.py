"""What a player can do to a running set list, from the keyboard or over MIDI."""

import contextlib
import itertools
import os
import threading
import time
from collections import defaultdict, deque
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from fdengine.cli.live import mapping
from fdengine.cli.live.footswitch import Footswitch
from fdengine.cli.live.knobs import Knob
from fdengine.cli.live.songs import Song
from fdengine.cli.live.turns import Turns
from fdengine.errors import Error
from fdengine.live.host import Live
from fdengine.live.parameters import SAVED_LEVELS
from fdengine.live.tempo import TapTempo
from fdengine.presets import write_preset
from fdengine.presets.midi_map import BYPASS, HOST, NEXT, TAP, Control

CHANGE_MS = 10  # the crossfade from one preset to the next
MESSAGES_KEPT = 100


class Pedalboard:
    """`song` is the preset that plays. MIDI arrives on another thread than the keys.

    `messages` collects what the player should be told, each with whether it is a warning.
    """

    live: Live

    def __init__(self, songs: list[Song], mappings: list[str], *, has_midi: bool) -> None:
        if mappings and not has_midi:
            raise ValueError("--map needs a port; add --midi PORT ('fdengine devices' lists them)")
        if has_midi:
            mapping.map_set_list(songs, mappings)
        self.songs, self.song, self.has_midi = songs, songs[0], has_midi
        self.messages: deque[tuple[str, bool]] = deque(maxlen=MESSAGES_KEPT)
        self.saved: list[str] = []
        self._learning: tuple[Song, tuple[str, str]] | None = None  # the next controller's job
        self._refused: set[Control] = set()
        self._switches: defaultdict[int, Footswitch] = defaultdict(Footswitch)
        self.turns = Turns(self._turn)
        self._taps = TapTempo()
        self._changing = threading.RLock()

    def tell(self, message: str) -> None:
        self.messages.append((message, False))

    def warn(self, message: object) -> None:
        self.messages.append((str(message), True))

    @contextlib.contextmanager
    def _refusals_as_warnings(self) -> Iterator[None]:
        try:
            yield
        except (Error, ValueError) as error:
            self.warn(error)

    # The set list.

    def choose(self, number: int) -> None:
        """Go to a preset, counted from 1."""
        if not 1 <= number <= len(self.songs):
            self.warn(f"there is no preset {number}; the set list has {len(self.songs)}")
            return
        with self._changing, self._refusals_as_warnings():
            if (song := self.songs[number - 1]) is not self.song:
                self.live.swap(song.chain, crossfade_ms=CHANGE_MS, ring_out=True)
                self.song = song
                self.tell(f"preset {number}: {song.name}")

    def step(self, presets: int) -> None:
        with self._changing:
            self.choose((self.songs.index(self.song) + presets) % len(self.songs) + 1)

    def save(self) -> None:
        """Write the present preset into the current folder, never over another file."""
        names = (f"preset-{number}.toml" for number in itertools.count(1))
        name = next(name for name in names if not os.path.lexists(name))
        levels = {level: value for level in SAVED_LEVELS if (value := getattr(self.live, level))}
        with self._refusals_as_warnings():
            write_preset(replace(self.song.snapshot(self.live.bpm), levels=levels), name)
            self.saved.append(name)
            self.tell(f"saved {name}")

    # The selected row.

    def nudge(self, steps: float) -> None:
        if (row := self.song.row) and (knob := row.knob):
            with self._refusals_as_warnings(), self._noting_a_takeover(knob):
                knob.nudge(steps)

    def reset(self) -> None:
        if (row := self.song.row) and row.knob:
            with self._refusals_as_warnings():
                row.knob.reset()

    def toggle_effect(self) -> None:
        if (row := self.song.row) and row.effect:
            row.effect.bypass = not row.effect.bypass

    @contextlib.contextmanager
    def _noting_a_takeover(self, knob: Knob) -> Iterator[None]:
        source = knob.text if knob.has_source else None
        yield
        if source and not knob.has_source:
            self.tell(f"{knob.name} no longer follows {source}; r on its row brings that back")

    # The host.

    def toggle_bypass(self) -> None:
        self.live.bypass = not self.live.bypass

    def nudge_level(self, name: str, steps: float) -> None:
        Knob.of_host(self.live, name).nudge(steps)

    def tap(self) -> None:
        if bpm := self._taps.tap(time.monotonic()):
            self.live.bpm = bpm

    # MIDI.

    def learn_knob(self) -> None:
        if (row := self.song.row) and row.knob:
            self._learn(row.knob.target, f"move the controller for {row.knob.name}")

    def learn_effect_switch(self) -> None:
        if (row := self.song.row) and row.effect:
            self._learn((row.path, BYPASS), f"press the footswitch for {row.word}")

    def learn_bypass(self) -> None:
        self._learn((HOST, BYPASS), "press the footswitch")

    def _learn(self, target: tuple[str, str], request: str) -> None:
        if not self.has_midi:
            self.warn("there is no controller to learn; start with --midi PORT")
        elif self._learning:
            self._learning = None
            self.tell("nothing was learnt")
        else:
            self._learning = self.song, target
            self.tell(request)

    def receive_midi(self, message: Any) -> bool:
        """Returns whether the message has a job here, and so is not for an instrument."""
        if message.type == "program_change" and len(self.songs) > 1:
            self.choose(message.program + 1)
            return True
        if message.type != "control_change":
            return False
        learning, self._learning = self._learning, None
        if learning:
            self._assign(message.control, *learning)
            return True
        song = self.song
        jobs = [job for job in song.jobs if job.controller == message.control]
        is_press, toggles = self._switches[message.control].move(message.value)
        for job in jobs:
            if not job.is_switch:
                self.turns.add(song, job, message.value)
            elif toggles if job.parameter == BYPASS else is_press:
                self._switch(job, song)
        return bool(jobs)

    def _assign(self, controller: int, song: Song, target: tuple[str, str]) -> None:
        job = Control(controller, *target)
        for each in self.songs if job.path == HOST else [song]:
            mapping.assign(each, [job])
        self._switches.pop(controller, None)
        verb = "switches" if job.is_switch else "turns"
        self.tell(f"controller {controller} {verb} {song.name_of(target)}")

    def _turn(self, song: Song, job: Control, position: int) -> None:
        knob = song.knobs[job.target] if job.path else Knob.of_host(self.live, job.parameter)
        try:
            with self._noting_a_takeover(knob):
                knob.move_to(mapping.value_at(position, job.range or knob.travel))
        except ValueError as error:
            if job not in self._refused:  # once, and not for every step of the sweep
                self.warn(error)
            self._refused.add(job)
        else:
            self._refused.discard(job)

    def _switch(self, job: Control, song: Song) -> None:
        if job.path != HOST:
            effect = song.effects[job.path]
            effect.bypass = not effect.bypass
        elif job.parameter == BYPASS:
            self.toggle_bypass()
        elif job.parameter == TAP:
            self.tap()
        else:
            self.step(1 if job.parameter == NEXT else -1)
