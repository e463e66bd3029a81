"""Echo: a delay in a feedback loop."""

import math
import warnings
from typing import Any

import numpy as np

from fdengine.checks import Samples
from fdengine.core.antialiased import antialias_lookahead, make_antialiased
from fdengine.core.blocks.feedback import frames_ready
from fdengine.core.blocks.mix import NEPERS_PER_DB, mix_in
from fdengine.core.blocks.rows import fill, flushed
from fdengine.core.interpolators import Interpolator, new_reader
from fdengine.core.interpolators.limits import loop_interpolator, ringing
from fdengine.core.ring import make_rings, write
from fdengine.effects.shared.capacity import MaxTime, choose_capacity, per_channel, require_capacity
from fdengine.effects.shared.read_head import CROSSFADE_ALL, TAPE, make_head, plan_head, read_head
from fdengine.effects.shared.tape import FASTEST_TAPE
from fdengine.formats.tables.units import in_frames
from fdengine.native.compiler import kernel
from fdengine.native.state import Fields
from fdengine.native.views import span
from fdengine.processor import (
    TAIL_DB,
    Choice,
    Format,
    InterpolatorChoice,
    Parameter,
    ParameterList,
    Processor,
    Stage,
    Switch,
)
from fdengine.processor.description import Runner

MAX_LOOP_GAIN = 0.995  # feedback times the interpolator's peak gain
# The damping filter's cutoff is this, over the square of `damping`.
DULLEST_HZ = 500.0
TAPE_LOOKAHEAD = antialias_lookahead(FASTEST_TAPE)


class Echo(Processor):
    """Repeat a sound, each time softer and duller.

    Undamped, repeat k comes exactly k times time_ms late. A new time either slides there like
    tape, bending the pitch by up to an octave, or crossfades.
    """

    time_ms: ParameterList = ParameterList(
        350, 1, 30_000, unit="ms", glide_s=0, help="Between repeats; one time, or one a channel"
    )
    feedback: Parameter = Parameter(0.4, 0, 0.99, help="Each repeat's level, against the last")
    damping: Parameter = Parameter(0.3, 0, 1, help="How much duller each repeat is than the last")
    mix: Parameter = Parameter(0.3, 0, 1, help="From dry (0) to wet (1)")
    ping_pong: Switch = Switch(False, help="Send each repeat to the next channel")
    time_change: Choice = Choice("tape", "crossfade", help="How it gets to a new time")
    max_time_ms: MaxTime = MaxTime(
        help="The longest time while it runs; by default 30 s, and less beyond stereo"
    )
    interpolator: InterpolatorChoice = InterpolatorChoice("sinc64")

    def build(self, audio: Format) -> Stage:
        longest = max(max(_loop_frames(case["time_ms"], audio)) for case in self._cases(audio))
        capacity = choose_capacity(
            longest, self.max_time_ms, audio, wanted_s=Echo.time_ms.high / 1000
        )
        if self.ping_pong and audio.channels == 1:
            warnings.warn(
                "ping_pong does nothing on one channel; copy mono to two with --channels 2",
                stacklevel=2,
            )
        reader, looped = new_reader(self.interpolator, audio.dtype), self._loop_interpolator()
        reads_twice, wet = looped is not self.interpolator, audio.scratch(audio.channels)
        loop_reader = new_reader(looped, audio.dtype) if reads_twice else reader
        mode = TAPE if self.time_change == "tape" else CROSSFADE_ALL
        return Stage(
            _echo,
            capacity=capacity,
            rings=make_rings(audio.channels, capacity, audio.dtype),
            reader=reader,
            loop_reader=loop_reader,
            antialiased=make_antialiased(reader, FASTEST_TAPE, audio.dtype),
            loop_antialiased=make_antialiased(loop_reader, FASTEST_TAPE, audio.dtype),
            reads_twice=reads_twice,
            lookahead=max(reader.full_quality_delay, loop_reader.full_quality_delay),
            # A loop reads before it writes, so its delays count from the last frame written.
            heads=[
                make_head(mode, loop, -1, capacity, audio.sample_rate, audio.dtype)
                for loop in _loop_frames(self.time_ms, audio)
            ],
            ping_pong=self.ping_pong,
            max_feedback=MAX_LOOP_GAIN / looped.peak_gain,
            dullest_frames=_dullest_frames(audio),
            damped=np.zeros(audio.channels),
            # Scratch for one block.
            poles=audio.scratch(dtype=np.float64),
            wet=wet,
            returning=audio.scratch(audio.channels) if reads_twice else wet,
            fed=audio.scratch(),
        )

    def _loop_interpolator(self) -> Interpolator:
        """Sliding tape is a swept loop, which some interpolators can make unstable."""
        is_swept = self.time_change == "tape"
        return loop_interpolator(self.interpolator) if is_swept else self.interpolator

    def _glide_targets(self, values: dict[str, Any], audio: Format) -> dict[str, Any]:
        times = per_channel("time_ms", values["time_ms"], audio)
        return super()._glide_targets(values, audio) | {"time_ms": times}

    def check_running(self, values: dict[str, Any], instance: Runner) -> None:
        longest = max(_loop_frames(values["time_ms"], instance.audio))
        require_capacity(longest, instance.fields.capacity, instance.audio)

    def tail_frames(self, audio: Format) -> float:
        if self.mix == 0:
            return 0
        loops, nepers = _loop_frames(self.time_ms, audio), TAIL_DB * NEPERS_PER_DB
        loop, is_whole = max(loops), all(loop.is_integer() for loop in loops)
        tail = loop + ringing(self.interpolator, at_whole_delay=is_whole)
        if self.feedback == 0:
            return math.ceil(tail)
        looped = self._loop_interpolator()
        tail += ringing(looped, at_whole_delay=is_whole)
        gain = min(self.feedback * looped.peak_gain, MAX_LOOP_GAIN)
        # A held tone builds up to 1 / (1 - gain), and must fall from there.
        repeats = math.floor((nepers - math.log(1 - gain)) / -math.log(gain))
        lag = self.damping**2 * _dullest_frames(audio)
        return math.ceil(tail + repeats * (loop + lag) + nepers * lag)


