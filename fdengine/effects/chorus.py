"""Chorus: copies of the sound at slowly swaying delays."""

import math

import numpy as np

from fdengine.checks import Samples
from fdengine.interpolators import new_reader
from fdengine.kernels.oscillator import advance, make_oscillator
from fdengine.kernels.polynomials import sine
from fdengine.kernels.reader import read
from fdengine.kernels.ring import make_rings, write
from fdengine.native.compiler import kernel
from fdengine.native.state import Fields
from fdengine.native.views import span
from fdengine.processor import Count, Format, InterpolatorChoice, Parameter, Processor, Stage


class Chorus(Processor):
    """Thicken a sound with copies at slowly swaying delays."""

    rate_hz: Parameter = Parameter(0.8, 0, 20, unit="Hz", help="How fast the delays sway")
    depth_ms: Parameter = Parameter(3, 0, 20, unit="ms", help="How far they sway, each way")
    delay_ms: Parameter = Parameter(20, 0, 100, unit="ms", help="The delay they sway about")
    spread: Parameter = Parameter(1, 0, 1, help="How much the channels differ")
    mix: Parameter = Parameter(0.5, 0, 1, help="From dry (0) to wet (1)")
    voices: Count = Count(3, 1, 8, help="How many copies")
    interpolator: InterpolatorChoice = InterpolatorChoice("sinc32")

    def build(self, audio: Format) -> Stage:
        longest = audio.frames(Chorus.delay_ms.high + Chorus.depth_ms.high)
        start = self.rate_hz * audio.first_frame / audio.sample_rate
        return Stage(
            _chorus,
            rings=make_rings(audio.channels, longest, audio.dtype),
            reader=new_reader(self.interpolator, audio.dtype),
            oscillator=make_oscillator(audio.sample_rate, start),
            voices=self.voices,
            delays=audio.scratch(dtype=np.float64),
            voice=audio.scratch(),
            wet=audio.scratch(),
        )

    def tail_frames(self, audio: Format) -> float:
        longest = audio.frames(self.delay_ms + self.depth_ms)
        return math.ceil(longest + self.interpolator.full_quality_delay)


@kernel
def _chorus(state: Fields, block: Samples) -> None:
    channels, frames = block.shape
    delays, voice, wet = state.delays, span(state.voice, 0, frames), state.wet
    turns, spread, mix = state.oscillator.turns, state.spread, state.mix
    delay_ms, depth_ms, frames_per_ms = state.delay_ms, state.depth_ms, state.sample_rate / 1000
    advance(state.oscillator, state.rate_hz, frames)
    for channel, ring in enumerate(state.rings):
        samples = block[channel]
        write(ring, samples)
        for k in range(state.voices):
            phase, apart = k / state.voices, channel / (channels * state.voices)
            for n in range(frames):
                sway = sine(turns[n] + phase + apart * spread[n])
                delays[n] = (delay_ms[n] + depth_ms[n] * sway) * frames_per_ms
            read(state.reader, ring, delays, voice)
            for n in range(frames):
                wet[n] = wet[n] + voice[n] if k else voice[n]
        share = 1 / state.voices
        for n in range(frames):
            samples[n] = (1 - mix[n]) * samples[n] + mix[n] * share * wet[n]
