"""Reading at twice the rate: one long fixed filter, and then a short Farrow filter.

The first stage works out the *halfway* samples, which lie between the ring's own. The signal is
then oversampled by two, so the second stage needs few taps. In both, the lanes are frames, the
coefficients are constants, and symmetry halves the multiplications.

A halfway sample depends only on its place, so the output does not depend on the blocks. The latest
are kept in a small ring of their own, where later reads of the same ring find them.
"""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from fdengine.checks import Floats, Samples, SampleType
from fdengine.core.blocks.rows import copy
from fdengine.core.kernels.split import make_split
from fdengine.core.kernels.symmetric import in_every_lane, symmetric_farrow
from fdengine.native.compiler import kernel
from fdengine.native.memory import (
    gather,
    item,
    load,
    load_up_to_end,
    registers,
    store,
    store_up_to_end,
)
from fdengine.native.state import Fields, State, address_of
from fdengine.native.vectors import (
    LANES,
    Vector,
    all_lanes,
    convert,
    floor,
    fma,
    lane_numbers,
    splat,
    where,
)
from fdengine.native.views import aligned_zeros, span

KEPT = 4096  # halfway samples: 85 ms at 48 kHz, which spans the voices of a chorus
GUARD = 4 * LANES  # the first of them stand again after the last, as in the ring
TOGETHER = 4  # vectors of halfway samples that are worked out at once, and share their loads
# Up to this many halfway samples are worked out unasked, to join two reads' stretches into one.
MAX_GAP = 1024
# A chunk whose delays range over more frames than this is read one frame at a time.
MAX_SPREAD = 1024


