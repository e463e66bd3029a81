"""Runs sources on the audio thread. All kinds share one layout, so any can replace any other."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fdengine.checks import Floats, Samples
from fdengine.core.blocks.mix import smoothstep
from fdengine.core.blocks.polynomials import sine
from fdengine.core.blocks.rows import fill, flushed
from fdengine.native.compiler import kernel
from fdengine.native.memory import store_up_to_end
from fdengine.native.state import Fields, State
from fdengine.native.vectors import LANES, convert, floor, fma, lane_numbers, magnitude
from fdengine.native.views import span

NO_SOURCE, ENVELOPE, OSCILLATOR, FOLLOWER, DURATION, FREQUENCY = range(6)  # kinds
LINEAR, SMOOTH = range(2)  # how an envelope goes from one row to the next
SINE, TRIANGLE, SQUARE, SAW = range(4)  # an oscillator's waveforms
MOVING = math.nan  # what `held_value` gives for a source that moves in this block

Flags = NDArray[np.bool_]

_FIELDS = {
    "number": 0,  # rises with each source that a parameter is given
    "shape": 0,
    "low": 0.0,
    "high": 0.0,
    "sample_rate": 1.0,
    # Tempo. A duration is `amount / bpm`. A frequency, and an oscillator's, is `amount * bpm`.
    "amount": 0.0,
    "bpm": 1.0,
    "follows_tempo": False,
    # An envelope. Its value jumps wherever `jump_counts` rises.
    "time_s": np.zeros(1),
    "values": np.zeros(1),
    "jump_counts": np.zeros(1, np.int64),
    "jump_count": 0,
    # An oscillator.
    "anchor_frame": 0,  # the start of the sound, or the last change of tempo
    "anchor_turns": 0.0,  # the phase there
    "turns_per_frame": math.nan,  # until the first block
    "cycle": 0.0,  # counts the jumps of a square or a saw
    # A follower, in fractions of the level that gives `high`.
    "input_gain": 1.0,
    "attack": 1.0,
    "release": 1.0,
    "peak": 0.0,
    "level": 0.0,
}


def make_source(kind: int, **fields: Any) -> State:
    """Fields that a kind does not use may be left out."""
    return State(kind=kind, **_FIELDS | fields)


@kernel
def _bpm(source: Fields, host_bpm: float) -> float:
    return host_bpm if source.follows_tempo and host_bpm > 0 else source.bpm


@kernel
def held_value(source: Fields, frame: int, frames: int, host_bpm: float, last: float) -> float:
    """The value that a source holds for a whole block, or MOVING. `last` is the frame before's."""
    if source.kind == DURATION:
        return source.amount / _bpm(source, host_bpm)
    if source.kind == FREQUENCY:
        return source.amount * _bpm(source, host_bpm)
    if source.kind == ENVELOPE:
        row, following, frames_left = _locate(source, frame)
        is_flat = source.values[row] == last and _rise(source, row, following) == 0
        if is_flat and frames_left >= frames:
            source.jump_count = source.jump_counts[row]
            return last
    return MOVING


@kernel
def fill_moving(
    source: Fields, frame: int, host_bpm: float, block: Samples, values: Floats, is_jump: Flags
) -> bool:
    """Fill in a value for each frame, and mark those that jump. Returns whether any does."""
    if source.kind == ENVELOPE:
        return _fill_envelope(source, frame, values, is_jump)
    has_jump = False
    if source.kind == OSCILLATOR:
        has_jump = _fill_oscillator(source, frame, host_bpm, values, is_jump)
    else:
        _fill_follower(source, block, values)
    low, width = source.low, source.high - source.low
    for n in range(len(values)):
        values[n] = low + width * values[n]
    return has_jump


