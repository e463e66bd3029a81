"""The search for a jump: the lag at which the latest sound is most like its own past.

Likeness is the normalised correlation over a tapered window, summed over the channels, so they
share one jump and cannot cancel each other. It is held as the *mismatch*, 1 - correlation: a sum of
squared differences, which keeps its precision in float32 where it matters, near zero.

A coarse pass tries every lag on a few points of the window. A periodic sound matches itself at
any points, so this misses no period. A fine pass then tries the lags around the best on many
points, and a polynomial through them gives the fraction. Each step does a small part of this.
"""

import math
from typing import Any

import numpy as np
from numba import types
from numpy.typing import DTypeLike

from fdengine.checks import Floats, Samples
from fdengine.kernels.farrow import padded
from fdengine.kernels.ring import make_rings, write_sample
from fdengine.native.compiler import kernel
from fdengine.native.memory import item, load, registers, store
from fdengine.native.routine import Routine
from fdengine.native.state import Fields, State
from fdengine.native.vectors import LANES, fma, splat, total
from fdengine.native.views import aligned_zeros

# The search listens to a smoothed copy of the sound, thinned to this rate or less.
MAX_RATE_HZ = 50_000
# Smoothing makes the mismatch smooth enough to interpolate. A little of the treble stays, for
# sounds that have nothing else.
SMOOTHING_HZ, MIN_SMOOTHING_FRAMES, TREBLE_SHARE = 2000, 1.2, 0.003
# Outside these bounds a sample counts as silence: its square would not fit in float32.
QUIETEST, LOUDEST = 1e-10, 1e15

COARSE_POINTS, FINE_POINTS = 64, 256
VECTORS = 4  # of lags at once: enough independent sums to keep the CPU busy
GROUP = VECTORS * LANES
GROUPS_PER_STEP = 4
SIDE = 4  # the polynomial passes through this many lags on each side of the best
_TO_POWERS = np.linalg.inv(np.vander(np.arange(-SIDE, SIDE + 1.0), increasing=True))
_GOLDEN = (math.sqrt(5) - 1) / 2


def thinning(sample_rate: float) -> int:
    """The frames of sound to one sample of the copy that is searched."""
    return math.ceil(sample_rate / MAX_RATE_HZ)


def make_search(
    channels: int,
    sample_rate: float,
    dtype: DTypeLike,
    *,
    shortest: float,
    longest: float,
    window: float,
) -> State:
    """A search for jumps of `shortest` to `longest` frames, give or take `overshoot`.

    Set `step` to 0 to begin, and `run(search.advance)` `steps` times. That sets `step` to `steps`,
    and the result is in `found.jump` and `found.mismatch`.
    """
    stride = thinning(sample_rate)
    top = math.ceil(longest / stride) + SIDE  # mismatches[i] belongs to lag top - i
    count = top - math.floor(shortest / stride) + 1 + SIDE
    groups = math.ceil(count / GROUP)
    work = State(
        rings=make_rings(channels, top + (window + longest) / stride, np.float32),
        coarse=_points(COARSE_POINTS, window / stride),
        fine=_points(FINE_POINTS, window / stride),
        mismatches=aligned_zeros(groups * GROUP, np.float32),
        powers=np.zeros(2 * SIDE + 1),
        stride=stride,
        top=top,
        count=count,
        groups=groups,
        steps=math.ceil(groups / GROUPS_PER_STEP) + 1,
        step=math.ceil(groups / GROUPS_PER_STEP) + 1,
        end=0,
        jump=float(longest),
        mismatch=0.0,
    )
    return State(
        work=work, advance=Routine(_advance, types.none(), work), taps=_smoother(sample_rate, dtype)
    )


def _smoother(sample_rate: float, dtype: DTypeLike) -> Samples:
    """Gaussians, which have no nulls for a tone to fall into."""
    wide = max(sample_rate / (math.tau * SMOOTHING_HZ), MIN_SMOOTHING_FRAMES)
    narrow = 0.4 * thinning(sample_rate)
    taps = aligned_zeros(padded(math.ceil(8 * wide)), dtype)
    distance = np.arange(len(taps)) - len(taps) // 2
    for width, share in (wide, 1), (narrow, TREBLE_SHARE):
        bell = np.exp(-0.5 * np.minimum(np.abs(distance) / width, 8) ** 2)
        taps += share * bell / bell.sum()
    return taps


