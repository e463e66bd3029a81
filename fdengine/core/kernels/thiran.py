"""Thiran allpass filters whose delay changes without a transient.

Swapping coefficients under a running recursion leaves its state wrong. The cure is Välimäki and
Laakso's: start the new filter from rest some samples back in the ring, and run it up to now. Its
start-up transient has then decayed.
"""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from fdengine.checks import Floats, Samples, SampleType
from fdengine.core.blocks.rows import flush, flushed
from fdengine.core.kernels.short_filters import locate, plain, scattered, splitting
from fdengine.core.kernels.split import make_split
from fdengine.core.ring import copy_out
from fdengine.native.compiler import kernel
from fdengine.native.memory import item, load, registers, registers_from, store_up_to_end
from fdengine.native.state import Fields, State, address_of
from fdengine.native.vectors import LANES, Vector, floor, fma, lane_numbers, splat, where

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
def moving_kernel(order: int, dtype: SampleType) -> Callable[..., None]:
    """The kernel for a moving delay, which restarts the filter at every frame, one frame a lane.

    Each step of a recursion must wait for the step before. So several groups of eight frames take
    turns: four in float32, and two in float64, whose vectors need two AVX2 registers each.

    Neighbouring lanes all run over the same loads. A lane with the later delay takes one more
    sample at the start of them, and a lane with the earlier delay one more at the end.
    """
    advance, split_chunk = int(ADVANCE[order]), splitting(rounds=True)[1]
    groups = 4 if np.dtype(dtype) == np.float32 else 2
    filter_registers = groups * 2 * order

    @kernel
    def filter_of(filters: Any, group: int) -> tuple[Any, Any]:
        """One group's `feedback` and `past`."""
        feedback = registers_from(filters, group * 2 * order)
        return feedback, registers_from(feedback, order)

    @kernel
    def finished(tap: Any, samples: Samples, place: Any, fraction: Vector, allpass: Any) -> Vector:
        (oldest, is_later), (feedback, past) = place, allpass
        newest = tap(samples, oldest, advance)
        inner = allpass_pole_sum(order, feedback, past, newest)
        for k in range(order):  # only the earlier lanes remember this step
            past[k], inner = where(is_later, past[k], inner), past[k]
        newest = where(is_later, newest, tap(samples, oldest, advance + 1))
        inner = allpass_pole_sum(order, feedback, past, newest)
        at = advance - order
        exact = where(is_later, tap(samples, oldest, at), tap(samples, oldest, at + 1))
        return where(fraction == 0, exact, allpass_output(order, feedback, past, inner))

    @kernel
    def restarted(tap: Any, samples: Samples, places: Any, fractions: Any, results: Any) -> None:
        zero = splat(samples.dtype.type(0))
        filters = registers(filter_registers, zero)
        for g in range(groups):
            (oldest, is_later), (feedback, past) = places[g], filter_of(filters, g)
            thiran_feedback(order, fractions[g], feedback)
            past[0] = where(is_later, tap(samples, oldest, 0), zero)
        for k in range(1, advance):
            for g in range(groups):
                feedback, past = filter_of(filters, g)
                sample = tap(samples, places[g][0], k)
                remember(order, past, allpass_pole_sum(order, feedback, past, sample))
        for g in range(groups):
            results[g] = finished(tap, samples, places[g], fractions[g], filter_of(filters, g))

    @kernel
    def thiran(state: Fields, ring: Fields, start: int, delays: Floats, out: Samples) -> None:
        samples, mask, first = ring.samples, ring.mask, start + order - advance
        wholes, all_fractions = split_chunk(state.split, delays, out)
        zero, every_lane = splat(samples.dtype.type(0)), lane_numbers() >= 0
        fractions, results = registers(groups, zero), registers(groups, zero)
        near_places = registers(groups, (first, every_lane))
        scattered_places = registers(groups, (lane_numbers(), every_lane))
        last = (len(out) - 1) & -LANES  # groups that lie past the end repeat this one
        for n in range(0, len(out), groups * LANES):
            are_neighbours = True
            for g in range(groups):
                at = min(n + g * LANES, last)
                is_near, near_places[g], oldest = locate(wholes, at, first, mask)
                scattered_places[g], fractions[g] = (oldest, every_lane), load(all_fractions, at)
                are_neighbours &= is_near
            if are_neighbours:
                restarted(plain, samples, near_places, fractions, results)
            else:
                restarted(scattered, samples, scattered_places, fractions, results)
            for g in range(groups):
                store_up_to_end(out, min(n + g * LANES, last), results[g])

    return thiran


@functools.cache
def resting_kernel(order: int) -> Callable[..., None]:
    """The kernel for a delay at rest: the plain recursion, restarted only after a change."""

    @kernel
    def thiran_at_rest(
        state: Fields, ring: Fields, start: int, delays: Floats, out: Samples
    ) -> None:
        delay = delays[0]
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
        copy_out(ring, frame, out)
        flush(out, out)
        for n in range(len(out)):
            inner = allpass_pole_sum(order, feedback, past, np.float64(out[n]))
            out[n] = allpass_output(order, feedback, past, inner)
            remember(order, past, inner)
        flush(out, out)
        for k in range(order):
            state.past[k] = flushed(past[k])
        state.ring, state.frame, state.delay = address_of(ring), start + len(out), delay

    return thiran_at_rest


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
