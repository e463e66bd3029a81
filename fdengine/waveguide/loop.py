"""One string's loop: delay, low-pass and allpasses, with a pickup beside it.

    drive --(+)--> ring --> interpolator --> low-pass --> allpasses --+
             ^---------------------------------------------------------+

At rest the whole loop is one recursion in registers. While it moves from one tuning to the next,
it reads in runs through the interpolator's own reader, whose Thiran update leaves no transient.
"""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from fdengine.checks import Floats
from fdengine.core import CHUNK
from fdengine.core.blocks.feedback import frames_ready
from fdengine.core.blocks.rows import fill, flushed
from fdengine.core.interpolators import Interpolator, new_reader
from fdengine.core.interpolators.tables import lagrange_matrix
from fdengine.core.kernels.thiran import (
    MAX_ORDER,
    allpass_output,
    allpass_pole_sum,
    remember,
    restart,
    thiran_feedback,
)
from fdengine.core.reader import DELAYS, read_before_write
from fdengine.core.ring import make_rings, write
from fdengine.native import types
from fdengine.native.compiler import kernel
from fdengine.native.memory import item, load, registers, store_up_to_end
from fdengine.native.routine import Routine, run
from fdengine.native.state import Fields, State, type_of
from fdengine.native.vectors import LANES, fma
from fdengine.native.views import aligned_zeros, span
from fdengine.waveguide.interpolation import LOOP_TYPE, new_interpolation
from fdengine.waveguide.per_sample import fill_taps, finish_writing, fir_output
from fdengine.waveguide.tuning import MAX_SECTIONS, make_coefficients

TICK = 128  # frames from one tuning to the next
PICKUP_TAPS = 4
PICKUP_POLYNOMIALS = lagrange_matrix(PICKUP_TAPS - 1)


def make_loops(count: int, longest_period: float) -> list[State]:
    return [
        State(
            ring=ring,
            before=make_coefficients(),  # where a move began
            after=make_coefficients(),  # where it ends, and the loop then rests
            is_moving=False,
            elapsed=0,  # frames of this tick so far
            sections=0,
            has_history=False,  # `past` belongs to `after`
            past=np.zeros(MAX_ORDER),
            low_passed=0.0,
            stiff_past=np.zeros(MAX_SECTIONS),
        )
        for ring in make_rings(count, longest_period + 1, LOOP_TYPE)
    ]


def make_workspace(interpolator: Interpolator, loop: State) -> State:
    """The routines and scratch that all the loops of an instrument share."""
    signature = types.none(type_of(loop), DELAYS)
    interpolation = new_interpolation(interpolator)
    return State(
        at_rest=Routine(_at_rest_kernel(interpolation.order), signature, interpolation),
        reader=new_reader(interpolator, LOOP_TYPE, causal=False),
        delays=aligned_zeros(CHUNK, np.float64),
        delayed=aligned_zeros(CHUNK, LOOP_TYPE),
    )


@kernel
def silence(loop: Fields) -> None:
    fill(loop.ring.samples, 0.0)
    fill(loop.stiff_past, 0.0)
    loop.low_passed, loop.has_history = 0.0, False


@kernel
def begin_tick(loop: Fields) -> None:
    """Make the present coefficients the start of the next move, and flush denormals."""
    before, after = loop.before, loop.after
    to_go = 1 - loop.elapsed / TICK if loop.is_moving else 0.0
    before.delay = after.delay + to_go * (before.delay - after.delay)
    before.gain = after.gain + to_go * (before.gain - after.gain)
    before.pole = after.pole + to_go * (before.pole - after.pole)
    before.stiff_pole = after.stiff_pole + to_go * (before.stiff_pole - after.stiff_pole)
    before.coupling = after.coupling + to_go * (before.coupling - after.coupling)
    before.pickup = after.pickup + to_go * (before.pickup - after.pickup)
    loop.is_moving, loop.elapsed = to_go > 0, 0
    loop.low_passed = flushed(loop.low_passed)
    for k in range(MAX_ORDER):
        loop.past[k] = flushed(loop.past[k])
    for k in range(MAX_SECTIONS):
        loop.stiff_past[k] = flushed(loop.stiff_past[k])


@kernel
def ramped(before: float, after: float, elapsed: int) -> float:
    """A linear ramp over one tick, which reaches `after` at its last frame."""
    return fma(after - before, (elapsed + 1) * (1 / TICK), before)


@kernel
def run_loop(workspace: Fields, loop: Fields, samples: Floats) -> None:
    """Drive the loop with some frames of this tick, and replace them with what the pickup hears."""
    if loop.is_moving:
        _run_moving(workspace, loop, samples)
        loop.has_history = False
    else:
        run(workspace.at_rest, loop, samples)
    if loop.is_moving and loop.before.pickup != loop.after.pickup:
        _pick_up_moving(loop, samples)
    else:
        _pick_up_at_rest(loop, samples)
    loop.elapsed += len(samples)


@kernel
def _dispersion(sections: int, pole: float, past: Any, sample: float) -> float:
    """First-order allpasses in a row, which delay high partials less, as stiffness does."""
    for k in range(MAX_SECTIONS):
        if k < sections:
            passed = fma(-pole, sample, past[k])
            past[k], sample = fma(pole, passed, sample), passed
    return sample


