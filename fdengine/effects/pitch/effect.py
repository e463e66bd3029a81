"""PitchShift: read the recent past faster or slower, and splice where it repeats itself."""

from typing import Any

import numpy as np

from fdengine.checks import Samples
from fdengine.core.antialiased import antialias_reach
from fdengine.core.blocks.mix import mix_in
from fdengine.core.blocks.rows import fill
from fdengine.effects.pitch import splicing
from fdengine.effects.pitch.formants import formant_tail, restart_voice
from fdengine.effects.pitch.splicing import (
    clone_voice,
)
from fdengine.effects.pitch.voices import make_voices, play_voice, quick_plan, take_input, tick
from fdengine.effects.shared import shift_declarations as shared
from fdengine.effects.shared.shift_range import MAX_SEMITONES
from fdengine.native.compiler import kernel
from fdengine.native.state import Fields
from fdengine.native.views import span
from fdengine.processor import (
    Format,
    InterpolatorChoice,
    Parameter,
    ParameterList,
    Processor,
    Size,
    Stage,
    Switch,
)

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
    lowest_hz: Size = shared.lowest_hz()
    interpolator: InterpolatorChoice = shared.downward_interpolator()
    keep_formants: Switch = shared.keep_formants(False)
    formant_semitones: Parameter = shared.formant_semitones()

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
            "formant_semitones": values["formant_semitones"],
        }

    def build(self, audio: Format) -> Stage:
        shifts = np.atleast_1d(self.semitones).tolist()
        voices = make_voices(
            audio,
            quick_plan(audio, self.lowest_hz, self.interpolator),
            shifts,
            spares=MAX_VOICES - len(shifts),
            lowest_hz=self.lowest_hz,
            interpolator=self.interpolator,
            keep_formants=self.keep_formants,
        )
        return Stage(_pitch_shift, voices=voices, wet=audio.scratch(audio.channels))

    def tail_frames(self, audio: Format) -> float:
        plan = quick_plan(audio, self.lowest_hz, self.interpolator)
        speeds = [splicing.speed_of(shift) for shift in np.atleast_1d(self.semitones) if shift]
        lag = max((plan.longest_lag(s) + antialias_reach(s) for s in speeds), default=0)
        is_filtered = self.formant_semitones or (self.keep_formants and speeds)
        return lag + (formant_tail(audio.sample_rate) if is_filtered else 0)


@kernel
def _add_voices(state: Fields, start: int, frames: int) -> None:
    wet, heard = state.wet, state.voices.heard
    formant_semitones = span(state.formant_semitones, start, frames)
    for k, voice in enumerate(state.voices.each):
        if not voice.is_sounding:
            continue
        semitones, shares = span(state.semitones[k], start, frames), state.shares[k]
        play_voice(state.voices, k, state.frame + start, semitones, formant_semitones)
        voice.is_sounding = shares[start + frames - 1] > 0
        shares = span(shares, start, frames)
        for channel in range(len(wet)):
            for n in range(frames):
                wet[channel, n] += shares[n] * heard[channel, n]


@kernel
def _shift(state: Fields, block: Samples, start: int, frames: int) -> None:
    """Process a part of the block in which there is no tick."""
    wet, mix = state.wet, span(state.mix, start, frames)
    take_input(state.voices, block, start, frames)
    for channel in range(len(block)):
        fill(span(wet[channel], 0, frames), 0.0)
    _add_voices(state, start, frames)
    for channel in range(len(block)):
        mix_in(span(block[channel], start, frames), wet[channel], mix)


@kernel
def _pitch_shift(state: Fields, block: Samples) -> None:
    voices, done = state.voices, 0
    for k in range(1, len(voices.each)):
        if state.shares[k, 0] > 0 and not voices.each[k].is_sounding:
            clone_voice(voices.each[k], voices.each[k - 1])
            restart_voice(voices.formants, k)
    while done < block.shape[1]:
        since_tick = (state.frame + done) % voices.tick_frames
        if since_tick == 0:
            tick(voices)
        frames = min(voices.tick_frames - since_tick, block.shape[1] - done)
        _shift(state, block, done, frames)
        done += frames
