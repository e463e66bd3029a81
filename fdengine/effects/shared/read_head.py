"""A read head whose delay is a parameter, and which gets to a new value without a click.

A crossfade between two read positions takes the same short time for any distance, and changes no
pitch. Tape slides there instead.
"""

import math
from typing import Any

import numpy as np

from fdengine.checks import Samples, SampleType
from fdengine.core import CHUNK
from fdengine.core.antialiased import read_antialiased
from fdengine.core.blocks.polynomials import sine
from fdengine.core.blocks.rows import fill
from fdengine.core.reader import read_from
from fdengine.effects.shared.tape import follow, is_at_rest, make_tape, slide
from fdengine.formats.tables.units import ROUNDING
from fdengine.native.compiler import kernel
from fdengine.native.state import Fields, State
from fdengine.native.views import aligned_zeros, matrix, span

FADE_S = 0.04
# Modes. The first two follow a source frame by frame, and differ in how they take a jump.
CROSSFADE_JUMPS, TAPE, CROSSFADE_ALL = range(3)


def make_head(
    mode: int, delay: float, offset: int, longest: float, sample_rate: float, dtype: SampleType
) -> State:
    """A head at rest. It reads `offset` frames later than its delay, which is at most `longest`."""
    first = float(delay + offset)
    return State(
        mode=mode,
        offset=offset,
        longest=float(longest + offset),
        sample_rate=sample_rate,
        tape=make_tape(first, sample_rate),
        new=first,  # where it reads now
        old=first,  # where it fades out
        fade_frames=math.ceil(FADE_S * sample_rate),
        remaining=0,  # frames of the crossfade
        has_jump_waiting=False,  # for the crossfade to end
        # The plan for one block.
        is_at_rest=False,
        is_fading=False,
        fastest=1.0,
        delays=aligned_zeros(CHUNK, np.float64),
        speeds=aligned_zeros(CHUNK, np.float64),
        old_delays=aligned_zeros(CHUNK, np.float64),
        old_gains=aligned_zeros(CHUNK, dtype),
        old_sound=aligned_zeros(CHUNK, dtype),
    )


@kernel
def _target(head: Fields, value: float, in_ms: bool) -> float:
    if in_ms:  # as `in_frames` converts it, so that a whole number of frames stays whole
        value = value * head.sample_rate / 1000
        whole = np.floor(value + 0.5)
        value = whole if abs(value - whole) <= ROUNDING * abs(whole) else value
    return min(max(value + head.offset, 0.0), head.longest)


@kernel
def plan_head(head: Fields, control: Fields, in_ms: bool, frames: int) -> None:
    """Work out the next block's delays from a control, which is in milliseconds or in frames."""
    if control.has_skipped:
        head.new = head.tape.target = _target(head, control.before, in_ms)
        head.is_at_rest = False
    if control.is_steady and _has_arrived(head, _target(head, control.before, in_ms)):
        if not head.is_at_rest:
            fill(head.delays, head.new)
            head.is_at_rest, head.is_fading, head.fastest = True, False, 1.0
        return
    head.is_at_rest, head.is_fading, head.fastest = False, False, 1.0
    for n in range(frames):
        target, is_jump = _target(head, control.values[n], in_ms), control.is_jump[n]
        before = head.new
        if head.mode == TAPE:
            if not is_jump:
                follow(head.tape, target)
            head.new = min(max(slide(head.tape, target), 0.0), head.longest)
        else:
            before = _crossfade(head, n, target, is_jump or head.mode == CROSSFADE_ALL)
        head.delays[n], head.speeds[n] = head.new, abs(1 - (head.new - before))
        head.fastest = max(head.fastest, head.speeds[n])


@kernel
def _has_arrived(head: Fields, target: float) -> bool:
    if head.mode == TAPE:
        return is_at_rest(head.tape, target)
    return head.new == target and head.remaining == 0 and not head.has_jump_waiting


@kernel
def _crossfade(head: Fields, n: int, target: float, is_jump: bool) -> float:
    """Plan one frame. Returns the delay from which the head that fades in has moved."""
    head.has_jump_waiting |= is_jump and target != head.new
    if head.has_jump_waiting and head.remaining == 0:  # one crossfade ends before the next begins
        head.remaining = head.fade_frames if target != head.new else 0
        head.old, head.new, head.has_jump_waiting = head.new, target, False
    before = head.new
    if not head.has_jump_waiting:
        head.new = target
    head.is_fading |= head.remaining > 0
    head.old_delays[n] = head.old if head.remaining else head.new
    # An equal-gain crossfade, so that it cannot raise the gain of a feedback loop.
    head.old_gains[n] = sine(0.25 * head.remaining / head.fade_frames) ** 2.0
    head.remaining = max(head.remaining - 1, 0)
    return before


@kernel
def read_head(
    head: Fields, reader: Fields, antialiased: Any, rings: Any, start: int, first: int, out: Samples
) -> None:
    """Like `read_from`, at the delays planned from frame `first` of the block on.

    `rings` is a span of one ring, and `antialiased` is built on `reader`.
    """
    count, ring = len(out), rings[0]
    delays = span(head.delays, first, count)
    if head.fastest > 1:
        speeds = span(head.speeds, first, count)
        read_antialiased(antialiased, rings, start, delays, speeds, matrix(out, 1, count))
    else:
        read_from(reader, ring, start, delays, out)
    if head.is_fading:
        old, gains = span(head.old_sound, 0, count), span(head.old_gains, first, count)
        read_from(reader, ring, start, span(head.old_delays, first, count), old)
        for n in range(count):
            if gains[n] > 0:
                out[n] += gains[n] * (old[n] - out[n])
