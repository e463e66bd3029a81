"""The autocorrelation search: the lag at which the latest sound best matches its own past.

The measure is the normalised correlation over a tapered window, summed over the channels, so they
share one jump and cannot cancel each other. It is held as the *mismatch*, 1 - correlation: a sum of
squared differences, which keeps its precision in float32 where it matters, near zero.

A coarse pass tries every lag on a few points of the window. A periodic sound matches itself at
any points, so this misses no period. A fine pass then tries the lags around the best on every
point, and a polynomial through them gives the fraction. Each step does a small part of this.
"""

import math
from typing import Any

import numpy as np

from fdengine.checks import Floats, Samples, SampleType
from fdengine.core.blocks.rows import fill
from fdengine.core.kernels.farrow import padded
from fdengine.core.ring import make_rings, write_sample
from fdengine.native import types
from fdengine.native.compiler import kernel
from fdengine.native.memory import item, load, registers, store
from fdengine.native.routine import Routine
from fdengine.native.state import Fields, State
from fdengine.native.vectors import LANES, fma, splat, total
from fdengine.native.views import aligned_zeros

# The search works on a low-passed copy of the sound, decimated to this rate or less.
MAX_RATE_HZ = 50_000
# The low-pass makes the mismatch smooth enough to interpolate. A little of the treble stays, for
# sounds that have nothing else.
LOW_PASS_HZ, MIN_LOW_PASS_FRAMES, TREBLE_SHARE = 2000, 2.0, 0.002
# Outside these bounds a sample counts as silence: its square would not fit in float32.
QUIETEST, LOUDEST = 1e-10, 1e15

VECTORS = 4  # of lags at once: enough independent sums to keep the CPU busy
GROUP = VECTORS * LANES
SKEW = 0.7  # leans the window towards the present, where the splice will be
COARSE_POINTS = 64
GROUPS_PER_STEP = 4
POINTS_PER_STEP = GROUPS_PER_STEP * COARSE_POINTS  # so that all steps cost the same
SIDE = 6  # the polynomial passes through this many lags on each side of the best
OVERSHOOT = 2  # the most that a jump lies outside its range, in samples of the decimated copy
_TO_POWERS = np.linalg.inv(np.vander(np.arange(-SIDE, SIDE + 1.0), increasing=True))
_GOLDEN = (math.sqrt(5) - 1) / 2


def decimation(sample_rate: float) -> int:
    """The input frames for each sample of the copy that is searched."""
    return math.ceil(sample_rate / MAX_RATE_HZ)


