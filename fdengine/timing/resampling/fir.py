"""A long FIR filter whose lanes are frames.

Its taps are cut into *tiles* of three that lie a vector apart. Neighbouring vectors of output
then need the same vectors of input, so each load serves three multiply-adds.

The taps are symmetric, but adding mirrored samples first is no faster: it runs out of registers.
"""

import functools
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from fdengine.checks import Floats, Samples, SampleType
from fdengine.core.kernels.symmetric import in_every_lane
from fdengine.native import types
from fdengine.native.compiler import array_type, kernel
from fdengine.native.memory import item, load, registers, store
from fdengine.native.routine import Routine
from fdengine.native.state import Fields, State
from fdengine.native.vectors import LANES, fma, splat
from fdengine.native.views import span

TILE = 3
BLOCK = 10 * LANES  # frames whose float32 sums stay in AVX's registers


def make_fir(taps: Floats, offsets: NDArray[np.int64], dtype: SampleType) -> Routine:
    """`run(fir, source, start, mask, out)`: out[n] = sum(taps * source[start + n + offsets]).

    The offsets come in runs of TILE * LANES in a row, and `out` is a whole number of blocks. The
    mask wraps the start of each block in a ring, whose guard holds the rest; otherwise it is -1.
    """

    def tiled(values: NDArray[np.generic]) -> Floats:
        return np.asarray(values.reshape(-1, TILE, LANES).swapaxes(1, 2).reshape(-1, TILE))

    # The smallest are summed first, which keeps float32's rounding error small.
    order = np.argsort(np.abs(tiled(taps)).max(axis=1), kind="stable")
    state = State(taps=in_every_lane(tiled(taps)[order], dtype), offsets=tiled(offsets)[order, 0])
    row = array_type(dtype)
    return Routine(_fir_kernel(dtype), types.none(row, types.int64, types.int64, row), state)


@kernel
def whole_blocks(frames: int) -> int:
    return (frames + BLOCK - 1) // BLOCK * BLOCK


@functools.cache
def _fir_kernel(dtype: SampleType) -> Callable[..., None]:
    together = BLOCK // LANES // (np.dtype(dtype).itemsize // 4)  # vectors of output

    @kernel
    def apply_fir(fir: Fields, source: Samples, start: int, mask: int, out: Samples) -> None:
        taps, offsets = fir.taps, fir.offsets
        for n in range(0, len(out), together * LANES):
            sums, oldest = registers(together, splat(source.dtype.type(0))), (start + n) & mask
            for tile in range(len(offsets)):
                window = span(source, oldest + item(offsets, tile), (together + 2) * LANES)
                at = TILE * LANES * tile
                a, b, c = load(taps, at), load(taps, at + LANES), load(taps, at + 2 * LANES)
                first, second = load(window, 0), load(window, LANES)
                for v in range(together):
                    third = load(window, LANES * (v + 2))
                    sums[v] = fma(third, c, fma(second, b, fma(first, a, sums[v])))
                    first, second = second, third
            for v in range(together):
                store(out, n + LANES * v, sums[v])

    return apply_fir