def _loop_frames(time_ms: Any, audio: Format) -> list[float]:
    """The length of each channel's loop."""
    times_ms = per_channel("time_ms", time_ms, audio)
    frames = in_frames(times_ms, "delay_ms", audio.sample_rate)
    if frames.min() < 1:
        raise ValueError(
            f"time_ms={min(times_ms):g} is less than one sample at {audio.sample_rate:g} Hz; "
            f"give at least {1000 / audio.sample_rate:.9g}"
        )
    return frames.tolist()


def _dullest_frames(audio: Format) -> float:
    """The damping filter's longest time constant."""
    return audio.sample_rate / (math.tau * DULLEST_HZ)


@kernel
def _echo(state: Fields, block: Samples) -> None:
    frames = block.shape[1]
    for channel, head in enumerate(state.heads):
        plan_head(head, state.controls.time_ms[channel], True, frames)
    damping, poles, dullest = state.damping, state.poles, state.dullest_frames
    for n in range(frames):
        lag = damping[n] * damping[n] * dullest
        poles[n] = lag / (1 + lag)
    first = 0
    while first < frames:
        count = _frames_to_read(state, first, frames - first)
        _read_repeats(state, first, count)
        _feed_back(state, block, first, count)
        mix = span(state.mix, first, count)
        for channel in range(len(block)):
            mix_in(span(block[channel], first, count), state.wet[channel], mix)
        first += count


@kernel
def _frames_to_read(state: Fields, first: int, count: int) -> int:
    """The least of `frames_ready` over every read position."""
    for head in state.heads:
        lookahead = max(state.lookahead, TAPE_LOOKAHEAD) if head.fastest > 1 else state.lookahead
        count = frames_ready(span(head.delays, first, count), lookahead)
        if head.is_fading:
            count = frames_ready(span(head.old_delays, first, count), lookahead)
    return count


@kernel
def _read_repeats(state: Fields, first: int, count: int) -> None:
    start = state.rings[0].written - 1
    for channel, head in enumerate(state.heads):
        rings, wet = span(state.rings, channel, 1), span(state.wet[channel], 0, count)
        read_head(head, state.reader, state.antialiased, rings, start, first, wet)
        if state.reads_twice:
            returning = span(state.returning[channel], 0, count)
            read_head(
                head, state.loop_reader, state.loop_antialiased, rings, start, first, returning
            )


@kernel
def _feed_back(state: Fields, block: Samples, first: int, count: int) -> None:
    """Write the input and the damped repeats to each ring."""
    fed, max_feedback = span(state.fed, 0, count), state.max_feedback
    feedback, poles = span(state.feedback, first, count), span(state.poles, first, count)
    for channel, ring in enumerate(state.rings):
        _take_input(state.ping_pong, block, channel, first, fed)
        before = channel - 1 if channel else len(block) - 1
        wet = state.returning[before if state.ping_pong else channel]
        damped = state.damped[channel]
        for n in range(count):
            damped = flushed((1 - poles[n]) * wet[n] + poles[n] * damped)
            fed[n] = flushed(fed[n] + min(feedback[n], max_feedback) * damped)
        state.damped[channel] = damped
        write(ring, fed)


@kernel
def _take_input(ping_pong: bool, block: Samples, channel: int, first: int, fed: Samples) -> None:
    """Each ring takes its own channel. In ping-pong, the first takes the mean of them all."""
    fill(fed, 0.0)
    if ping_pong and channel > 0:
        return
    sources = len(block) if ping_pong else 1
    for source in range(channel, channel + sources):
        samples, share = span(block[source], first, len(fed)), 1 / sources
        for n in range(len(fed)):
            fed[n] += share * samples[n]
