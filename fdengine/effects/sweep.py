"""What Chorus and Flanger share: copies of a sound at swaying delays, with feedback.

Voice k of channel c is `centre + depth * sin(2 pi (rate t + (k + spread c / channels) / voices))`
late. The centre is `delay_ms`, raised if need be so that no delay is less than one sample.

The kernels take the effect's own state, with its parameters and the field `sweep`. They work with
*lags*, which are delays less that one sample: a loop can read no later than what it last wrote.
"""

import math
from typing import Protocol

import numpy as np

from fdengine.checks import Floats, Samples
from fdengine.interpolators import Interpolator, new_reader
from fdengine.kernels.blocks import extremes, fill, flushed
from fdengine.kernels.oscillator import advance, make_oscillator
from fdengine.kernels.polynomials import sine
from fdengine.kernels.reader import read_trusted
from fdengine.kernels.ring import make_rings, write
from fdengine.native.compiler import kernel
from fdengine.native.state import Fields, State
from fdengine.native.vectors import fma
from fdengine.native.views import span
from fdengine.processor import TAIL_DB, Format

# A delay that moves bends the pitch, so whatever moves one glides more slowly than a gain does.
DELAY_GLIDE_S = 0.1
MAX_FEEDBACK = 0.95
# Voices that sway by this much are half alike for a sound near middle C.
HALF_ALIKE_MS = 0.7
# The slowest Thiran filter falls by 100 dB within this many frames.
ALLPASS_RINGING = 40


class Swept(Protocol):
    """What an effect declares to use these kernels, besides `spread` and `mix`."""

    @property
    def rate_hz(self) -> float: ...
    @property
    def depth_ms(self) -> float: ...
    @property
    def delay_ms(self) -> float: ...
    @property
    def feedback(self) -> float: ...
    @property
    def interpolator(self) -> Interpolator: ...


def centre_lag(effect: Swept, audio: Format) -> float:
    """The lag that the voices sway about, exactly as the kernel works it out."""
    frames_per_ms = audio.sample_rate / 1000
    return max(effect.delay_ms * frames_per_ms - 1, effect.depth_ms * frames_per_ms)


def ringing(interpolator: Interpolator) -> float:
    """For how many frames after its delay an interpolator may still sound."""
    return max(interpolator.full_quality_delay + 1, ALLPASS_RINGING)


def sweep_tail(effect: Swept, audio: Format) -> float:
    """The frames that the copies take to die away, even after a tone that resonates."""
    longest = centre_lag(effect, audio) + audio.frames(effect.depth_ms) + 2
    gain = abs(effect.feedback)
    repeats = math.log(10 ** (-TAIL_DB / 20) * (1 - gain)) / math.log(gain) if gain else 0
    return (repeats + 1) * (longest + ringing(effect.interpolator))


def make_sweep(
    effect: Swept,
    audio: Format,
    longest_ms: float,
    *,
    voices: int = 1,
    invert: bool = False,
    latency: int = 0,
) -> State:
    """The field `sweep`. With a latency, the centre starts there, less than a frame further on."""
    start_s = (audio.first_frame - latency) / audio.sample_rate
    return State(
        rings=make_rings(audio.channels, audio.frames(longest_ms) + 2, audio.dtype),
        reader=new_reader(effect.interpolator, audio.dtype),
        oscillator=make_oscillator(audio.sample_rate, effect.rate_hz * start_s),
        trim=latency - 1 - centre_lag(effect, audio) if latency else 0.0,
        polarity=-1.0 if invert else 1.0,
        # The loop takes the mean of the voices, and no interpolator may add to its gain.
        loop_share=1 / (voices * max(1.0, effect.interpolator.peak_gain)),
        # The rest holds one block.
        least_lag=0.0,
        greatest_lag=0.0,
        centre=audio.scratch(dtype=np.float64),
        sway_sin=audio.scratch(dtype=np.float64),
        sway_cos=audio.scratch(dtype=np.float64),
        lags=audio.scratch(voices, dtype=np.float64),
        dry_gain=audio.scratch(),
        wet_gain=audio.scratch(),
        voice=audio.scratch(),
        wet=audio.scratch(),
    )


@kernel
def add_copies(state: Fields, block: Samples) -> None:
    """The whole effect, where the dry sound is not delayed."""
    begin_block(state, block.shape[1])
    for channel in range(len(block)):
        sum_voices(state, channel, block[channel])
        blend(state.sweep, block[channel])


@kernel
def begin_block(state: Fields, frames: int) -> None:
    """Work out what all voices and channels share."""
    sweep = state.sweep
    advance(sweep.oscillator, state.rate_hz, frames)
    turns, delay_ms, depth_ms = sweep.oscillator.turns, state.delay_ms, state.depth_ms
    centre, sway_sin, sway_cos = sweep.centre, sweep.sway_sin, sweep.sway_cos
    frames_per_ms, trim = state.sample_rate / 1000, sweep.trim
    for n in range(frames):
        depth = depth_ms[n] * frames_per_ms
        centre[n] = max(delay_ms[n] * frames_per_ms - 1, depth) + trim
    for n in range(frames):
        depth = depth_ms[n] * frames_per_ms
        sway_sin[n], sway_cos[n] = depth * sine(turns[n]), depth * sine(turns[n] + 0.25)
    # Bounds found once here spare every read from searching its own lags.
    nearest, farthest = extremes(span(centre, 0, frames))
    reach = extremes(span(depth_ms, 0, frames))[1] * frames_per_ms * (1 + 1e-6)
    sweep.least_lag, sweep.greatest_lag = max(nearest - reach, 0.0), farthest + reach
    _set_gains(state, frames)


