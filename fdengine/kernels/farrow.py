"""Long FIR filters as piecewise Farrow: each tap is a polynomial in the fraction, on each of a
few segments of it. The lanes of a vector are taps."""

import functools
from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import DTypeLike

from fdengine.checks import Floats, Samples
from fdengine.kernels.ring import MAX_TAPS
from fdengine.native.compiler import kernel
from fdengine.native.memory import item, load, registers, store, store_up_to_end
from fdengine.native.state import Fields, State
from fdengine.native.vectors import LANES, Vector, floor, fma, splat, total
from fdengine.native.views import aligned_zeros, span


def padded(taps: int) -> int:
    return -(-taps // LANES) * LANES


def make_table(matrices: Floats, dtype: DTypeLike, *, exact: bool = True) -> State:
    """Lay out (segments, powers, taps) for the kernels: oldest tap first, after zeros that fill
    the first vector. `exact` says that a whole delay is a plain copy."""
    segments, powers, taps = matrices.shape
    table = aligned_zeros((segments, powers, padded(taps)), dtype)
    table[:, :, -taps:] = matrices[:, :, ::-1]
    return State(
        coefficients=table.ravel(),
        segments=segments,
        powers=powers,
        taps=taps,
        exact=exact,
    )


def make_held_table(matrices: Floats, dtype: DTypeLike, *, exact: bool) -> State:
    """A table, with room for the taps of a delay at rest."""
    return State(
        table=make_table(matrices, dtype, exact=exact), held=aligned_zeros(MAX_TAPS, dtype)
    )


@kernel
def _locate(delay: float, segments: int, taps: int) -> tuple[int, int, float]:
    """Split a delay: how far back the newest tap lies, the segment, and the place within it."""
    shifted = delay + 0.5 if taps % 2 else delay
    whole = floor(shifted)
    scaled = (shifted - whole) * segments
    segment = max(0, min(int(scaled), segments - 1))
    return int(whole) - (taps - 1) // 2, segment, scaled - segment


@kernel
def _taps_at(rows: Samples, powers: int, width: int, k: int, place: Vector) -> Vector:
    """Taps k to k + LANES of one segment, by Horner's rule."""
    taps = load(rows, (powers - 1) * width + k)
    for power in range(powers - 2, -1, -1):
        taps = fma(taps, place, load(rows, power * width + k))
    return taps


@kernel
def _filter_one(
    coefficients: Samples,
    shape: tuple[int, int, int],
    samples: Samples,
    mask: int,
    frame: int,
    delay: float,
) -> float:
    """The ring's signal at `frame - delay`."""
    segments, powers, taps = shape
    width = (taps + LANES - 1) & -LANES
    newest, segment, within = _locate(delay, segments, taps)
    rows = span(coefficients, segment * powers * width, powers * width)
    window = span(samples, (frame - newest - width + 1) & mask, width)
    place = splat(samples.dtype.type(within))
    sums = _taps_at(rows, powers, width, 0, place) * load(window, 0)
    for k in range(LANES, width, LANES):
        sums = fma(_taps_at(rows, powers, width, k, place), load(window, k), sums)
    return total(sums)


@functools.cache
def farrow_kernels(shape: tuple[int, int, int]) -> tuple[Callable[..., None], Callable[..., None]]:
    """The kernels for a moving delay and for one at rest. Knowing the table's shape, LLVM unrolls
    their loops."""
    segments, powers, taps = shape
    width = padded(taps)

    @kernel
    def farrow_moving(
        state: Fields, ring: Fields, start: int, delays: Floats, out: Samples
    ) -> None:
        coefficients, exact = state.table.coefficients, state.table.exact
        samples, mask = ring.samples, ring.mask
        for n in range(len(out)):
            delay = delays[n]
            if delay == floor(delay) and exact:
                out[n] = item(samples, (start + n - int(delay)) & mask)
            else:
                out[n] = _filter_one(coefficients, shape, samples, mask, start + n, delay)

    @kernel
    def farrow_at_rest(
        state: Fields, ring: Fields, start: int, delays: Floats, out: Samples
    ) -> None:
        """The taps are worked out once, and the lanes are frames. Each of `sums` is one lane of
        the moving kernel's, added in the same order, so the two agree bit for bit."""
        samples, held = ring.samples, state.held
        newest, segment, within = _locate(delays[0], segments, taps)
        rows = span(state.table.coefficients, segment * powers * width, powers * width)
        for k in range(0, width, LANES):
            store(held, k, _taps_at(rows, powers, width, k, splat(out.dtype.type(within))))
        sums = registers(LANES, load(held, 0))
        for n in range(0, len(out), LANES):
            oldest = (start + n - newest - width + 1) & ring.mask
            for j in range(LANES):
                sums[j] = item(held, j) * load(samples, oldest + j)
            for k in range(LANES, width, LANES):
                for j in range(LANES):
                    sums[j] = fma(item(held, k + j), load(samples, oldest + k + j), sums[j])
            even = (sums[0] + sums[4]) + (sums[2] + sums[6])
            odd = (sums[1] + sums[5]) + (sums[3] + sums[7])
            store_up_to_end(out, n, even + odd)

    return farrow_moving, farrow_at_rest


def make_steps(shorter: Sequence[np.ndarray], below: float, dtype: DTypeLike) -> State:
    """The state of `step_down`. Table n has 2 * n + 2 taps, and serves delays from n to n + 1."""
    return State(tables=[make_table(matrices, dtype) for matrices in shorter], below=float(below))


@kernel
def step_down(state: Fields, ring: Fields, start: int, delays: Floats, out: Samples) -> None:
    """Read again, with the longest filter that fits, each frame whose delay is too short."""
    for n in range(len(out)):
        delay = delays[n]
        if 0 <= delay < state.below:
            table = state.tables[int(delay)]
            if delay == floor(delay):
                out[n] = ring.samples[(start + n - int(delay)) & ring.mask]
            else:
                shape = table.segments, table.powers, table.taps
                out[n] = _filter_one(
                    table.coefficients, shape, ring.samples, ring.mask, start + n, delay
                )
