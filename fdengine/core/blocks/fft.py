"""The complex FFT, in Stockham's form: each pass goes from one buffer to the other, and the result
comes out in order.

The first pass has radix 8. After it, neighbouring values always share their twiddles, so no later
pass shuffles lanes.
"""

import math

import numpy as np

from fdengine.checks import Samples, SampleType
from fdengine.core.blocks.complex_vectors import (
    Pair,
    as_pairs,
    load_pair,
    minus,
    plus,
    store_pair,
    times,
    times_minus_i,
)
from fdengine.native import types
from fdengine.native.compiler import kernel
from fdengine.native.memory import item, store
from fdengine.native.routine import Routine, run
from fdengine.native.shuffles import interleave
from fdengine.native.state import Fields, State
from fdengine.native.vectors import LANES, Vector, fma, splat
from fdengine.native.views import aligned_zeros

SHORTEST = LANES * LANES  # the first pass transposes squares of this many values
_SIN_45, _SIN_60 = math.sqrt(1 / 2), math.sqrt(3 / 4)


def fft_length(at_least: float) -> int:
    """The next length that can be transformed: 1 or 3 times SHORTEST, times a power of 2."""
    return min(
        base << math.ceil(math.log2(max(1, at_least / base))) for base in (SHORTEST, 3 * SHORTEST)
    )