@kernel
def _locate(envelope: Fields, frame: int) -> tuple[int, int, float]:
    """The rows that a frame lies between, and the frames until the second, by bisection.

    Before the first row and after the last, both are that row.
    """
    time_s, sample_rate = envelope.time_s, envelope.sample_rate
    passed, end = 0, len(time_s)
    while passed < end:
        middle = (passed + end) >> 1
        if time_s[middle] * sample_rate <= frame:
            passed = middle + 1
        else:
            end = middle
    if passed == len(time_s):
        return passed - 1, passed - 1, math.inf
    return max(passed - 1, 0), passed, time_s[passed] * sample_rate - frame


@kernel
def _rise(envelope: Fields, row: int, following: int) -> float:
    """How far the value travels before the following row. Up to a jump, it holds."""
    ends_in_jump = envelope.jump_counts[following] != envelope.jump_counts[row]
    return 0.0 if ends_in_jump else envelope.values[following] - envelope.values[row]


@kernel
def _fill_envelope(envelope: Fields, frame: int, values: Floats, is_jump: Flags) -> bool:
    done, has_jump, is_smooth = 0, False, envelope.shape == SMOOTH
    while done < len(values):
        row, following, frames_left = _locate(envelope, frame + done)
        if envelope.jump_counts[row] != envelope.jump_count:
            envelope.jump_count = envelope.jump_counts[row]
            is_jump[done] = has_jump = True
        part = span(values, done, math.ceil(min(frames_left, len(values) - done)))
        first, rise = envelope.values[row], _rise(envelope, row, following)
        if rise == 0:
            fill(part, first)
        else:
            start = envelope.time_s[row] * envelope.sample_rate
            per_frame = 1 / (envelope.time_s[following] * envelope.sample_rate - start)
            for n in range(len(part)):
                share = (frame + done + n - start) * per_frame
                part[n] = first + rise * (smoothstep(share) if is_smooth else share)
        done += len(part)
    return has_jump


@kernel
def _fill_oscillator(
    source: Fields, frame: int, host_bpm: float, values: Floats, is_jump: Flags
) -> bool:
    """From 0 to 1. Each phase is worked out from the time, so it does not depend on the blocks."""
    rate = source.amount * _bpm(source, host_bpm) / source.sample_rate
    if rate != source.turns_per_frame and not math.isnan(source.turns_per_frame):
        source.anchor_turns += source.turns_per_frame * (frame - source.anchor_frame)
        source.anchor_frame = frame
    source.turns_per_frame, shape = rate, source.shape
    since, anchor_turns = float(frame - source.anchor_frame), source.anchor_turns
    for n in range(0, len(values), LANES):
        turns = fma(convert(lane_numbers(), np.float64) + (since + n), rate, anchor_turns)
        if shape == SINE:
            turns = fma(sine(turns), 0.5, 0.5)
        elif shape == TRIANGLE:
            turns = magnitude(turns - 0.25 - floor(turns - 0.25) - 0.5) * 2.0
        store_up_to_end(values, n, turns)
    if shape <= TRIANGLE:  # these two never jump
        return False

    has_jump, jumps_per_turn = False, 2.0 if shape == SQUARE else 1.0
    for n in range(len(values)):
        cycle, share = floor(values[n] * jumps_per_turn), values[n] - floor(values[n])
        if cycle != source.cycle:
            source.cycle = cycle
            is_jump[n] = has_jump = True
        values[n] = share if shape == SAW else 1.0 if share < 0.5 else 0.0
    return has_jump


@kernel
def _fill_follower(follower: Fields, block: Samples, values: Floats) -> None:
    """From 0 to 1: a peak detector on the loudest channel, and then a one-pole for the attack."""
    fill(values, 0.0)
    input_gain = follower.input_gain
    for channel in range(len(block)):
        samples = block[channel]
        for n in range(len(values)):
            values[n] = max(values[n], min(abs(flushed(samples[n] * input_gain)), 1.0))
    peak, level, attack, release = follower.peak, follower.level, follower.attack, follower.release
    for n in range(len(values)):
        peak = max(values[n], flushed(peak - release * peak))
        level = flushed(level + attack * (peak - level))
        values[n] = level
    follower.peak, follower.level = peak, level