def make_search(
    channels: int, sample_rate: float, tick: int, *, shortest: float, longest: float, window: float
) -> Routine:
    """A search for a jump of `shortest` to `longest` frames, give or take OVERSHOOT.

    To begin, set its state's `step` to 0. Then `run` it on each tick, after `decimate`, until
    `step` is `steps`. The result is in `jump` and `mismatch`.
    """
    stride = decimation(sample_rate)
    top = math.ceil(longest / stride) + SIDE  # index i of the arrays belongs to lag top - i
    count = top - math.floor(shortest / stride) + 1 + SIDE
    groups, points = math.ceil(count / GROUP), math.ceil(window / stride)
    coarse_steps = math.ceil(groups / GROUPS_PER_STEP)
    steps = coarse_steps + math.ceil(points / POINTS_PER_STEP)
    state = State(
        rings=make_rings(channels, top + points + steps * tick // stride, np.dtype(np.float32)),
        stride=stride,
        samples_per_tick=tick // stride,
        # A short window means a low rate: few lags, and sharp minima that need every point.
        coarse=_window(points, COARSE_POINTS if points > POINTS_PER_STEP else points),
        fine=_window(points, points),
        top=top,
        count=count,
        groups=groups,
        coarse_steps=coarse_steps,
        steps=steps,
        step=steps,
        end=0,  # of the window
        first=0,  # the index of the fine pass's group
        differences=aligned_zeros(groups * GROUP, np.float32),
        energies=aligned_zeros(groups * GROUP, np.float32),
        mismatches=aligned_zeros(groups * GROUP, np.float32),
        powers=np.zeros(2 * SIDE + 1),
        jump=float(longest),
        mismatch=0.0,
    )
    return Routine(_advance, types.none(), state)


def make_low_pass(sample_rate: float, dtype: SampleType) -> Samples:
    """The low-pass taps for `decimate`: Gaussians, which have no nulls for a tone to fall into."""
    wide = max(sample_rate / (math.tau * LOW_PASS_HZ), MIN_LOW_PASS_FRAMES)
    narrow = 0.4 * decimation(sample_rate)
    taps = aligned_zeros(padded(math.ceil(8 * wide)), dtype)
    distance = np.arange(len(taps)) - len(taps) // 2
    for width, share in (wide, 1), (narrow, TREBLE_SHARE):
        bell = np.exp(-0.5 * np.minimum(np.abs(distance) / width, 8) ** 2)
        taps += share * bell / bell.sum()
    return taps


def _window(length: int, count: int) -> State:
    """Points of a tapered window. If few, they lie unevenly, so no tone hides between them."""
    numbers = np.arange(count)
    places = (numbers + (numbers * _GOLDEN + 0.5) % 1) / count
    ages = 1 + (places * length).astype(np.int64)
    weights = np.sin(np.pi * (ages / (length + 1)) ** SKEW)
    return State(ages=ages, taper=np.sqrt(weights).astype(np.float32))


@kernel
def decimate(search: Fields, low_pass: Samples, rings: Any) -> None:
    """Low-pass and decimate the tick that was written last, into the search's own rings."""
    stride, count = search.stride, search.samples_per_tick
    for channel, ring in enumerate(rings):
        samples, mask, copy = ring.samples, ring.mask, search.rings[channel]
        oldest = ring.written - count * stride - len(low_pass)
        for _ in range(count):
            oldest += stride
            sums = splat(samples.dtype.type(0))
            for k in range(0, len(low_pass), LANES):
                sums = fma(load(low_pass, k), load(samples, (oldest + k) & mask), sums)
            smooth = total(sums)
            write_sample(copy, smooth if QUIETEST < abs(smooth) < LOUDEST else 0.0)


@kernel
def _begin_pass(search: Fields, end: int) -> None:
    search.end = end
    fill(search.differences, 0.0)
    fill(search.energies, QUIETEST * QUIETEST)


@kernel
def _correlate(search: Fields, window: Fields, points: range, first: int) -> None:
    """Add these points of the window to the GROUP of mismatches from `first` on."""
    ages, taper, zero = window.ages, window.taper, splat(np.float32(0))
    differences, energies = registers(VECTORS, zero), registers(VECTORS, zero)
    own_energy = np.float32(0)
    for ring in search.rings:
        samples, mask, end, lag = ring.samples, ring.mask, search.end, search.top - first
        for k in points:
            frame, weight = end - item(ages, k), item(taper, k)
            now, earlier = weight * item(samples, frame & mask), (frame - lag) & mask
            own_energy = fma(now, now, own_energy)
            for v in range(VECTORS):
                past = weight * load(samples, earlier + v * LANES)
                differences[v] = fma(past - now, past - now, differences[v])
                energies[v] = fma(past, past, energies[v])
    for v in range(VECTORS):
        place = first + v * LANES
        difference = load(search.differences, place) + differences[v]
        energy = load(search.energies, place) + energies[v] + own_energy
        store(search.differences, place, difference)
        store(search.energies, place, energy)
        store(search.mismatches, place, difference / energy)


@kernel
def _depth(mismatches: Samples, i: int) -> float:
    """The mismatch at index i or, at a local minimum, its interpolated value between the lags."""
    before, here, after = item(mismatches, i - 1), item(mismatches, i), item(mismatches, i + 1)
    if not before > here <= after:
        return here
    # Stirling's formula, in central differences, at the lowest point of the parabola.
    earlier, later = item(mismatches, i - 2), item(mismatches, i + 2)
    first, second = (after - before) / 2, (before - here) + (after - here)
    third, fourth = (later - earlier) / 2 - 2 * first, earlier + later - 2 * here - 4 * second
    x = -first / second
    return here + x * first / 2 + x * (x * x - 1) * (third / 6 + x * fourth / 24)


@kernel
def _deepest(mismatches: Samples, first: int, end: int) -> int:
    best, least = first, math.inf
    for i in range(first, end):
        depth = _depth(mismatches, i)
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
def _interpolate_minimum(search: Fields, best: int) -> None:
    """Interpolate the minimum at `best`, by Newton's method on the polynomial through it."""
    powers, mismatches = search.powers, search.mismatches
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
    search.jump = (search.top - best - offset) * search.stride
    search.mismatch = min(max(value, 0.0), 1.0)


@kernel
def _coarse_step(search: Fields, step: int) -> None:
    if step == 0:
        _begin_pass(search, search.rings[0].written)
    for group in range(step * GROUPS_PER_STEP, min((step + 1) * GROUPS_PER_STEP, search.groups)):
        _correlate(search, search.coarse, range(len(search.coarse.ages)), group * GROUP)


@kernel
def _fine_step(search: Fields, steps_left: int) -> None:
    """The oldest points come first, so the window can end with sound that has yet to arrive."""
    if search.step == search.coarse_steps:
        best = _deepest(search.mismatches, SIDE, search.count - SIDE)
        search.first = max(0, min(best - GROUP // 2, search.count - GROUP))
        _begin_pass(search, search.rings[0].written + steps_left * search.samples_per_tick)
    first, newest = search.first, steps_left * POINTS_PER_STEP
    points = range(newest, min(newest + POINTS_PER_STEP, len(search.fine.ages)))
    _correlate(search, search.fine, points, first)
    if steps_left == 0:
        end = min(first + GROUP, search.count)
        _interpolate_minimum(search, _deepest(search.mismatches, first + SIDE, end - SIDE))


@kernel
def _advance(search: Fields) -> None:
    if search.step < search.coarse_steps:
        _coarse_step(search, search.step)
    else:
        _fine_step(search, search.steps - 1 - search.step)
    search.step += 1
