"""Thiran allpass filters whose delay changes without a transient.

Swapping coefficients under a running recursion leaves its state wrong. The cure is Välimäki and
Laakso's: start the new filter from rest some samples back in the ring, and run it up to now. Its
start-up transient has then decayed. A moving delay restarts at every frame, one frame a lane.
"""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from fdengine.checks import Floats, Samples, SampleType
from fdengine.core.blocks.rows import flushed
from fdengine.core.kernels.short_filters import locate, neighbouring, scattered, splitting
from fdengine.core.kernels.split import make_split
from fdengine.native.compiler import kernel
from fdengine.native.memory import item, load, registers, store_up_to_end
from fdengine.native.state import Fields, State, address_of
from fdengine.native.vectors import LANES, Vector, floor, fma, splat, where

MAX_ORDER = 8
# By order: the samples in which the slowest pole's transient falls by 120 dB.
ADVANCE = np.array([0, 14, 21, 26, 30, 34, 38, 42, 45])


@kernel
def thiran_feedback(order: int, fraction: Any, feedback: Any) -> None:
    """feedback[k - 1] = -a[k], for a delay of order + fraction. Scalars or vectors."""
    a = order * fraction / (fraction + (order + 1))
    feedback[0] = a
    for k in range(1, order):
        a = a * ((k - order) / (k + 1)) * (fraction + k) / (fraction + (order + k + 1))
        feedback[k] = a


@kernel
def allpass_pole_sum(order: int, feedback: Any, past: Any, sample: Any) -> Any:
    """The next inner value of direct form II. The newest term is added last, to cut latency."""
    for k in range(order - 1, -1, -1):
        sample = fma(feedback[k], past[k], sample)
    return sample


@kernel
def allpass_output(order: int, feedback: Any, past: Any, inner: Any) -> Any:
    """The output for that inner value: the numerator is the denominator reversed."""
    zeros = feedback[order - 1] * inner
    for k in range(order - 1):
        zeros = fma(feedback[order - 2 - k], past[k], zeros)
    return past[order - 1] - zeros


@kernel
def remember(order: int, past: Any, inner: Any) -> None:
    """Shift a value into the filter's state. Written this way, LLVM keeps it in registers."""
    for k in range(order):
        past[k], inner = inner, past[k]


@kernel
def restart(order: int, feedback: Any, past: Any, ring: Fields, frame: int) -> None:
    """Fill `past` as if the filter had always been running, and were about to take `frame`."""
    for k in range(order):
        past[k] = 0.0
    for earlier in range(frame - ADVANCE[order], frame):
        sample = flushed(item(ring.samples, earlier & ring.mask))
        remember(order, past, allpass_pole_sum(order, feedback, past, sample))


def make_recursion(dtype: SampleType) -> State:
    """The filter's state for a delay at rest. It is valid only for that ring, frame and delay."""
    return State(split=make_split(dtype), past=np.zeros(MAX_ORDER), ring=0, frame=0, delay=0.0)


@functools.cache
def thiran_kernels(order: int) -> tuple[Callable[..., None], Callable[..., None]]:
    """The kernels for a moving delay and for one at rest."""
    advance = int(ADVANCE[order])
    split_chunk = splitting(rounds=True)[1]

    @kernel
    def finished(
        tap: Any, samples: Samples, place: Any, fraction: Vector, feedback: Any, past: Any
    ) -> Vector:
        inner = allpass_pole_sum(order, feedback, past, tap(samples, place, advance))
        result = allpass_output(order, feedback, past, inner)
        return where(fraction == 0, tap(samples, place, advance - order), result)

    @kernel
    def restarted(tap: Any, samples: Samples, places: Any, fractions: Any) -> tuple[Vector, Vector]:
        """Two groups of frames in turns, so that each runs while the other waits for a sum."""
        zero, (place_a, place_b) = splat(samples.dtype.type(0)), places
        feedback_a, past_a = registers(order, zero), registers(order, zero)
        feedback_b, past_b = registers(order, zero), registers(order, zero)
        thiran_feedback(order, fractions[0], feedback_a)
        thiran_feedback(order, fractions[1], feedback_b)
        for k in range(advance):
            inner_a = allpass_pole_sum(order, feedback_a, past_a, tap(samples, place_a, k))
            inner_b = allpass_pole_sum(order, feedback_b, past_b, tap(samples, place_b, k))
            remember(order, past_a, inner_a)
            remember(order, past_b, inner_b)
        return (
            finished(tap, samples, place_a, fractions[0], feedback_a, past_a),
            finished(tap, samples, place_b, fractions[1], feedback_b, past_b),
        )

    @kernel
    def thiran(state: Fields, ring: Fields, start: int, delays: Floats, out: Samples) -> None:
        samples, mask, first = ring.samples, ring.mask, start + order - advance
        wholes, fractions = split_chunk(state.split, delays, out)
        for a in range(0, len(out), 2 * LANES):
            b = a + LANES if a + LANES < len(out) else a
            a_is_near, place_a, oldest_a = locate(wholes, a, first, mask)
            b_is_near, place_b, oldest_b = locate(wholes, b, first, mask)
            both = load(fractions, a), load(fractions, b)
            if a_is_near and b_is_near:
                results = restarted(neighbouring, samples, (place_a, place_b), both)
            else:
                results = restarted(scattered, samples, (oldest_a, oldest_b), both)
            store_up_to_end(out, a, results[0])
            store_up_to_end(out, b, results[1])

    @kernel
    def thiran_at_rest(
        state: Fields, ring: Fields, start: int, delays: Floats, out: Samples
    ) -> None:
        samples, mask, delay = ring.samples, ring.mask, delays[0]
        whole = floor(delay + 0.5)
        frame = start - int(whole) + order
        feedback, past = registers(order, 0.0), registers(order, 0.0)
        thiran_feedback(order, delay - whole, feedback)
        if state.ring == address_of(ring) and state.frame == start and state.delay == delay:
            for k in range(order):
                past[k] = state.past[k]
        else:
            restart(order, feedback, past, ring, frame)
        # Denormals are flushed at the input, output and stored state, and not in the recursion.
        for n in range(len(out)):
            sample = flushed(item(samples, (frame + n) & mask))
            inner = allpass_pole_sum(order, feedback, past, sample)
            out[n] = flushed(allpass_output(order, feedback, past, inner))
            remember(order, past, inner)
        for k in range(order):
            state.past[k] = flushed(past[k])
        state.ring, state.frame, state.delay = address_of(ring), start + len(out), delay

    return thiran, thiran_at_rest


@kernel
def lower_order(state: Fields, ring: Fields, start: int, delays: Floats, out: Samples) -> None:
    """Read again, at the highest order that fits, each frame whose delay is too short."""
    feedback, past = registers(MAX_ORDER, 0.0), registers(MAX_ORDER, 0.0)
    samples, mask = ring.samples, ring.mask
    for n in range(len(out)):
        delay, frame = delays[n], start + n
        if not 0 <= delay < state.below:
            continue
        order, newest = int(delay + 0.5), samples[frame & mask]
        if delay == order:
            out[n] = samples[(frame - order) & mask]
        elif order == 0:
            out[n] = newest + delay * (samples[(frame - 1) & mask] - newest)
        else:
            thiran_feedback(order, delay - order, feedback)
            restart(order, feedback, past, ring, frame)
            inner = allpass_pole_sum(order, feedback, past, newest)
            out[n] = allpass_output(order, feedback, past, inner)
