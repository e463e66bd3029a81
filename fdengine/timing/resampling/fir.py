"""A long FIR filter whose lanes are frames.

Its taps are cut into *tiles* of three that lie a vector apart. Neighbouring vectors of output
then need the same vectors of input, so each load serves three multiply-adds.
"""

import functools
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from fdengine.checks import Floats, Samples, SampleType
from fdengine.core.kernels.symmetric import in_every_lane
from fdengine.native.compiler import kernel
from fdengine.native.memory import item, load, registers, store
from fdengine.native.state import Fields, State
from fdengine.native.vectors import LANES, fma, splat
from fdengine.native.views import span

TILE = 3
BLOCK = 8 * LANES  # frames of output to a call


def make_fir(taps: Floats, offsets: NDArray[np.int64], dtype: SampleType) -> State:
    """out[n] = sum(taps * source[n + offsets]). Offsets come in runs of TILE * LANES in a row."""

    def tiled(values: NDArray[np.generic]) -> Floats:
        return np.asarray(values.reshape(-1, TILE, LANES).swapaxes(1, 2).reshape(-1, TILE))

    sizes = np.abs(tiled(taps)).max(axis=1)
    # The smallest are summed first, which keeps the rounding error of float32 near one bit.
    order = np.argsort(sizes, kind="stable")
    return State(taps=in_every_lane(tiled(taps)[order], dtype), offsets=tiled(offsets)[order, 0])


@functools.cache
def fir_kernel(dtype: SampleType) -> Callable[..., None]:
    """The kernel `filter_block(fir, source, start, out)`: BLOCK frames, from frame `start` on."""
    together = 32 // np.dtype(dtype).itemsize  # as many sums as fill half of AVX's registers

    @kernel
    def filter_block(fir: Fields, source: Samples, start: int, out: Samples) -> None:
        taps, offsets = fir.taps, fir.offsets
        for n in range(0, BLOCK, together * LANES):
            sums = registers(together, splat(source.dtype.type(0)))
            for tile in range(len(offsets)):
                window = span(source, start + n + item(offsets, tile), (together + 2) * LANES)
                at = TILE * LANES * tile
                a, b, c = load(taps, at), load(taps, at + LANES), load(taps, at + 2 * LANES)
                first, second = load(window, 0), load(window, LANES)
                for v in range(together):
                    third = load(window, LANES * (v + 2))
                    sums[v] = fma(third, c, fma(second, b, fma(first, a, sums[v])))
                    first, second = second, third
            for v in range(together):
                store(out, n + LANES * v, sums[v])

    return filter_block
