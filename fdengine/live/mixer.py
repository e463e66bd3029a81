"""Plays a processor, bypasses it, and crossfades to the next.

A *deck* is one running processor. Python publishes the address of the deck that it wants. Once
the audio thread plays that one alone, it publishes its number, and older decks may be freed.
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
LONGEST_LEAD_MS = 500  # the most that a swap waits for the new processor's first sound
NO_DECK = 0


class Mixer(Routine):
    """`run(mixer, rows)` processes (channels, frames) in place, for 1 to CHUNK frames."""

    def __init__(self, processor: Processor, audio: Format, *, has_input: bool) -> None:
        self._audio, self._has_input = audio, has_input
        self._lock = threading.Lock()  # among Python's threads only
        self._clamped_before = 0
        first = self._new_deck(processor, crossfade_ms=0)
        self._decks = [first]
        self.latency: int = first.latency  # of the newest processor, in frames
        state = State(
            wanted=new_cell(first.address),
            settled=new_cell(first.number),
            playing=first.address,
            leaving=NO_DECK,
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
            return self._clamped_before + sum(map(count_clamped, self._decks))

    def swap(self, processor: Processor, crossfade_ms: float) -> None:
        deck = self._new_deck(processor, crossfade_ms)
        with self._lock:
            if self._decks:  # or else the stream has closed meanwhile
                deck.number, self.latency = self._decks[-1].number + 1, deck.latency
                self._decks.append(deck)
                publish(self.state.wanted, deck.address)

    def free_old_decks(self) -> None:
        self._free_before(published(self.state.settled))

    def free_all_decks(self) -> None:
        """Only once the stream is closed. The processor then counts as running no longer."""
        self._free_before(math.inf)

    def _free_before(self, number: float) -> None:
        with self._lock:
            while self._decks and self._decks[0].number < number:
                self._clamped_before += count_clamped(self._decks.pop(0))

    def _new_deck(self, processor: Processor, crossfade_ms: float) -> State:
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
            lead=min(latency, round(audio.frames(LONGEST_LEAD_MS))),
            crossfade_frames=max(1, round(audio.frames(crossfade_ms))),
        )


@functools.cache
def _mix_for(deck_type: Any) -> Callable[..., None]:
    def mix(state: Fields, rows: Samples) -> None:
        wanted = acquire(state.wanted, 0)
        if state.leaving == NO_DECK and wanted != state.playing:
            state.leaving, state.playing = state.playing, wanted
            state.crossfaded = -at_address(wanted, deck_type).lead
        deck = at_address(state.playing, deck_type)
        has_dry = _move_bypass(state, rows.shape[1])
        if state.leaving == NO_DECK:
            _play(state, deck, rows, has_dry)
            return
        old = matrix(state.old, len(rows), rows.shape[1])
        for channel in range(len(rows)):
            copy(rows[channel], old[channel])
        _play(state, at_address(state.leaving, deck_type), old, has_dry)
        _play(state, deck, rows, has_dry)
        _crossfade(old, rows, state.crossfaded, deck.crossfade_frames)
        state.crossfaded += rows.shape[1]
        if state.crossfaded >= deck.crossfade_frames:
            state.leaving = NO_DECK
            release(state.settled, 0, deck.number)

    return kernel(mix)


@kernel
def _move_bypass(state: Fields, frames: int) -> bool:
    """Fill `dry_gains`, unless the bypass is wholly out. Returns whether it did."""
    step = 1 if state.is_bypassed else -1
    if step < 0 and state.bypassed == 0:
        return False
    for n in range(frames):
        state.bypassed = min(max(state.bypassed + step, 0), state.bypass_frames)
        state.dry_gains[n] = ramp(state.bypassed, state.bypass_frames)
    return True


@kernel
def _play(state: Fields, deck: Fields, rows: Samples, has_dry: bool) -> None:
    """The bypass closes the effect's input and not its output, so that echoes ring on."""
    run(deck.source, rows)
    if not has_dry:
        run(deck.effect, rows)
        return
    channels, frames = rows.shape
    dry, gains = matrix(state.dry, channels, frames), state.dry_gains
    for channel in range(channels):
        for n in range(frames):
            dry[channel, n] = gains[n] * rows[channel, n]
            rows[channel, n] -= dry[channel, n]
    run(deck.effect, rows)
    for channel in range(channels):
        for n in range(frames):
            rows[channel, n] += dry[channel, n]


@kernel
def _crossfade(old: Samples, new: Samples, position: int, length: int) -> None:
    """The gains add up to one, since both sides carry the same sound."""
    for n in range(new.shape[1]):
        gain = ramp(position + n + 1, length)
        for channel in range(len(new)):
            new[channel, n] = gain * new[channel, n] + (1 - gain) * old[channel, n]