def make_fft(length: int, dtype: SampleType) -> State:
    """Fill `source`, call `transform`, or `fft_pass` for each of `radices`, and read `result`."""
    radices = [LANES]
    for radix in 4, 2, 3:  # 3 comes last, so that every stride is a power of two
        while length % (math.prod(radices) * radix) == 0:
            radices.append(radix)
    buffers = aligned_zeros((2, 2 * length), dtype)
    first_powers = np.outer(np.arange(LANES), np.arange(length // LANES))
    later_twiddles = np.exp(-2j * np.pi * np.arange(0, length, LANES) / length)
    tables = State(
        length=length,
        radices=np.array(radices),
        strides=np.cumprod([1, *radices[:-1]]),
        buffers=buffers,
        first_twiddles=as_pairs(np.exp(-2j * np.pi * first_powers / length), dtype),
        twiddles=later_twiddles.view(np.float64).astype(dtype),
    )
    return State(
        length=length,
        radices=tables.radices,
        source=buffers[0],
        result=buffers[len(radices) % 2],
        # As a routine, it is compiled once for all that use it.
        one_pass=Routine(_one_pass, types.none(types.int64, types.int64, types.int64), tables),
    )


@kernel
def transform(fft: Fields) -> None:
    for number in range(len(fft.radices)):
        fft_pass(fft, number, 0, fft.length)


@kernel
def fft_pass(fft: Fields, number: int, start: int, stop: int) -> None:
    """One slice of one pass. `start` and `stop` are multiples of LANES times every radix."""
    run(fft.one_pass, number, start, stop)


@kernel
def _one_pass(fft: Fields, number: int, start: int, stop: int) -> None:
    source, target = fft.buffers[number & 1], fft.buffers[1 - (number & 1)]
    radix, stride, length = fft.radices[number], fft.strides[number], fft.length
    if radix == 4:
        _radix_4(source, target, fft.twiddles, length // 4, stride, start // 4, stop // 4)
    elif radix == 2:
        _radix_2(source, target, fft.twiddles, length // 2, stride, start // 2, stop // 2)
    elif radix == 3:
        _last_radix_3(source, target, length // 3, start // 3, stop // 3)
    else:
        _first_radix_8(source, target, fft.first_twiddles, length // 8, start // 8, stop // 8)


@kernel
def _dft_4(a: Pair, b: Pair, c: Pair, d: Pair) -> tuple[Pair, Pair, Pair, Pair]:
    even_sum, even_difference = plus(a, c), minus(a, c)
    odd_sum, odd_difference = plus(b, d), times_minus_i(minus(b, d))
    return (
        plus(even_sum, odd_sum),
        plus(even_difference, odd_difference),
        minus(even_sum, odd_sum),
        minus(even_difference, odd_difference),
    )


@kernel
def _dft_4_at(source: Samples, k: int, apart: int) -> tuple[Pair, Pair, Pair, Pair]:
    return _dft_4(
        load_pair(source, k),
        load_pair(source, k + apart),
        load_pair(source, k + 2 * apart),
        load_pair(source, k + 3 * apart),
    )


@kernel
def _twiddle(twiddles: Samples, power: int) -> Pair:
    """exp(-2 pi i power / length) in every lane, for a power that is a multiple of LANES."""
    at = 2 * (power // LANES)
    return splat(item(twiddles, at)), splat(item(twiddles, at + 1))


@kernel
def _radix_4(
    source: Samples,
    target: Samples,
    twiddles: Samples,
    apart: int,
    stride: int,
    start: int,
    stop: int,
) -> None:
    for k in range(start, stop, LANES):
        group = k & -stride
        a, b, c, d = _dft_4_at(source, k, apart)
        at = k + 3 * group
        store_pair(target, at, a)
        store_pair(target, at + stride, times(b, _twiddle(twiddles, group)))
        store_pair(target, at + 2 * stride, times(c, _twiddle(twiddles, 2 * group)))
        store_pair(target, at + 3 * stride, times(d, _twiddle(twiddles, 3 * group)))


@kernel
def _radix_2(
    source: Samples,
    target: Samples,
    twiddles: Samples,
    apart: int,
    stride: int,
    start: int,
    stop: int,
) -> None:
    for k in range(start, stop, LANES):
        group = k & -stride
        a, b = load_pair(source, k), load_pair(source, k + apart)
        store_pair(target, k + group, plus(a, b))
        store_pair(target, k + group + stride, times(minus(a, b), _twiddle(twiddles, group)))


@kernel
def _last_radix_3(source: Samples, target: Samples, apart: int, start: int, stop: int) -> None:
    for k in range(start, stop, LANES):
        a, b = load_pair(source, k), load_pair(source, k + apart)
        c = load_pair(source, k + 2 * apart)
        both, across = plus(b, c), times_minus_i(minus(b, c))
        middle = fma(both[0], -0.5, a[0]), fma(both[1], -0.5, a[1])
        side = across[0] * _SIN_60, across[1] * _SIN_60
        store_pair(target, k, plus(a, both))
        store_pair(target, k + apart, plus(middle, side))
        store_pair(target, k + 2 * apart, minus(middle, side))


@kernel
def _first_radix_8(
    source: Samples, target: Samples, twiddles: Samples, apart: int, start: int, stop: int
) -> None:
    for k in range(start, stop, LANES):
        even0, even1, even2, even3 = _dft_4_at(source, k, 2 * apart)
        odd0, odd1, odd2, odd3 = _dft_4_at(source, k + apart, 2 * apart)
        odd1, odd2 = _rotate_minus_45(odd1), times_minus_i(odd2)
        odd3 = times_minus_i(_rotate_minus_45(odd3))
        a = plus(even0, odd0)
        b = times(plus(even1, odd1), load_pair(twiddles, k + apart))
        c = times(plus(even2, odd2), load_pair(twiddles, k + 2 * apart))
        d = times(plus(even3, odd3), load_pair(twiddles, k + 3 * apart))
        e = times(minus(even0, odd0), load_pair(twiddles, k + 4 * apart))
        f = times(minus(even1, odd1), load_pair(twiddles, k + 5 * apart))
        g = times(minus(even2, odd2), load_pair(twiddles, k + 6 * apart))
        h = times(minus(even3, odd3), load_pair(twiddles, k + 7 * apart))
        at = 2 * LANES * k
        _store_transposed(target, at, (a[0], b[0], c[0], d[0], e[0], f[0], g[0], h[0]))
        _store_transposed(target, at + LANES, (a[1], b[1], c[1], d[1], e[1], f[1], g[1], h[1]))


@kernel
def _rotate_minus_45(z: Pair) -> Pair:
    return (z[0] + z[1]) * _SIN_45, (z[1] - z[0]) * _SIN_45


@kernel
def _perfect_shuffle(rows: tuple[Vector, ...]) -> tuple[Vector, ...]:
    """A perfect shuffle of eight vectors. Three of them transpose the square."""
    a, b = interleave(rows[0], rows[4])
    c, d = interleave(rows[1], rows[5])
    e, f = interleave(rows[2], rows[6])
    g, h = interleave(rows[3], rows[7])
    return a, b, c, d, e, f, g, h


@kernel
def _store_transposed(target: Samples, at: int, rows: tuple[Vector, ...]) -> None:
    """Store the columns as one part, real or imaginary, of eight pairs."""
    for column in _perfect_shuffle(_perfect_shuffle(_perfect_shuffle(rows))):
        store(target, at, column)
        at += 2 * LANES
