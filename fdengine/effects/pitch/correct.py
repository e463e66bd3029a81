"""PitchCorrect: track the pitch, and shift it to the nearest note of a scale."""

import math

import numpy as np

from fdengine.checks import Samples
from fdengine.core.antialiased import antialias_reach
from fdengine.core.blocks.rows import copy
from fdengine.effects.pitch import splicing
from fdengine.effects.pitch.formants import formant_tail
from fdengine.effects.pitch.keys import KeyChoice, parse_key
from fdengine.effects.pitch.sung_note import choose_note, follow_pitch, make_sung_note, tuning_of
from fdengine.effects.pitch.tick_ramps import aim_ramp, fill_from_ramp, make_tick_ramp
from fdengine.effects.pitch.tracker import track, value_at
from fdengine.effects.pitch.voices import (
    frame_at_head,
    make_voices,
    play_voice,
    take_input,
    tick,
    tracking_plan,
)
from fdengine.effects.shared import shift_declarations as shared
from fdengine.native.compiler import kernel
from fdengine.native.state import Fields
from fdengine.native.views import span
from fdengine.processor import Format, InterpolatorChoice, Parameter, Processor, Size, Stage, Switch

HYSTERESIS = 0.1  # semitones
# The note is chosen on the mean pitch over this many times retune_ms, up to a cycle of vibrato.
MEAN_PER_RETUNE = 4
NEGLIGIBLE = 1e-9  # semitones; it keeps denormals out of a correction that decays


class PitchCorrect(Processor):
    """Pull a voice to the nearest note of a key.

    With retune_ms at 0 the pitch moves in hard steps. From about 150 on, vibrato and slides are
    kept, and only the centre of each note is corrected. It follows one note at a time.
    """

    word = "correct"

    key: KeyChoice = KeyChoice("chromatic", help="The notes to pull to")
    retune_ms: Parameter = Parameter(
        50, 0, 1000, unit="ms", help="The time constant of the pull; 0 is instant"
    )
    amount: Parameter = Parameter(1, 0, 1, help="The share of the error that is corrected")
    a4_hz: Parameter = shared.a4_hz()
    formant_semitones: Parameter = shared.formant_semitones()
    keep_formants: Switch = shared.keep_formants(True)
    lowest_hz: Size = shared.lowest_hz()
    interpolator: InterpolatorChoice = shared.downward_interpolator()

    def _plan(self, audio: Format) -> splicing.Plan:
        return tracking_plan(audio, self.lowest_hz, self.interpolator)

    def build(self, audio: Format) -> Stage:
        plan, key = self._plan(audio), parse_key(self.key)
        voices = make_voices(
            audio,
            plan,
            [0.0],
            lowest_hz=self.lowest_hz,
            interpolator=self.interpolator,
            keep_formants=self.keep_formants,
        )
        hop_s = voices.tracker.hop / audio.sample_rate
        return Stage(
            _correct,
            latency=int(plan.rest_delay),
            voices=voices,
            sung=make_sung_note(key.mask(), key.pitch_classes[0], hop_s, HYSTERESIS),
            hop_ms=1000 * hop_s,
            correction=0.0,  # in semitones
            corrections=np.zeros_like(voices.tracker.pitches),  # indexed like the pitches
            shift=make_tick_ramp(plan.tick),
            semitones=audio.scratch(dtype=np.float64),
        )

    def tail_frames(self, audio: Format) -> float:
        plan = self._plan(audio)
        ringing = antialias_reach(1) + formant_tail(audio.sample_rate)
        return plan.max_delay - plan.rest_delay + ringing

    def _tail_after(self, frames: int, audio: Format) -> float:
        """A corrected take keeps its length."""
        return 0


@kernel
def _update_correction(state: Fields, n: int) -> None:
    """Take in a new estimate. Breaths and consonants keep the correction of the note before."""
    sung, tracker, retune_hops = state.sung, state.voices.tracker, state.retune_ms[n] / state.hop_ms
    if sung.unvoiced > sung.gap_hops and tracker.estimator.is_voiced:
        state.correction = 0.0  # the last note's error says nothing of the next one's
    if follow_pitch(sung, tracker, int(MEAN_PER_RETUNE * retune_hops)):
        tuning = tuning_of(state.a4_hz[n])
        choose_note(sung, tuning)
        error = sung.note + tuning - tracker.estimator.pitch
        remaining = (state.correction - error) * math.exp(-1 / max(retune_hops, 0.01))
        state.correction = error + (remaining if abs(remaining) > NEGLIGIBLE else 0.0)
    state.corrections[tracker.newest & tracker.mask] = state.correction


@kernel
def _steer(state: Fields, n: int) -> None:
    voices = state.voices
    if track(voices.tracker, voices.rings, voices.rings[0].written):
        _update_correction(state, n)
    correction = value_at(voices.tracker, state.corrections, frame_at_head(voices, 0))
    aim_ramp(state.shift, state.amount[n] * correction)


@kernel
def _correct(state: Fields, block: Samples) -> None:
    voices, done = state.voices, 0
    while done < block.shape[1]:
        since_tick = (state.frame + done) % voices.tick_frames
        if since_tick == 0:
            tick(voices)
            _steer(state, done)
        frames = min(voices.tick_frames - since_tick, block.shape[1] - done)
        semitones = span(state.semitones, 0, frames)
        fill_from_ramp(state.shift, since_tick, semitones)
        take_input(voices, block, done, frames)
        play_voice(
            voices, 0, state.frame + done, semitones, span(state.formant_semitones, done, frames)
        )
        for channel in range(len(block)):
            copy(span(voices.heard[channel], 0, frames), span(block[channel], done, frames))
        done += frames
