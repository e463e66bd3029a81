"""PitchShift: read the recent past faster or slower, and splice where it repeats itself."""

import math
from typing import Any

import numpy as np

from fdengine.checks import Samples
from fdengine.core.antialiased import antialias_reach
from fdengine.core.blocks.mix import mix_in
from fdengine.core.blocks.rows import fill
from fdengine.core.interpolators import new_reader
from fdengine.core.ring import make_rings, write
from fdengine.effects.pitch import splicing
from fdengine.effects.pitch.correlation import decimate, make_low_pass, make_search
from fdengine.effects.pitch.onsets import detect_onset, make_onsets
from fdengine.effects.pitch.splicing import (
    clone_voice,
    expect_attack,
    frames_to_splice,
    play,
    steer,
)
from fdengine.effects.shared.shift_range import MAX_RATIO, MAX_SEMITONES
from fdengine.native.compiler import kernel
from fdengine.native.routine import run
from fdengine.native.state import Fields, State
from fdengine.native.views import span
from fdengine.processor import (
    Format,
    InterpolatorChoice,
    Parameter,
    ParameterList,
    Processor,
    Size,
    Stage,
)

SEARCH_WINDOW = 1.3  # in periods of the lowest note
MAX_VOICES = 16


class PitchShift(Processor):
    """Shift the pitch of single notes, with little lag. For chords, use transpose.

    It splices the sound where it repeats itself, and a chord has no such place. Several values of
    semitones sound a harmony, one voice each. The dry part is not delayed, and at 0 semitones
    neither is the rest.
    """

    word = "pitch"

    semitones: ParameterList = ParameterList(
        0,
        -MAX_SEMITONES,
        MAX_SEMITONES,
        unit="semitones",
        help="The shift; several values sound a harmony",
    )
    mix: Parameter = Parameter(1, 0, 1, help="From dry (0) to wet (1)")
    lowest_hz: Size = Size(80, 20, 320, unit="Hz", help="The lowest note; lower means more lag")
    interpolator: InterpolatorChoice = InterpolatorChoice(
        "sinc32", help="How to read between samples, when shifting down"
    )

    def check_together(self, values: dict[str, Any]) -> None:
        if (count := np.size(values["semitones"])) > MAX_VOICES:
            raise ValueError(f"semitones has {count} values; give 1 to {MAX_VOICES}")

    def _glide_targets(self, values: dict[str, Any], audio: Format) -> dict[str, Any]:
        """Spare voices wait at the last shift, with no share of the level."""
        shifts = np.atleast_1d(values["semitones"])
        places = np.arange(MAX_VOICES)
        return {
            "semitones": shifts.take(places, mode="clip"),
            "shares": (places < len(shifts)) / len(shifts),
            "mix": values["mix"],
        }

    def _plan(self, audio: Format) -> splicing.Plan:
        period = audio.sample_rate / self.lowest_hz
        return splicing.make_plan(audio.sample_rate, period, self.interpolator.full_quality_delay)

    def build(self, audio: Format) -> Stage:
        plan, period = self._plan(audio), audio.sample_rate / self.lowest_hz
        reader = new_reader(self.interpolator, audio.dtype)
        reach = antialias_reach(MAX_RATIO)
        search = make_search(
            audio.channels,
            audio.sample_rate,
            plan.tick,
            shortest=plan.shortest_jump,
            longest=plan.longest_jump,
            window=SEARCH_WINDOW * period,
        )
        voices = [
            splicing.make_voice(plan, float(shift), reader, audio.dtype)
            for shift in np.atleast_1d(self.semitones)
        ]
        spares = splicing.make_spare_voices(MAX_VOICES - len(voices), reader, audio.dtype)
        return Stage(
            _pitch_shift,
            plan=State(**plan._asdict()),
            rings=make_rings(audio.channels, plan.max_delay, audio.dtype, reach=reach),
            voices=voices + spares,
            low_pass=make_low_pass(audio.sample_rate, audio.dtype),
            search=search.state,
            search_step=search,
            ticks_since_search=math.inf,
            onsets=make_onsets(plan.tick, plan.attack_gap),
            workspace=splicing.make_workspace(audio.channels, audio.dtype),
            wet=audio.scratch(audio.channels),
        )

    def tail_frames(self, audio: Format) -> float:
        plan = self._plan(audio)
        speeds = [splicing.speed_of(shift) for shift in np.atleast_1d(self.semitones) if shift]
        return max((plan.longest_lag(s) + antialias_reach(s) for s in speeds), default=0)


@kernel
def _step_search(state: Fields) -> bool:
    """Do one step of a search that ends as a voice needs it. Returns whether a result is fresh."""
    plan, search = state.plan, state.search
    lead = (search.steps - 1) * plan.tick
    decimate(search, state.low_pass, state.rings)
    if search.step == search.steps:
        for voice in state.voices:
            if voice.is_sounding and frames_to_splice(voice, plan) <= lead:
                search.step = 0
    state.ticks_since_search += 1
    if search.step < search.steps:
        run(state.search_step)
        if search.step == search.steps:
            state.ticks_since_search = 0
    return state.ticks_since_search <= search.steps


@kernel
def _tick(state: Fields) -> None:
    is_fresh, is_onset = _step_search(state), detect_onset(state.onsets, state.rings)
    for voice in state.voices:
        if not voice.is_sounding:
            continue
        if is_onset:
            expect_attack(voice, state.plan)
        steer(voice, state.plan, state.search, is_fresh, state.onsets.age)


@kernel
def _add_voices(state: Fields, start: int, frames: int) -> None:
    wet, heard = state.wet, state.workspace.heard
    for k, voice in enumerate(state.voices):
        if not voice.is_sounding:
            continue
        semitones, shares = span(state.semitones[k], start, frames), state.shares[k]
        play(voice, state.plan, state.rings, semitones, state.workspace)
        voice.is_sounding = shares[start + frames - 1] > 0
        shares = span(shares, start, frames)
        for channel in range(len(wet)):
            for n in range(frames):
                wet[channel, n] += shares[n] * heard[channel, n]


@kernel
def _shift(state: Fields, block: Samples, start: int, frames: int) -> None:
    """Process a part of the block in which there is no tick."""
    wet, mix = state.wet, span(state.mix, start, frames)
    for channel, ring in enumerate(state.rings):
        write(ring, span(block[channel], start, frames))
        fill(span(wet[channel], 0, frames), 0.0)
    _add_voices(state, start, frames)
    for channel in range(len(block)):
        mix_in(span(block[channel], start, frames), wet[channel], mix)


@kernel
def _pitch_shift(state: Fields, block: Samples) -> None:
    tick, voices, done = state.plan.tick, state.voices, 0
    for k in range(1, len(voices)):
        if state.shares[k, 0] > 0 and not voices[k].is_sounding:
            clone_voice(voices[k], voices[k - 1])
    while done < block.shape[1]:
        since_tick = (state.frame + done) % tick
        if since_tick == 0:
            _tick(state)
        frames = min(tick - since_tick, block.shape[1] - done)
        _shift(state, block, done, frames)
        done += frames
