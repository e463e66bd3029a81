"""Plays a processor, bypasses it, and crossfades to the next.

A *slot* holds one running processor. Python publishes the address of the slot that it wants. Once
the audio thread plays that one alone, it publishes its number, and older slots may be freed.
"""

import functools
import math
import threading
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from fdengine.checks import Samples
from fdengine.core.blocks.mix import ramp
from fdengine.core.blocks.rows import copy
from fdengine.live.instruments import split_after_instruments
from fdengine.native import types
from fdengine.native.atomics import acquire, release
from fdengine.native.cells import new_cell, publish, published
from fdengine.native.compiler import array_type, kernel
from fdengine.native.routine import Routine, run
from fdengine.native.state import Fields, State, at_address, type_of
from fdengine.native.views import matrix
from fdengine.processor import Chain, Format, Processor
from fdengine.processor.instance import Instance, count_clamped

BYPASS_MS = 10
LONGEST_PREROLL_MS = 500  # the most that a swap waits for the new processor's first sound
NO_SLOT = 0


class Mixer(Routine):
    """`run(mixer, rows)` processes (channels, frames) in place, for 1 to CHUNK frames."""

    def __init__(self, processor: Processor, audio: Format, *, has_input: bool) -> None:
        self._audio, self._has_input = audio, has_input
        self._lock = threading.Lock()  # among Python's threads only
        self._clamped_before = 0
        first = self._new_slot(processor, crossfade_ms=0)
        self._slots = [first]
        self.latency: int = first.latency  # of the newest processor, in frames
        state = State(
            wanted=new_cell(first.address),
            settled=new_cell(first.number),
            playing=first.address,
            leaving=NO_SLOT,
            crossfaded=0,
            is_bypassed=False,
            bypassed=0,  # how far the bypass has moved in, from 0 to bypass_frames
            bypass_frames=max(1, round(audio.frames(BYPASS_MS))),
            dry_gains=audio.scratch(),
            dry=audio.scratch(audio.channels),
            old=audio.scratch(audio.channels),
        )
        super().__init__(_mix_for(type_of(first)), types.none(array_type(audio.dtype, 2)), state)

    @property
    def clamped(self) -> int:
        """How many delays have been out of range."""
        with self._lock:
            return self._clamped_before + sum(map(count_clamped, self._slots))

    def swap(self, processor: Processor, crossfade_ms: float) -> None:
        slot = self._new_slot(processor, crossfade_ms)
        with self._lock:
            if self._slots:  # or else the stream has closed meanwhile
                slot.number, self.latency = self._slots[-1].number + 1, slot.latency
                self._slots.append(slot)
                publish(self.state.wanted, slot.address)

    def free_old_slots(self) -> None:
        self._free_before(published(self.state.settled))

    def free_all_slots(self) -> None:
        """Only once the stream is closed. The processor then counts as running no longer."""
        self._free_before(math.inf)

    def _free_before(self, number: float) -> None:
        with self._lock:
            while self._slots and self._slots[0].number < number:
                self._clamped_before += count_clamped(self._slots.pop(0))

    def _new_slot(self, processor: Processor, crossfade_ms: float) -> State:
        audio = self._audio
        # With no input, an instrument is the dry sound, and the bypass must leave it playing.
        head, rest = (Chain(), processor) if self._has_input else split_after_instruments(processor)
        source = Instance(head, audio)
        effect = Instance(rest, replace(audio, first_frame=-source.latency))
        latency = source.latency + effect.latency
        return State(
            source=source,
            effect=effect,
            number=0,
            latency=latency,
            preroll=min(latency, round(audio.frames(LONGEST_PREROLL_MS))),
            crossfade_frames=max(1, round(audio.frames(crossfade_ms))),
        )


@functools.cache
def _mix_for(slot_type: Any) -> Callable[..., None]:
    def mix(state: Fields, rows: Samples) -> None:
        wanted = acquire(state.wanted, 0)
        if state.leaving == NO_SLOT and wanted != state.playing:
            state.leaving, state.playing = state.playing, wanted
            state.crossfaded = -at_address(wanted, slot_type).preroll
        slot = at_address(state.playing, slot_type)
        has_dry = _move_bypass(state, rows.shape[1])
        if state.leaving == NO_SLOT:
            _play(state, slot, rows, has_dry)
            return
        old = matrix(state.old, len(rows), rows.shape[1])
        for channel in range(len(rows)):
            copy(rows[channel], old[channel])
        _play(state, at_address(state.leaving, slot_type), old, has_dry)
        _play(state, slot, rows, has_dry)
        _crossfade(old, rows, state.crossfaded, slot.crossfade_frames)
        state.crossfaded += rows.shape[1]
        if state.crossfaded >= slot.crossfade_frames:
            state.leaving = NO_SLOT
            release(state.settled, 0, slot.number)

    return kernel(mix)


@kernel
def _move_bypass(state: Fields, frames: int) -> bool:
    """Fill `dry_gains`, unless the bypass is fully off. Returns whether it did."""
    step = 1 if state.is_bypassed else -1
    if step < 0 and state.bypassed == 0:
        return False
    for n in range(frames):
        state.bypassed = min(max(state.bypassed + step, 0), state.bypass_frames)
        state.dry_gains[n] = ramp(state.bypassed, state.bypass_frames)
    return True


@kernel
def _play(state: Fields, slot: Fields, rows: Samples, has_dry: bool) -> None:
    """The bypass mutes the effect's input and not its output, so that echoes ring on."""
    run(slot.source, rows)
    if not has_dry:
        run(slot.effect, rows)
        return
    channels, frames = rows.shape
    dry, gains = matrix(state.dry, channels, frames), state.dry_gains
    for channel in range(channels):
        for n in range(frames):
            dry[channel, n] = gains[n] * rows[channel, n]
            rows[channel, n] -= dry[channel, n]
    run(slot.effect, rows)
    for channel in range(channels):
        for n in range(frames):
            rows[channel, n] += dry[channel, n]


@kernel
def _crossfade(old: Samples, new: Samples, position: int, length: int) -> None:
    """Equal-gain crossfade, since the two signals are correlated."""
    for n in range(new.shape[1]):
        gain = ramp(position + n + 1, length)
        for channel in range(len(new)):
            new[channel, n] = gain * new[channel, n] + (1 - gain) * old[channel, n]
