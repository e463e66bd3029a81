"""What a player can do to a running chain, from the keyboard or over MIDI."""

import itertools
import os
import time
from collections import deque
from dataclasses import replace
from typing import Any

from fdengine.cli.live import mapping
from fdengine.cli.live.knobs import Knob, knobs_of
from fdengine.errors import Error
from fdengine.live.host import Live
from fdengine.live.instruments import has_instrument
from fdengine.presets import Preset, write_preset

# A switch that stays down for longer is held, or is one that latches: letting go switches back.
LONGEST_TAP_S = 0.5
MESSAGES_KEPT = 100


class Pedalboard:
    """`messages` collects what the player should be told. MIDI arrives on another thread."""

    live: Live

    def __init__(self, preset: Preset, mappings: list[str], *, has_midi: bool) -> None:
        self._preset, self.has_midi = preset, has_midi
        self.knobs = knobs_of(preset.chain)
        self.selected = 0
        self.messages: deque[str] = deque(maxlen=MESSAGES_KEPT)
        self.saved: list[str] = []
        if mappings and not has_midi:
            raise ValueError("--map needs a port; add --midi PORT ('fdengine devices' lists them)")
        self.midi = mapping.with_typed(preset.midi, mappings, self.knobs)
        if has_midi:
            needs_pedal = has_instrument(preset.chain)
            midi = mapping.with_defaults(self.midi, self.knobs, has_instrument=needs_pedal)
            self.midi = mapping.with_ranges(midi, self.knobs)
        self._learning: list[Knob | None] = []  # what the next controller is to do, if anything
        self._refused: set[Knob] = set()
        self._switch_position = 0
        self._pressed_at: float | None = None

    def select(self, rows: int) -> None:
        self.selected = (self.selected + rows) % max(1, len(self.knobs))

    def nudge(self, steps: float) -> None:
        try:
            if self.knobs:
                self.knobs[self.selected].nudge(steps)
        except ValueError as error:
            self.messages.append(str(error))

    def toggle_bypass(self) -> None:
        self.live.bypass = not self.live.bypass

    def save(self) -> None:
        """Write a preset into the current folder, never over another file."""
        names = (f"preset-{number}.toml" for number in itertools.count(1))
        name = next(name for name in names if not os.path.lexists(name))
        try:
            write_preset(replace(self._preset, midi=self.midi), name)
        except (Error, ValueError) as error:
            self.messages.append(str(error))
        else:
            self.saved.append(name)
            self.messages.append(f"saved {name}")

    def learn(self, *, bypass: bool) -> None:
        """Give the next controller that moves to the selected knob, or to the bypass."""
        if not self.has_midi:
            self.messages.append("there is no controller to learn; start with --midi PORT")
        elif self._learning:
            self._learning = []
            self.messages.append("nothing was learnt")
        elif bypass:
            self._learning = [None]
            self.messages.append("press the footswitch")
        elif self.knobs:
            self._learning = [self.knobs[self.selected]]
            self.messages.append(f"move the controller for {self.knobs[self.selected].name}")

    def controllers_of(self, knob: Knob) -> list[int]:
        return [each.controller for each in self.midi.controls if mapping.turns(each, knob)]

    def receive_midi(self, message: Any) -> bool:
        """Returns whether the message has a job here, and so is not for an instrument."""
        if message.type != "control_change":
            return False
        learning, self._learning = self._learning, []
        if learning:
            self._assign(message.control, learning[0])
            self._switch_position, self._pressed_at = 0, None
            return True
        if message.control == self.midi.bypass:
            self._move_switch(message.value)
            return True
        controls = [each for each in self.midi.controls if each.controller == message.control]
        for control, knob in itertools.product(controls, self.knobs):
            if mapping.turns(control, knob):
                self._turn(knob, mapping.value_at(message.value, control.range or knob.travel))
        return bool(controls)

    def _assign(self, controller: int, knob: Knob | None) -> None:
        midi = mapping.assigned(mapping.freed(self.midi, controller), controller, knob)
        self.midi = mapping.with_ranges(midi, self.knobs)
        job = f"turns {knob.name}" if knob else "switches the bypass"
        self.messages.append(f"controller {controller} {job}")

    def _turn(self, knob: Knob, value: float) -> None:
        try:
            knob.move_by(value - knob.values[0])
        except ValueError as error:
            if knob not in self._refused:  # once, and not for every step of the sweep
                self.messages.append(str(error))
            self._refused.add(knob)
        else:
            self._refused.discard(knob)

    def _move_switch(self, position: int) -> None:
        before, self._switch_position = self._switch_position, position
        # Some switches send the same value at every press, and nothing when they are let go.
        if position >= mapping.CENTRE and (before < mapping.CENTRE or before == position):
            self._pressed_at = time.monotonic()
            self.toggle_bypass()
        elif position < mapping.CENTRE and self._pressed_at is not None:
            if time.monotonic() - self._pressed_at > LONGEST_TAP_S:
                self.toggle_bypass()
            self._pressed_at = None
