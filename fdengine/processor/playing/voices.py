"""Plays a keyboard's notes on an instrument's voices, and mixes them."""

import functools
import math
from collections.abc import Callable

from fdengine.checks import Floats, Samples
from fdengine.core.blocks.mix import NEPERS_PER_DB
from fdengine.core.blocks.rows import extremes, fill, flushed
from fdengine.native.compiler import kernel
from fdengine.native.routine import run
from fdengine.native.state import Fields
from fdengine.native.views import span
from fdengine.processor.playing.dispatch import FREE, NO_NOTE, STOLEN, place_in_mix
from fdengine.processor.playing.events import next_frame
from fdengine.processor.playing.keyboard import begin_block
from fdengine.processor.playing.ramps import has_arrived, smoothstep7, value_at

FADE_S = 0.01  # of a stolen voice


@kernel
def begin_playing(state: Fields, frames: int) -> None:
    """Begin an instrument's block. While it is bypassed, no note starts, and old ones ring on."""
    state.keyboard.dispatcher.is_bypassed = state.controls.bypass.goal > 0
    begin_block(state.keyboard, state.frame, frames)


@functools.cache
def polyphonic(start: Callable[..., None], play: Callable[..., None]) -> Callable[..., None]:
    """A kernel `(state, frames)` that fills the keyboard's mix, with each event on its frame.

    `state.voices` has one voice for each of `state.keyboard.notes`, which it holds as `note`.

    - `start(state, voice, n)` begins a note at frame n of the block. The voice may be sounding.
    - `play(state, voice, n, end)` gives frames n to `end` to `mix_note`. It keeps the note's
      `is_sounding` and `level` up to date, and frees a released or stolen note once it is silent.
    """

    @kernel
    def play_voices(state: Fields, frames: int) -> None:
        keyboard, n = state.keyboard, 0
        fill(span(keyboard.mid, 0, frames), 0.0)
        fill(span(keyboard.side, 0, frames), 0.0)
        while n < frames:
            frame = keyboard.frame + n
            index = run(keyboard.dispatch, frame)
            while index != NO_NOTE:
                start(state, state.voices[index], n)
                place_in_mix(keyboard.dispatcher, keyboard.notes[index], frame, 0.0)
                index = run(keyboard.dispatch, frame)
            end = min(next_frame(keyboard.queue) - keyboard.frame, frames)
            for voice in state.voices:
                if voice.note.status != FREE:
                    play(state, voice, n, end)
            n = end

    return play_voices


@kernel
def mix_note(keyboard: Fields, note: Fields, n: int, samples: Floats) -> None:
    """Add a voice's samples to the mix, from frame n of the block on. It may change them."""
    if note.status == STOLEN:
        fade_frames, faded = FADE_S * keyboard.sample_rate, keyboard.frame + n - note.stolen_at
        for k in range(len(samples)):
            samples[k] *= smoothstep7(1 - (faded + k + 1) / fade_frames)
    _add_scaled(samples, note.mid, keyboard.frame + n, span(keyboard.mid, n, len(samples)))
    _add_scaled(samples, note.side, keyboard.frame + n, span(keyboard.side, n, len(samples)))


@kernel
def _add_scaled(samples: Floats, gain: Fields, frame: int, out: Floats) -> None:
    steady = gain.target
    if not has_arrived(gain, frame):
        for k in range(len(samples)):
            out[k] += value_at(gain, frame + k) * samples[k]
    elif steady != 0:
        for k in range(len(samples)):
            out[k] += steady * samples[k]


@kernel
def has_faded(keyboard: Fields, note: Fields, frame: int) -> bool:
    return note.status == STOLEN and frame - note.stolen_at >= FADE_S * keyboard.sample_rate


@kernel
def add_mix(keyboard: Fields, gain_db: Floats, block: Samples) -> None:
    """Add the mix to a block. Its first two channels are left and right, and the others centre."""
    channels, frames = block.shape
    mid, side = span(keyboard.mid, 0, frames), span(keyboard.side, 0, frames)
    low, high = extremes(span(gain_db, 0, frames))
    if low == high:
        gain = math.exp(low * NEPERS_PER_DB)
        for n in range(frames):
            mid[n], side[n] = gain * mid[n], gain * side[n]
    else:
        for n in range(frames):
            gain = math.exp(gain_db[n] * NEPERS_PER_DB)
            mid[n], side[n] = gain * mid[n], gain * side[n]
    for channel in range(channels):
        samples, sign = block[channel], 2.0 * channel - 1 if channel < 2 else 0.0
        for n in range(frames):
            samples[n] += flushed(mid[n] + sign * side[n])