def _points(count: int, window: float) -> State:
    """Points of a tapered window. They are unevenly spaced, so no tone can hide between them."""
    count = min(count, math.ceil(window))
    numbers = np.arange(count)
    places = (numbers + (numbers * _GOLDEN + 0.5) % 1) / count
    taper = np.sqrt(np.sin(np.pi * places**SKEW))
    return State(ages=1 + (places * window).astype(np.int64), taper=taper.astype(np.float32))


SKEW = 0.7


@kernel
def listen(search: Fields, rings: Any, frames: int) -> None:
    """Take in the frames that were written last: a whole number of `thinning`s."""
    taps, stride = search.taps, search.work.stride
    for channel, ring in enumerate(rings):
        samples, mask, copy = ring.samples, ring.mask, search.work.rings[channel]
        oldest = ring.written - frames - len(taps)
        for _ in range(frames // stride):
            oldest += stride
            sums = splat(samples.dtype.type(0))
            for k in range(0, len(taps), LANES):
                sums = fma(load(taps, k), load(samples, (oldest + k) & mask), sums)
            smooth = total(sums)
            write_sample(copy, smooth if QUIETEST < abs(smooth) < LOUDEST else 0.0)


@kernel
def _compare(work: Fields, points: Fields, first: int) -> None:
    """Fill one GROUP of mismatches from `first` on."""
    ages, taper, zero = points.ages, points.taper, splat(np.float32(0))
    differences, energies = registers(VECTORS, zero), registers(VECTORS, zero)
    own_energy = np.float32(QUIETEST * QUIETEST)
    for ring in work.rings:
        samples, mask, end, lag = ring.samples, ring.mask, work.end, work.top - first
        for k in range(len(ages)):
            frame, weight = end - item(ages, k), item(taper, k)
            now, earlier = weight * item(samples, frame & mask), (frame - lag) & mask
            own_energy = fma(now, now, own_energy)
            for v in range(VECTORS):
                past = weight * load(samples, earlier + v * LANES)
                differences[v] = fma(past - now, past - now, differences[v])
                energies[v] = fma(past, past, energies[v])
    for v in range(VECTORS):
        store(work.mismatches, first + v * LANES, differences[v] / (energies[v] + own_energy))


@kernel
def _deepest(mismatches: Samples, first: int, end: int) -> int:
    """The place of the least mismatch. A parabola judges each dip, which may lie between lags."""
    best, least = first, math.inf
    for i in range(first, end):
        before, depth, after = item(mismatches, i - 1), item(mismatches, i), item(mismatches, i + 1)
        if before > depth <= after:
            depth -= (after - before) * (after - before) / (8 * (before - depth + after - depth))
        if depth < least:
            best, least = i, depth
    return best


@kernel
def _value_and_derivatives(powers: Floats, x: float) -> tuple[float, float, float]:
    value = slope = half_curvature = 0.0
    for k in range(2 * SIDE, -1, -1):
        half_curvature = half_curvature * x + slope
        slope = slope * x + value
        value = value * x + powers[k]
    return value, slope, 2 * half_curvature


@kernel
def _settle(work: Fields, best: int) -> None:
    """Find the bottom of the dip at `best`, by Newton's method on the polynomial through it."""
    powers, mismatches = work.powers, work.mismatches
    for k in range(2 * SIDE + 1):
        power = 0.0
        for j in range(2 * SIDE + 1):
            power += _TO_POWERS[k, j] * item(mismatches, best - SIDE + j)
        powers[k] = power
    offset = value = 0.0
    for _ in range(4):
        value, slope, curvature = _value_and_derivatives(powers, offset)
        if curvature > 0:
            offset = min(max(offset - slope / curvature, -1.0), 1.0)
    work.jump = (work.top - best - offset) * work.stride
    work.mismatch = min(max(value, 0.0), 1.0)


@kernel
def _advance(work: Fields) -> None:
    step, newest = work.step, work.rings[0].written
    if step < work.steps - 1:
        if step == 0:
            work.end = newest
        for group in range(step * GROUPS_PER_STEP, min((step + 1) * GROUPS_PER_STEP, work.groups)):
            _compare(work, work.coarse, group * GROUP)
    else:
        best = _deepest(work.mismatches, SIDE, work.count - SIDE)
        first = max(0, min(best - GROUP // 2, work.count - GROUP))
        work.end = newest  # the pitch may have moved since the coarse pass began
        _compare(work, work.fine, first)
        end = min(first + GROUP, work.count)
        _settle(work, _deepest(work.mismatches, first + SIDE, end - SIDE))
    work.step = step + 1