def make_oversampled(halfband: Floats, farrow: Floats, dtype: SampleType) -> State:
    """The taps of the first stage, and the matrix of the second for `symmetric_farrow`."""
    return State(
        halfband=in_every_lane(halfband[: len(halfband) // 2], dtype),
        farrow=in_every_lane(farrow, dtype),
        split=make_split(dtype),
        halfway=aligned_zeros(KEPT + GUARD, dtype),  # x(n + 1/2) is at n % KEPT
        keeps=True,  # otherwise every read starts afresh
        # Those of this ring are valid from `first` up to `end`.
        ring=0,
        first=0,
        end=0,
    )


def _first_stage(taps: int) -> Callable[..., None]:
    """The kernel that makes sure of the halfway samples from `first` up to `end`."""
    rows = taps // LANES

    def summing(count: int) -> Callable[..., None]:
        @kernel
        def work_out(
            halfband: Samples, samples: Samples, oldest: int, halfway: Samples, at: int
        ) -> None:
            """Taps that lie a vector apart come in turn, so neighbouring sums reuse each load."""
            sums = registers(count, splat(samples.dtype.type(0)))
            for lane in range(LANES // 2):
                for row in range(rows):
                    k = lane + LANES * row
                    tap = load(halfband, LANES * min(k, taps - 1 - k))
                    for v in range(count):
                        start = oldest + LANES * v
                        pair = load(samples, start + k) + load(samples, start + taps - 1 - k)
                        sums[v] = fma(pair, tap, sums[v])
            for v in range(count):
                store(halfway, at + LANES * v, sums[v])

        return work_out

    work_out_one, work_out_several = summing(1), summing(TOGETHER)

    @kernel
    def prepare(state: Fields, ring: Fields, first: int, end: int) -> None:
        is_kept = state.keeps and state.ring == address_of(ring)
        first &= -LANES
        if is_kept and state.first <= first and end <= state.end:
            return
        if not (is_kept and state.first <= first <= state.end + MAX_GAP):
            state.ring, state.first, state.end = address_of(ring), first, first
        samples, mask, halfway, frame = ring.samples, ring.mask, state.halfway, state.end & -LANES
        while frame < end:
            oldest, at = (frame - taps // 2 + 1) & mask, frame & (KEPT - 1)
            if end - frame > 2 * LANES and at + TOGETHER * LANES <= KEPT:
                work_out_several(state.halfband, samples, oldest, halfway, at)
                frame += TOGETHER * LANES
            else:
                work_out_one(state.halfband, samples, oldest, halfway, at)
                frame += LANES
            if at < GUARD:
                copy(span(halfway, 0, GUARD), span(halfway, KEPT, GUARD))
        # The last few may have been worked out from frames that are yet to be written.
        state.first = max(state.first, frame - KEPT)
        state.end = max(min(frame, ring.written - taps // 2), state.first)

    return prepare


@kernel
def _split_chunk(split: Fields, delays: Floats, out: Samples) -> None:
    """Split the delays at twice the rate. Counted from the first, whole parts fit an int32."""
    wholes, fractions, anchor = split.wholes, split.fractions, 2 * floor(delays[0])
    least = greatest = splat(np.int32(0))
    for n in range(0, len(out), LANES):
        doubled = load_up_to_end(delays, n) * 2.0
        whole = floor(doubled)
        store(fractions, n, convert(doubled - whole, out.dtype))
        steps = convert(whole - anchor, np.int32)
        store(wholes, n, steps)
        least, greatest = (
            where(steps < least, steps, least),
            where(steps > greatest, steps, greatest),
        )
    shortest = longest = 0
    for lane in range(LANES):
        shortest, longest = min(shortest, least[lane]), max(longest, greatest[lane])
    split.least, split.greatest, split.frames = shortest, longest, len(out)


@functools.cache
def oversampled_kernel(long_taps: int, taps: int, powers: int) -> Callable[..., None]:
    """The kernel for any delay, moving or at rest. Places count half samples: 2 n is frame n."""
    prepare, interpolate, half = _first_stage(long_taps), symmetric_farrow(taps, powers), taps // 2

    @kernel
    def fetch_neighbours(
        samples: Samples, mask: int, halfway: Samples, place: int, is_older: Vector, window: Any
    ) -> None:
        """Eight frames in a row. The first one's window starts at `place`, or one before it."""
        whole = span(samples, (place >> 1) & mask, half + LANES)
        between = span(halfway, ((place - 1) >> 1) & (KEPT - 1), half + LANES)
        even, odd = (whole, between) if place & 1 else (between, whole)
        before = load(even, 0)
        for k in range(taps):
            after = load(even, (k + 1) // 2) if k % 2 else load(odd, k // 2)
            window[k], before = where(is_older, before, after), after

    @kernel
    def fetch_scattered(
        samples: Samples, mask: int, halfway: Samples, frame: int, places: Vector, window: Any
    ) -> None:
        """Each lane's window starts at its place, counted from `frame`."""
        is_odd = (places & 1) == 1
        frames = convert(floor(convert(places, np.float32) * 0.5), np.int32)
        in_ring = (frames + (places & 1) + (frame & mask)) & mask
        in_halfway = (frames + (frame & (KEPT - 1))) & (KEPT - 1)
        for k in range(half):
            whole, between = gather(samples, in_ring, k), gather(halfway, in_halfway, k)
            window[2 * k] = where(is_odd, between, whole)
            window[2 * k + 1] = where(is_odd, whole, between)

    @kernel
    def read_split(state: Fields, ring: Fields, base: int, out: Samples) -> None:
        """Read frames from `base` on, each earlier by its part of the split."""
        split, samples, mask, halfway = state.split, ring.samples, ring.mask, state.halfway
        first = base - (split.greatest + half + 2) // 2
        prepare(state, ring, first, base + len(out) + (half - split.least) // 2)
        wholes, fractions, matrix = split.wholes, split.fractions, state.farrow
        window = registers(taps, load(fractions, 0))
        for n in range(0, len(out), LANES):
            steps, fewest = load(wholes, n), min(item(wholes, n), item(wholes, n + LANES - 1))
            if all_lanes(((steps - fewest) & ~1) == 0):
                place = 2 * (base + n) - fewest - half
                fetch_neighbours(samples, mask, halfway, place, steps > fewest, window)
            else:
                places = lane_numbers() * 2 - steps - half
                fetch_scattered(samples, mask, halfway, base + n, places, window)
            store_up_to_end(out, n, interpolate(window, load(fractions, n), matrix))

    @kernel
    def oversampled(state: Fields, ring: Fields, start: int, delays: Floats, out: Samples) -> None:
        split, done, count = state.split, 0, len(out)
        while done < len(out):
            part = span(out, done, count)
            if not (split.is_filled and split.frames == len(out)):
                _split_chunk(split, span(delays, done, count), part)
            if split.greatest - split.least <= 2 * MAX_SPREAD:
                read_split(state, ring, start + done - int(floor(delays[done])), part)
                done += count
            else:
                count = split.frames = 1

    return oversampled
