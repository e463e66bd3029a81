"""Reading faster than real time, without aliasing.

A delay that shrinks reads the ring at a speed above 1, which would fold high frequencies down.
So the filter is a Kaiser-windowed sinc, stretched by that speed: its cutoff falls as the speed
rises. The stretch may change at every frame, so the taps are computed, not looked up.
"""

import functools
import math
from typing import Any

import numpy as np
from numba import types
from numpy.typing import DTypeLike

from fdengine.checks import Floats, Samples
from fdengine.kernels.polynomials import polynomial, sine
from fdengine.kernels.reader import DELAYS, read_from
from fdengine.kernels.ring import REACH, ring_type
from fdengine.native.compiler import array_type, kernel
from fdengine.native.memory import load, store
from fdengine.native.routine import Routine, run
from fdengine.native.state import Fields, State
from fdengine.native.vectors import (
    LANES,
    Vector,
    convert,
    floor,
    fma,
    lane_numbers,
    magnitude,
    splat,
    total,
    where,
)
from fdengine.native.views import aligned_zeros, span

# 64 taps at speed 1. With this beta, error and leakage are 104 dB down outside 0.89 to 1.11 of
# the cutoff.
HALF_TAPS = 32
BETA = 10.8
# From speed 1 to here the output fades from the plain reader's to the stretched one's, so that
# a sweep has no seam.
FULLY_STRETCHED = 1.01


def _kaiser_polynomial(terms: int = 10) -> Floats:
    """The window as a polynomial in 1 - u ** 2, for u from -1 to 1. Good to 2e-8."""
    nodes = 0.5 + 0.5 * np.cos(np.pi * (np.arange(terms) + 0.5) / terms)
    window = np.i0(BETA * np.sqrt(nodes)) / np.i0(BETA)
    # Rounded, so that the last bits of a solver do not change the kernel's fingerprint.
    return np.linalg.solve(np.vander(nodes, increasing=True), window).round(9)


_KAISER = _kaiser_polynomial()


def stretched_lookahead(speed: float) -> float:
    """The delay that a read at this speed needs for its full length. Shorter ones get fewer taps."""
    return HALF_TAPS * max(1.0, speed)


def stretched_reach(max_speed: float) -> int:
    """The `reach` of a ring that is read at up to this speed."""
    return max(REACH, math.ceil(stretched_lookahead(max_speed)) + 2 * LANES)


@functools.cache
def _signature(dtype: DTypeLike) -> Any:
    rings = types.Array(ring_type(dtype), 1, "C")
    return types.none(rings, types.int64, DELAYS, DELAYS, array_type(dtype, 2))


def make_antialiased(reader: State, max_speed: float, dtype: DTypeLike) -> Routine:
    """A reader for `read_antialiased`. It uses `reader` at speeds up to 1."""
    vectors = stretched_reach(max_speed) // LANES + 1
    state = State(
        reader=reader,
        max_speed=max(1.0, float(max_speed)),
        older=aligned_zeros(vectors * LANES, dtype),
        newer=aligned_zeros(vectors * LANES, dtype),
    )
    return Routine(_read_antialiased, _signature(dtype), state)


@kernel
def read_antialiased(
    antialiased: Any, rings: Any, start: int, delays: Floats, speeds: Floats, out: Samples
) -> None:
    """out[c, n] = ring c's signal at start + n - delays[n], read at speeds[n] times real time.

    Reads len(delays) frames, at most CHUNK. The rings share the taps, which are most of the cost.
    """
    run(antialiased, rings, start, delays, speeds, out)


@kernel
def _tap(sines: Vector, distance: Vector, per_half_width: float) -> Vector:
    position = distance * per_half_width
    inside = fma(0.0 - position, position, 1.0)
    return where(inside > 0, sines / distance * polynomial(_KAISER, inside), 0.0)


@kernel
def _design(state: Fields, fraction: float, speed: float, half_width: float) -> tuple[int, float]:
    """Work out the taps, a vector at a time, outwards from the read position on both sides.

    Returns how many there are on each side, and their sum.
    """
    older, newer, per_half_width = state.older, state.newer, 1 / half_width
    turns_per_sample = 0.5 / speed
    after = convert(lane_numbers(), newer.dtype) + fraction
    before = after - LANES
    # sin(x) / x has a limit at 0, which any tiny x gives.
    after, before = where(after == 0, 1e-20, after), where(before == 0, 1e-20, before)
    sin_after, sin_before = sine(after * turns_per_sample), sine(before * turns_per_sample)
    # Each later sine follows from the two before: sin(x + h) = 2 cos(h) sin(x) - sin(x - h).
    twice_cosine = 2 * sine(LANES * turns_per_sample + 0.25)
    last_after, last_before = sin_before, sin_after
    sums = splat(newer.dtype.type(0))
    count = 0
    while count < half_width:
        new, old = _tap(sin_after, after, per_half_width), _tap(sin_before, before, per_half_width)
        store(newer, count, new)
        store(older, count, old)
        sums += new + old
        last_after, sin_after = sin_after, twice_cosine * sin_after - last_after
        last_before, sin_before = sin_before, twice_cosine * sin_before - last_before
        after, before, count = after + LANES, before - LANES, count + LANES
    return count, total(sums)


@kernel
def _apply(state: Fields, count: int, ring: Fields, centre: int) -> float:
    samples, mask, older, newer = ring.samples, ring.mask, state.older, state.newer
    old = new = splat(samples.dtype.type(0))
    for k in range(0, count, LANES):
        taps = load(newer, k)
        # Past the window's end lie frames not yet written, and 0 times a stale NaN is not 0.
        ahead = where(magnitude(taps) > 0, load(samples, (centre + k) & mask), 0.0)
        new = fma(taps, ahead, new)
        old = fma(load(older, k), load(samples, (centre - LANES - k) & mask), old)
    return total(old + new)


@kernel
def _read_antialiased(
    state: Fields, rings: Any, start: int, delays: Floats, speeds: Floats, out: Samples
) -> None:
    filters, frames = state.reader.filters, len(delays)
    needs_plain = False
    for n in range(frames):
        in_range = filters.min_delay <= delays[n] <= rings[0].max_delay
        needs_plain |= not (in_range and speeds[n] >= FULLY_STRETCHED)
    if needs_plain:  # the plain reader also clamps and counts
        for channel, ring in enumerate(rings):
            read_from(state.reader, ring, start, delays, span(out[channel], 0, frames))
    for n in range(frames):
        delay = delays[n]
        if not (speeds[n] > 1 and filters.min_delay <= delay <= rings[0].max_delay):
            continue
        speed, whole = min(speeds[n], state.max_speed), floor(delay)
        half_width = min(HALF_TAPS * speed, delay + 1 - filters.min_delay)
        count, gain = _design(state, delay - whole, speed, half_width)
        share = (speeds[n] - 1) * (1 / (FULLY_STRETCHED - 1))
        for channel, ring in enumerate(rings):
            wet = _apply(state, count, ring, start + n - int(whole)) / gain
            if speeds[n] >= FULLY_STRETCHED:
                out[channel, n] = wet
            else:
                out[channel, n] += share * (wet - out[channel, n])
