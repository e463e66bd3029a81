"""The audio thread's side of `Strings`: it plays events on a pool of voices."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from fdengine.core import CHUNK
from fdengine.core.blocks.rows import fill
from fdengine.core.interpolators import Interpolator
from fdengine.native import types
from fdengine.native.compiler import kernel
from fdengine.native.routine import Routine
from fdengine.native.state import Fields, State
from fdengine.native.views import aligned_zeros, span
from fdengine.processor import events
from fdengine.processor.events import Event, drop_first, make_queue, next_frame, receive
from fdengine.waveguide.excitation import begin_pluck, edge_seconds
from fdengine.waveguide.loop import make_loops, make_workspace
from fdengine.waveguide.slides import begin_slide, make_slide, semitones_at
from fdengine.waveguide.tuning import make_tuner, period_range
from fdengine.waveguide.voice import (
    FREE,
    HELD,
    OPEN,
    RELEASED,
    STOLEN,
    SUSTAINED,
    make_voice,
    play,
    put_to_sleep,
    wake,
)

CHANNELS = 16  # as in MIDI; each has its own bend and pedal
EVERY_CHANNEL = -1
PLUCK_HEIGHT = 0.25  # at velocity 1, which leaves room for a chord
SAME_NOTE = 1e-4  # as a ratio: a sixth of a cent, so that 261.63 names C4
CONTROLS = "decay_s", "release_s", "brightness", "position", "pickup"


def make_player(
    sample_rate: float,
    interpolator: Interpolator,
    *,
    voices: int,
    open_strings: Sequence[float],
    stiffness: float,
    score: Sequence[Event],
) -> Routine:
    """`run(player, first_frame, frames)` turns its `input` and controls into its `output`."""
    shortest, longest = period_range(interpolator, sample_rate)
    # Each voice has a spare, so that a new note starts on time while the stolen one fades.
    notes = [*open_strings, *[None] * (2 * voices)]
    loops = make_loops(len(notes), longest)
    state = State(
        voices=[make_voice(loop, hz) for loop, hz in zip(loops, notes, strict=True)],
        polyphony=voices,
        queue=make_queue(score),
        bends=[make_slide() for _ in range(CHANNELS)],
        pedals=np.zeros(CHANNELS, np.bool_),
        tuner=make_tuner(interpolator, sample_rate, stiffness),
        loop_workspace=make_workspace(interpolator, loops[0]),
        is_stiff=stiffness > 0,
        sample_rate=sample_rate,
        shortest_period=shortest,
        longest_period=longest,
        frame=0,
        input_sum=aligned_zeros(CHUNK + 1, np.float64),  # the running sum of the input's magnitude
        **{
            name: aligned_zeros(CHUNK, np.float64)
            for name in ("input", "output", "samples", *CONTROLS)
        },
    )
    return Routine(_play_block, types.none(types.int64, types.int64), state)


@kernel
def _play_block(player: Fields, first_frame: int, frames: int) -> None:
    queue, heard, total = player.queue, player.input_sum, 0.0
    player.frame = first_frame
    for n, sample in enumerate(span(player.input, 0, frames)):
        total += abs(sample)
        heard[n + 1] = total
    fill(span(player.output, 0, frames), 0.0)
    receive(queue, first_frame)
    n = 0
    while n < frames:
        while next_frame(queue) <= first_frame + n:
            _handle_event(player, queue.heap[0], n)
            drop_first(queue)
        end = min(next_frame(queue) - first_frame, frames)
        for voice in player.voices:
            if voice.status != FREE:
                play(player, voice, n, end)
        n = end


@kernel
def _handle_event(player: Fields, event: Any, n: int) -> None:
    frame, frames = player.frame + n, event.seconds * player.sample_rate
    if event.kind == events.BEND:
        bend = player.bends[event.channel]
        begin_slide(bend, semitones_at(bend, frame), event.value, frame, frames)
    elif event.kind == events.SUSTAIN:
        player.pedals[event.channel] = event.value > 0
    for voice in player.voices:
        is_playing = voice.status != FREE and voice.status != STOLEN and voice.status != OPEN
        if is_playing and (event.channel == voice.channel or event.channel == EVERY_CHANNEL):
            _apply(player, event, voice, frame, frames)
    if event.kind == events.NOTE_ON:
        _start_note(player, event, _free_voice(player), n)


@kernel
def _apply(player: Fields, event: Any, voice: Fields, frame: int, frames: float) -> None:
    """What an event does to one of the voices on its channel."""
    kind, is_its_note = event.kind, abs(voice.hz - event.hz) < SAME_NOTE * voice.hz
    lifts_key = kind == events.ALL_NOTES_OFF or (kind == events.NOTE_OFF and is_its_note)
    if kind == events.ALL_SOUND_OFF or (kind == events.NOTE_ON and is_its_note):
        _steal(voice)
    elif lifts_key and voice.status == HELD and player.pedals[voice.channel]:
        voice.status = SUSTAINED
    elif (lifts_key and voice.status == HELD) or (
        kind == events.SUSTAIN and event.value == 0 and voice.status == SUSTAINED
    ):
        voice.status, voice.needs_tick = RELEASED if voice.is_awake else FREE, True
    elif kind == events.SLIDE and is_its_note and voice.status >= SUSTAINED:
        away = semitones_at(voice.slide, frame) + 12 * math.log2(voice.hz / event.value)
        begin_slide(voice.slide, away, 0.0, frame, frames)
        voice.hz, voice.needs_tick = event.value, True
    elif kind == events.BEND:
        voice.needs_tick = True


@kernel
def _steal(voice: Fields) -> None:
    voice.status, voice.faded = STOLEN, 0
    has_begun = voice.pluck.age > 0 or voice.pluck.frames == 0
    if not (voice.is_awake and has_begun):
        put_to_sleep(voice)


@kernel
def _free_voice(player: Fields) -> Fields:
    """A silent voice. If too many are playing, the quietest fades out: a released one first."""
    voices, playing, quietest = player.voices, 0, player.voices[0]
    for voice in voices:
        if voice.status >= RELEASED and voice.status != OPEN:
            worth = voice.status != RELEASED, voice.level
            if playing == 0 or worth < (quietest.status != RELEASED, quietest.level):
                quietest = voice
            playing += 1
    if playing >= player.polyphony:
        _steal(quietest)
    most_faded, faded = voices[len(voices) - 1], -1
    for voice in voices:
        if voice.status == FREE:
            return voice
        if voice.status == STOLEN and voice.faded > faded:
            most_faded, faded = voice, voice.faded
    put_to_sleep(most_faded)
    return most_faded


@kernel
def _start_note(player: Fields, event: Any, voice: Fields, n: int) -> None:
    velocity = event.value
    voice.status, voice.hz, voice.channel = HELD, event.hz, event.channel
    begin_slide(voice.slide, 0.0, 0.0, player.frame + n, 0.0)
    if velocity > 0:
        wake(player, voice, n)
        voice.level = PLUCK_HEIGHT * velocity
        edge = edge_seconds(velocity, voice.brightness) * player.sample_rate
        begin_pluck(voice.pluck, voice.level, player.position[n], voice.period, edge, voice.loss)
