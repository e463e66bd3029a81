"""The taps of a Kaiser-windowed sinc that is stretched by a reading speed.

The speed may change at every frame, so taps are computed as they are needed. Once it has been
steady for a while they come from a polyphase table, which is several times as fast.
"""

import math

import numpy as np

from fdengine.checks import Floats, Samples, SampleType
from fdengine.core.blocks.polynomials import fit_polynomial, polynomial, sine
from fdengine.core.blocks.rows import fill
from fdengine.core.kernels.farrow import padded, taps_at, whole_vectors
from fdengine.native.compiler import kernel
from fdengine.native.memory import load, store
from fdengine.native.state import Fields, State
from fdengine.native.vectors import LANES, Vector, convert, fma, lane_numbers, splat, total, where
from fdengine.native.views import aligned_zeros, span

# 64 taps at speed 1. With this beta, error and leakage are 104 dB down outside 0.89 to 1.11 of
# the cutoff.
HALF_TAPS = 32
BETA = 10.8
# The window, in 1 - u ** 2 for u from -1 to 1. It is good to 1e-5.
_KAISER = fit_polynomial(lambda inside: np.i0(BETA * np.sqrt(inside)) / np.i0(BETA), 1, terms=8)

# The table cuts the fraction into segments, fewer as the sinc grows smoother with the speed. Each
# holds the cubics that run through the taps at these nodes.
SEGMENTS = 16
NODES = np.array([0, 0.25, 0.75, 1])
_TO_POWERS = np.linalg.inv(np.vander(NODES, increasing=True))
# Filling the table costs as much as computing the taps of this many frames.
STEADY_FRAMES = SEGMENTS * len(NODES)


def kaiser_sinc(distance: Samples, half_width: float) -> Floats:
    """Rows of taps that sum to 1, at distances counted in zero crossings."""
    inside = 1 - (distance / half_width) ** 2
    taps = np.where(inside > 0, np.sinc(distance) * np.i0(BETA * np.sqrt(inside.clip(0))), 0)
    return np.asarray(taps / taps.sum(axis=-1, keepdims=True))


@kernel
def _tap(sines: Vector, distance: Vector, per_half_width: float) -> Vector:
    position = distance * per_half_width
    inside = fma(0.0 - position, position, 1.0)
    return where(inside > 0, sines / distance * polynomial(_KAISER, inside), 0.0)


@kernel
def compute_taps(
    taps: Samples, fraction: float, speed: float, half_width: float
) -> tuple[int, float]:
    """Fill `taps`, oldest first, working outwards from the read position a vector at a time.

    Returns how many taps there are on each side, and the gain that normalises their sum.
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


def make_table(max_speed: float, dtype: SampleType, *, is_used: bool) -> State:
    """An empty table, large enough for any one speed up to `max_speed`."""
    # With n segments the speed is below SEGMENTS / (n - 1), which bounds the length of a row.
    fastest = [max_speed, *(min(max_speed, SEGMENTS / n) for n in range(1, SEGMENTS))]
    sides = max(n * padded(math.ceil(HALF_TAPS * s) + 1) for n, s in enumerate(fastest, 1))
    return State(
        is_used=is_used,
        speed=0.0,
        held=0,  # frames at that speed
        segments=0,
        side=0,
        is_filled=np.zeros(SEGMENTS, np.bool_),
        rows=aligned_zeros(len(NODES) * 2 * sides if is_used else 0, dtype),
    )


@kernel
def has_held(table: Fields, speed: float) -> bool:
    """Note the next frame's speed, 1 or more, and say whether it is steady enough for the table."""
    if speed != table.speed:
        table.speed, table.held = speed, 0
    table.held += 1
    if table.held == STEADY_FRAMES:
        table.segments = math.ceil(SEGMENTS / speed)
        table.side = whole_vectors(math.ceil(HALF_TAPS * speed))
        for segment in range(SEGMENTS):
            table.is_filled[segment] = False
    return table.is_used and table.held >= STEADY_FRAMES


@kernel
def _fill_segment(table: Fields, segment: int, rows: Samples, taps: Samples) -> None:
    speed, width = table.speed, 2 * table.side
    fill(rows, 0)
    for node in range(len(NODES)):
        fraction = (segment + NODES[node]) / table.segments
        _, gain = compute_taps(taps, fraction, speed, HALF_TAPS * speed)
        for power in range(len(NODES)):
            row, weight = span(rows, power * width, width), gain * _TO_POWERS[power, node]
            for k in range(0, width, LANES):
                store(row, k, fma(load(taps, k), weight, load(row, k)))
    table.is_filled[segment] = True


@kernel
def look_up_taps(taps: Samples, fraction: float, table: Fields) -> tuple[int, float]:
    """Like `compute_taps` with the whole window. A segment is filled when it is first needed."""
    scaled, width = fraction * table.segments, 2 * table.side
    segment = min(int(scaled), table.segments - 1)
    rows = span(table.rows, segment * len(NODES) * width, len(NODES) * width)
    if not table.is_filled[segment]:
        _fill_segment(table, segment, rows, taps)
    place = splat(taps.dtype.type(scaled - segment))
    for k in range(0, width, LANES):
        store(taps, k, taps_at(rows, len(NODES), width, k, place))
    return table.side, 1.0
