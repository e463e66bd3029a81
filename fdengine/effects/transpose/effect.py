"""Transpose: stretch the sound in time with a phase vocoder, then read it faster or slower."""

import math

import numpy as np

from fdengine.checks import Samples
from fdengine.core.antialiased import antialias_lookahead, make_antialiased, read_antialiased
from fdengine.core.blocks.mix import mix_in
from fdengine.core.interpolators import new_reader
from fdengine.core.ring import copy_out, make_rings, write
from fdengine.effects.shared.shift_range import MAX_RATIO, MAX_SEMITONES, MIN_RATIO
from fdengine.effects.transpose.stretcher import catch_up, half_window, make_stretcher
from fdengine.effects.transpose.timeline import extend, plan_reading
from fdengine.native.compiler import kernel
from fdengine.native.state import Fields
from fdengine.native.views import span
from fdengine.processor import Format, InterpolatorChoice, Parameter, Processor, Size, Stage

# The vocoder takes samples outside these bounds, and NaN, as silence: float32 cannot square them.
QUIETEST, LOUDEST = 1e-15, 1e15


class Transpose(Processor):
    """Shift the pitch of chords and whole mixes.

    The latency is about two thirds of window_ms. A shorter window answers sooner and suits
    speech, but needs the notes of a chord to lie further apart. For single notes with little
    lag, use pitch.
    """

    semitones: Parameter = Parameter(
        0, -MAX_SEMITONES, MAX_SEMITONES, unit="semitones", help="How far up, or down"
    )
    mix: Parameter = Parameter(1, 0, 1, help="From dry (0) to wet (1)")
    window_ms: Size = Size(
        170, 10, 1500, unit="ms", help="Longer for low chords, shorter for less latency"
    )
    interpolator: InterpolatorChoice = InterpolatorChoice("sinc32")

    def build(self, audio: Format) -> Stage:
        filter_ahead = max(self.interpolator.full_quality_delay, antialias_lookahead(1)) + 2
        stretcher = make_stretcher(
            window=audio.frames(self.window_ms),
            lookahead=math.ceil(filter_ahead / MIN_RATIO),
            semitones=self.semitones,
            sample_rate=audio.sample_rate,
            channels=audio.channels,
            dtype=audio.dtype,
            first_frame=audio.first_frame,
        )
        reader = new_reader(self.interpolator, audio.dtype, causal=False)
        return Stage(
            _transpose,
            latency=stretcher.latency,
            stretcher=stretcher,
            reader=make_antialiased(reader, MAX_RATIO, audio.dtype, one_head=True),
            dry_rings=make_rings(audio.channels, stretcher.latency, audio.dtype),
            delays=audio.scratch(dtype=np.float64),
            speeds=audio.scratch(dtype=np.float64),
            wet=audio.scratch(audio.channels),
        )

    def tail_frames(self, audio: Format) -> float:
        if self.semitones == 0 or self.mix == 0:
            return 0
        # A window sees the last sound from half its length away, and is played for a hop more.
        in_window = 1.25 * half_window(audio.frames(self.window_ms))
        return in_window + self.interpolator.full_quality_delay / MIN_RATIO

    def _tail_after(self, frames: int, audio: Format) -> float:
        """A transposed file keeps its length: the tail is only the smear of an abrupt ending."""
        return 0


@kernel
def _transpose(state: Fields, block: Samples) -> None:
    frames, stretcher, mix = block.shape[1], state.stretcher, state.mix
    first = stretcher.timeline.written - stretcher.latency
    for channel, ring in enumerate(state.dry_rings):
        samples = block[channel]
        write(ring, samples)
        for n in range(frames):
            samples[n] = samples[n] if QUIETEST < abs(samples[n]) < LOUDEST else 0
        write(stretcher.inputs[channel], samples)
    extend(stretcher.timeline, state.semitones, frames)
    catch_up(stretcher)
    delays = span(state.delays, 0, frames)
    origin = plan_reading(stretcher.timeline, first, delays, state.speeds)
    read_antialiased(state.reader, stretcher.outputs, origin, delays, state.speeds, state.wet)
    for channel, ring in enumerate(state.dry_rings):
        copy_out(ring, first, block[channel])
        mix_in(block[channel], state.wet[channel], mix)
