"""Reading faster than real time, without aliasing.

A delay that shrinks reads the ring at a speed above 1, which would fold high frequencies down.
So the filter is a Kaiser-windowed sinc, stretched by that speed: its cutoff falls as the speed
rises. The stretch may change at every frame, so the taps are computed as they are needed. Only
one steady speed, known beforehand, has a table, which is several times as fast.
"""

import functools
import math
from typing import Any

import numpy as np
from numba import types

from fdengine.checks import Floats, Samples, SampleType
from fdengine.kernels.farrow import padded, taps_at, whole_vectors
from fdengine.kernels.polynomials import fit_polynomial, polynomial, sine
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


# The window, in 1 - u ** 2 for u from -1 to 1. It is good to 1e-5.
_KAISER = fit_polynomial(lambda inside: np.i0(BETA * np.sqrt(inside)) / np.i0(BETA), 1, terms=8)
# The table for a steady speed holds cubics. A stretched sinc is smoother, and needs fewer segments.
POWERS, SEGMENTS = 4, 16


def stretched_lookahead(speed: float) -> float:
    """The delay that a read at this speed needs. Shorter ones get fewer taps."""
    return HALF_TAPS * max(1.0, speed) + 1


def stretched_reach(max_speed: float) -> int:
    """The `reach` of a ring that is read at up to this speed."""
    return max(REACH, math.ceil(stretched_lookahead(max_speed)) + 2 * LANES)


@functools.cache
def _signature(dtype: SampleType) -> Any:
    rings = types.Array(ring_type(dtype), 1, "C")
    return types.none(rings, types.int64, DELAYS, DELAYS, array_type(dtype, 2))


def make_antialiased(
    reader: State, max_speed: float, dtype: SampleType, *, steady_speed: float = 1.0
) -> Routine:
    """A reader for `read_antialiased`. It uses `reader` at speeds up to 1, and is fastest for
    frames whose speed is exactly `steady_speed`."""
    max_speed = max(1.0, float(max_speed))
    table = _steady_table(min(max(1.0, steady_speed), max_speed), dtype)
    state = State(
        reader=reader,
        max_speed=max_speed,
        steady_speed=float(steady_speed),
        table=table.reshape(len(table), -1),
        taps=aligned_zeros(2 * padded(stretched_reach(max_speed)), dtype),
    )
    return Routine(_read_antialiased, _signature(dtype), state)


def kaiser_sinc(distance: Samples, half_width: float) -> Floats:
    """Rows of taps that sum to 1, at distances counted in zero crossings."""
    inside = 1 - (distance / half_width) ** 2
    taps = np.where(inside > 0, np.sinc(distance) * np.i0(BETA * np.sqrt(inside.clip(0))), 0)
    return np.asarray(taps / taps.sum(axis=-1, keepdims=True))


def _steady_table(speed: float, dtype: SampleType) -> Samples:
    """The taps as (segments, POWERS, taps), piecewise in the fraction and oldest first."""
    segments, side = math.ceil(SEGMENTS / speed), padded(math.ceil(HALF_TAPS * speed))
    nodes = np.array([0, 0.25, 0.75, 1])
    fractions = (np.arange(segments)[:, np.newaxis] + nodes) / segments
    distance = fractions[..., np.newaxis] + np.arange(-side, side)
    taps = kaiser_sinc(distance / speed, HALF_TAPS)
    table = aligned_zeros(taps.shape, dtype)
    table[:] = np.linalg.solve(np.vander(nodes, increasing=True), taps)
    return table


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
def _compute_taps(
    taps: Samples, fraction: float, speed: float, half_width: float
) -> tuple[int, float]:
    """Work outwards from the read position on both sides, a vector at a time.

    Returns how many taps there are on each side, and what brings their sum to 1.
    """
    side, per_half_width, turns_per_sample = (
        whole_vectors(math.ceil(half_width)),
        1 / half_width,
        0.5 / speed,
    )
    after = convert(lane_numbers(), taps.dtype) + fraction
    before = after - LANES
    # sin(x) / x has a limit at 0, which any small x gives.
    after, before = where(after == 0, 1e-7, after), where(before == 0, 1e-7, before)
    sin_after, sin_before = sine(after * turns_per_sample), sine(before * turns_per_sample)
    # Each later sine follows from the two before: sin(x + h) = 2 cos(h) sin(x) - sin(x - h).
    twice_cosine = 2 * sine(LANES * turns_per_sample + 0.25)
    last_after, last_before = sin_before, sin_after
    sums = splat(taps.dtype.type(0))
    for k in range(0, side, LANES):
        new, old = _tap(sin_after, after, per_half_width), _tap(sin_before, before, per_half_width)
        store(taps, side + k, new)
        store(taps, side - LANES - k, old)
        sums += new + old
        last_after, sin_after = sin_after, twice_cosine * sin_after - last_after
        last_before, sin_before = sin_before, twice_cosine * sin_before - last_before
        after, before = after + LANES, before - LANES
    return side, 1 / total(sums)


@kernel
def _look_up_taps(taps: Samples, fraction: float, table: Samples) -> tuple[int, float]:
    scaled, width = fraction * len(table), table.shape[1] // POWERS
    segment = int(scaled) if scaled < len(table) else len(table) - 1
    rows, place = table[segment], splat(taps.dtype.type(scaled - segment))
    for k in range(0, width, LANES):
        store(taps, k, taps_at(rows, POWERS, width, k, place))
    return width // 2, 1.0


@kernel
def _apply(taps: Samples, side: int, ring: Fields, centre: int) -> float:
    samples, mask = ring.samples, ring.mask
    old = new = splat(samples.dtype.type(0))
    for k in range(0, side, LANES):
        weights = load(taps, side + k)
        # Past the window's end lie frames not yet written, and 0 times a stale NaN is not 0.
        ahead = where(weights == 0, 0.0, load(samples, (centre + k) & mask))
        new = fma(weights, ahead, new)
        old = fma(load(taps, k), load(samples, (centre - side + k) & mask), old)
    return total(old + new)


@kernel
def _read_antialiased(
    state: Fields, rings: Any, start: int, delays: Floats, speeds: Floats, out: Samples
) -> None:
    shortest, longest = state.reader.filters.min_delay, rings[0].max_delay
    taps, table, frames = state.taps, state.table, len(delays)
    needs_plain = False
    for n in range(frames):
        needs_plain |= not (shortest <= delays[n] <= longest and speeds[n] >= FULLY_STRETCHED)
    if needs_plain:  # the plain reader also clamps and counts
        for channel, ring in enumerate(rings):
            read_from(state.reader, ring, start, delays, span(out[channel], 0, frames))
    for n in range(frames):
        delay, speed = delays[n], min(speeds[n], state.max_speed)
        if not (speeds[n] > 1 and shortest <= delay <= longest and math.isfinite(delay)):
            continue
        whole, room = floor(delay), delay - shortest
        if speeds[n] == state.steady_speed and room >= HALF_TAPS * speed + 1:
            side, gain = _look_up_taps(taps, delay - whole, table)
        else:
            # Rounding must not let the window's edge take in a frame that is not yet written.
            half_width = min(HALF_TAPS * speed, 0.99999 * (room + 1))
            side, gain = _compute_taps(taps, delay - whole, speed, half_width)
        share = (speeds[n] - 1) * (1 / (FULLY_STRETCHED - 1))
        for channel, ring in enumerate(rings):
            wet = gain * _apply(taps, side, ring, start + n - int(whole))
            if speeds[n] >= FULLY_STRETCHED:
                out[channel, n] = wet
            else:
                out[channel, n] += share * (wet - out[channel, n])