@kernel
def _is_steady(parameter: Floats, frames: int) -> bool:
    return parameter[0] == parameter[frames // 2] == parameter[frames - 1]


@kernel
def _level(voices: int, depth_ms: float, feedback: float) -> float:
    """The gain that makes the sum of the voices about as loud as the dry sound.

    Voices that hardly sway are alike, and add in amplitude. Those that sway far add in power.
    """
    alike = 1 / (1 + depth_ms * depth_ms * (1 / HALF_ALIKE_MS**2))
    power_of_mean = (1 + (voices - 1) * alike) / voices
    return math.sqrt(1 / power_of_mean - feedback * feedback) / voices


@kernel
def _set_gains(state: Fields, frames: int) -> None:
    mix, depth_ms, feedback = state.mix, state.depth_ms, state.feedback
    dry_gain, wet_gain = state.sweep.dry_gain, state.sweep.wet_gain
    voices, polarity = len(state.sweep.lags), state.sweep.polarity
    if _is_steady(mix, frames) and _is_steady(depth_ms, frames) and _is_steady(feedback, frames):
        level = _level(voices, depth_ms[0], feedback[0])
        fill(span(dry_gain, 0, frames), 1 - mix[0])
        fill(span(wet_gain, 0, frames), mix[0] * polarity * level)
    else:
        for n in range(frames):
            dry_gain[n] = 1 - mix[n]
            wet_gain[n] = mix[n] * polarity * _level(voices, depth_ms[n], feedback[n])


@kernel
def _set_lags(state: Fields, channel: int, frames: int) -> None:
    """Turn the one oscillator to each voice's phase: sin(a + b) = sin a cos b + cos a sin b."""
    sweep, spread = state.sweep, state.spread
    centre, sway_sin, sway_cos = sweep.centre, sweep.sway_sin, sweep.sway_cos
    voices, place = len(sweep.lags), channel / len(sweep.rings)
    for k in range(voices):
        lags = sweep.lags[k]
        if _is_steady(spread, frames):
            cos, sin = _on_circle((k + spread[0] * place) / voices)
            for n in range(frames):
                lags[n] = _lag(centre[n], sway_sin[n], sway_cos[n], cos, sin)
        else:
            for n in range(frames):
                cos, sin = _on_circle((k + spread[n] * place) / voices)
                lags[n] = _lag(centre[n], sway_sin[n], sway_cos[n], cos, sin)


@kernel
def _on_circle(turns: float) -> tuple[float, float]:
    return sine(turns + 0.25), sine(turns)


@kernel
def _lag(centre: float, sway_sin: float, sway_cos: float, cos: float, sin: float) -> float:
    lag = fma(sway_sin, cos, fma(sway_cos, sin, centre))
    return lag if lag > 0 else 0.0  # rounding can take the bottom of a sweep below zero


@kernel
def sum_voices(state: Fields, channel: int, samples: Samples) -> None:
    """Write one channel's samples to its ring, and leave the sum of its voices in `sweep.wet`."""
    sweep, frames = state.sweep, len(samples)
    ring, feedback, wet, loop_share = (
        sweep.rings[channel],
        state.feedback,
        sweep.wet,
        sweep.loop_share,
    )
    _set_lags(state, channel, frames)
    if feedback[0] == 0 and _is_steady(feedback, frames):
        fed = span(sweep.voice, 0, frames)
        for n in range(frames):
            fed[n] = flushed(samples[n])
        write(ring, fed)
        _read_voices(sweep, ring, ring.written - frames - 1, 0, frames)
        return
    done = 0
    while done < frames:
        count = _frames_ready(sweep, done, frames)
        _read_voices(sweep, ring, ring.written - 1, done, count)
        fed, dry = span(sweep.voice, 0, count), span(samples, done, count)
        gains, echoes = span(feedback, done, count), span(wet, done, count)
        for n in range(count):
            fed[n] = flushed(dry[n] + gains[n] * loop_share * echoes[n])
        write(ring, fed)
        done += count


@kernel
def _frames_ready(sweep: Fields, done: int, frames: int) -> int:
    """How many frames every voice can read before the loop must write: at least one."""
    ready, needed = frames - done, sweep.reader.full_quality_delay
    if sweep.least_lag - ready >= needed:
        return ready
    for k in range(len(sweep.lags)):
        lags, count = span(sweep.lags[k], done, ready), 1
        while count < ready and lags[count] - count >= needed:
            count += 1
        ready = count
    return ready


@kernel
def _read_voices(sweep: Fields, ring: Fields, start: int, done: int, count: int) -> None:
    filters, least, greatest = sweep.reader.filters, sweep.least_lag, sweep.greatest_lag
    wet, voice = span(sweep.wet, done, count), span(sweep.voice, 0, count)
    for k in range(len(sweep.lags)):
        lags = span(sweep.lags[k], done, count)
        read_trusted(filters, ring, start, lags, voice if k else wet, least, greatest)
        if k:
            for n in range(count):
                wet[n] += voice[n]


@kernel
def blend(sweep: Fields, samples: Samples) -> None:
    """Mix `sweep.wet` into the dry samples."""
    dry_gain, wet_gain, wet = sweep.dry_gain, sweep.wet_gain, sweep.wet
    for n in range(len(samples)):
        samples[n] = dry_gain[n] * samples[n] + wet_gain[n] * wet[n]