@functools.cache
def _at_rest_kernel(order: int) -> Callable[..., None]:
    """The loop through a Thiran filter of this order, or through an FIR filter if it is 0."""

    @kernel
    def run_at_rest(interpolation: Fields, loop: Fields, drive: Floats, sections: int) -> None:
        ring, tuned = loop.ring, loop.after
        samples, mask, now = ring.samples, ring.mask, ring.written
        gain, pole, stiff_pole = tuned.gain, tuned.pole, tuned.stiff_pole
        feedback, past = registers(MAX_ORDER, 0.0), registers(MAX_ORDER, 0.0)
        low_passed, stiff_past = loop.low_passed, registers(MAX_SECTIONS, 0.0)
        for k in range(MAX_SECTIONS):
            stiff_past[k] = loop.stiff_past[k]
        taps = interpolation.taps
        if order:
            source = now - tuned.whole + order
            thiran_feedback(order, tuned.delay - tuned.whole, feedback)
            for k in range(order):
                past[k] = loop.past[k]
            if not loop.has_history:
                restart(order, feedback, past, ring, source)
        else:
            table = interpolation.table
            source = now - tuned.whole - table.taps // 2
            taps = span(taps, fill_taps(table, tuned.delay - tuned.whole, taps), table.taps)
        for n in range(len(drive)):
            if order:
                inner = allpass_pole_sum(order, feedback, past, item(samples, (source + n) & mask))
                delayed = allpass_output(order, feedback, past, inner)
                remember(order, past, inner)
            else:
                delayed = fir_output(taps, samples, mask, source + n)
            low_passed = fma(pole, low_passed, gain * delayed)
            returned = _dispersion(sections, stiff_pole, stiff_past, low_passed)
            samples[np.uint64((now + n) & mask)] = returned + item(drive, n)
        finish_writing(ring, len(drive))
        loop.low_passed, loop.has_history = low_passed, True
        for k in range(order):
            loop.past[k] = past[k]
        for k in range(MAX_SECTIONS):
            loop.stiff_past[k] = stiff_past[k]

    @kernel
    def string_at_rest(interpolation: Fields, loop: Fields, drive: Floats) -> None:
        if loop.sections:
            run_at_rest(interpolation, loop, drive, loop.sections)
        else:  # compiled apart, with no trace of the allpasses
            run_at_rest(interpolation, loop, drive, 0)

    return string_at_rest


@kernel
def _run_moving(workspace: Fields, loop: Fields, drive: Floats) -> None:
    before, after, delays, delayed = loop.before, loop.after, workspace.delays, workspace.delayed
    first_gain, first_pole, first_stiff_pole = before.gain, before.pole, before.stiff_pole
    last_gain, last_pole, last_stiff_pole = after.gain, after.pole, after.stiff_pole
    elapsed, sections, low_passed = loop.elapsed, loop.sections, loop.low_passed
    first_delay, last_delay = before.delay, after.delay
    for n in range(len(drive)):
        delays[n] = ramped(first_delay, last_delay, elapsed + n)
    done = 0
    while done < len(drive):
        ahead = span(delays, done, len(drive) - done)
        fresh = span(delayed, 0, frames_ready(ahead, workspace.reader.full_quality_delay + 1))
        read_before_write(workspace.reader, loop.ring, ahead, fresh)
        for n in range(len(fresh)):
            frame = elapsed + done + n
            gained = ramped(first_gain, last_gain, frame) * fresh[n]
            low_passed = fma(ramped(first_pole, last_pole, frame), low_passed, gained)
            stiff_pole = ramped(first_stiff_pole, last_stiff_pole, frame)
            returned = _dispersion(sections, stiff_pole, loop.stiff_past, low_passed)
            fresh[n] = flushed(returned + item(drive, done + n))
        write(loop.ring, fresh)
        done += len(fresh)
    loop.low_passed = low_passed


@kernel
def _pickup_tap(k: int, fraction: float) -> float:
    """A negated Lagrange tap, oldest first. A full reader would take a second longer to compile."""
    tap = 0.0
    for power in range(PICKUP_TAPS - 1, -1, -1):
        tap = fma(tap, fraction, PICKUP_POLYNOMIALS[power, PICKUP_TAPS - 1 - k])
    return -tap


@kernel
def _pick_up_moving(loop: Fields, out: Floats) -> None:
    samples, mask, start = loop.ring.samples, loop.ring.mask, loop.ring.written - len(out)
    before, after, elapsed = loop.before.pickup, loop.after.pickup, loop.elapsed
    for n in range(len(out)):
        delay = ramped(before, after, elapsed + n)
        picked_up, whole = item(samples, (start + n) & mask), int(delay)
        oldest = (start + n - whole - PICKUP_TAPS // 2) & mask
        for k in range(PICKUP_TAPS):
            picked_up = fma(item(samples, oldest + k), _pickup_tap(k, delay - whole), picked_up)
        out[n] = picked_up


@kernel
def _pick_up_at_rest(loop: Fields, out: Floats) -> None:
    """A comb filter: the wave on its way to the bridge, minus its reflection. It cancels DC."""
    samples, mask, start = loop.ring.samples, loop.ring.mask, loop.ring.written - len(out)
    whole, taps = int(loop.after.pickup), registers(PICKUP_TAPS, 0.0)
    for k in range(PICKUP_TAPS):
        taps[k] = _pickup_tap(k, loop.after.pickup - whole)
    for n in range(0, len(out), LANES):
        picked_up = load(samples, (start + n) & mask)
        oldest = (start + n - whole - PICKUP_TAPS // 2) & mask
        for k in range(PICKUP_TAPS):
            picked_up = fma(load(samples, oldest + k), taps[k], picked_up)
        store_up_to_end(out, n, picked_up)
