"""Two ways to take a delay to a new value without a click.

*Heads* crossfade from one read position to another: any distance takes the same short time, and
no pitch changes. *Tape* slides there, and bends the pitch on the way.
"""

import math

import numpy as np

from fdengine.checks import Samples
from fdengine.core import CHUNK
from fdengine.core.blocks.polynomials import sine
from fdengine.core.blocks.rows import fill
from fdengine.core.reader import read_from
from fdengine.native.compiler import kernel
from fdengine.native.state import Fields, State
from fdengine.native.views import aligned_zeros, span

FADE_S = 0.04

TAPE_GLIDE_S = 0.05  # the time constant of the approach, and of the change of speed
TAPE_EASE_S = 0.005  # rounds off the start of a change of speed
SLOWEST_TAPE, FASTEST_TAPE = 0.5, 2.0  # reading speeds: an octave either way
ARRIVED = 1e-7  # in frames; the last step is 130 dB down at any frequency


def make_heads(delay: float, sample_rate: float, dtype: np.dtype) -> State:
    """Two read heads, at rest at one delay."""
    fade_frames = math.ceil(FADE_S * sample_rate)
    return State(
        old=float(delay),
        new=float(delay),
        fade_frames=fade_frames,
        remaining=0,  # frames of the fade
        # The rest holds one block.
        is_fading=False,
        old_delays=aligned_zeros(CHUNK, np.float64),
        new_delays=np.full(CHUNK, float(delay)),
        old_shares=aligned_zeros(CHUNK, dtype),
        old_sound=aligned_zeros(CHUNK, dtype),
    )


@kernel
def move_heads(heads: Fields, target: float, frames: int) -> None:
    """Plan the next block. A fade runs to its end before the next begins."""
    if heads.remaining == 0 and heads.new == target:
        if heads.is_fading:
            fill(heads.new_delays, target)
            heads.is_fading = False
        return
    heads.is_fading = True
    for n in range(frames):
        if heads.remaining == 0:
            heads.old = heads.new
            if heads.new != target:
                heads.new, heads.remaining = target, heads.fade_frames
        heads.old_delays[n], heads.new_delays[n] = heads.old, heads.new
        # The shares sum to 1, so like sounds keep their level and no loop gains.
        heads.old_shares[n] = sine(0.25 * heads.remaining / heads.fade_frames) ** 2.0
        heads.remaining = max(heads.remaining - 1, 0)


@kernel
def read_heads(
    heads: Fields, reader: Fields, ring: Fields, start: int, first: int, out: Samples
) -> None:
    """Like `read_from`, at the delays planned for the block's frames from `first` on."""
    count = len(out)
    read_from(reader, ring, start, span(heads.new_delays, first, count), out)
    if heads.is_fading:
        old, shares = span(heads.old_sound, 0, count), span(heads.old_shares, first, count)
        read_from(reader, ring, start, span(heads.old_delays, first, count), old)
        for n in range(count):
            if shares[n] > 0:
                out[n] += shares[n] * (old[n] - out[n])


def make_tape(delay: float, sample_rate: float) -> State:
    """A delay that slides to its target, and never overshoots.

    `leader` heads there at a limited speed, `eased` follows it, and `away` follows that. All are
    kept as distances from the target, where rounding cannot stall them.
    """
    step, ease = (-math.expm1(-1 / (s * sample_rate)) for s in (TAPE_GLIDE_S, TAPE_EASE_S))
    return State(target=float(delay), leader=0.0, eased=0.0, away=0.0, step=step, ease=ease)


@kernel
def slide(tape: Fields, target: float) -> float:
    """The delay at the next frame. It lies between the targets so far."""
    moved = target - tape.target
    leader, eased, away = tape.leader - moved, tape.eased - moved, tape.away - moved
    leader += _within_speed(-tape.step * leader)
    eased += tape.ease * (leader - eased)
    away += tape.step * (eased - away)
    if max(abs(leader), abs(eased), abs(away)) < ARRIVED:
        leader = eased = away = 0.0
    tape.target, tape.leader, tape.eased, tape.away = target, leader, eased, away
    return target + away


@kernel
def is_at_rest(tape: Fields, target: float) -> bool:
    return tape.target == target and tape.leader == tape.eased == tape.away == 0


@kernel
def take_over(tape: Fields, delay: float, change: float, low: float, high: float) -> None:
    """Go on from a delay that changes by so much a frame, and stay from `low` to `high`."""
    tape.target, tape.away = delay, 0.0
    tape.leader = tape.eased = min(
        max(_within_speed(change) / tape.step, low - delay), high - delay
    )


@kernel
def _within_speed(change: float) -> float:
    return min(max(change, 1 - FASTEST_TAPE), 1 - SLOWEST_TAPE)
