"""A signal in memory, mixed down and standardised a block at a time, and never copied whole."""

import functools
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from fdengine.checks import Floats, Samples
from fdengine.core.signal_arrays import first_bad_row, working_type
from fdengine.timing.correlation import Indexes, about_mean, power
from fdengine.timing.matching import MIN_FRAMES, mixing_weights

HOP = 1 << 12  # frames between the running sums that are kept
BLOCK_SAMPLES = 1 << 17


class Mono:
    """(frames, channels) as one channel, without DC, and with a peak near 1. It is 0 outside.

    `name` is for the ValueError that a signal raises if it is tiny, silent or not finite.
    """

    def __init__(self, name: str, columns: NDArray[Any]) -> None:
        if len(columns) < MIN_FRAMES:
            raise ValueError(f"{name} has {len(columns)} frames; give at least {MIN_FRAMES}")
        if (frame := first_bad_row(columns)) is not None:
            raise ValueError(f"{name} holds NaN or infinity at frame {frame}; repair or cut it")
        self.frames, self._columns, self.dtype = len(columns), columns, working_type(columns.dtype)
        self.is_complex = self.dtype.kind == "c"
        self._double = np.result_type(self.dtype, np.float64)
        self._rows = max(1, BLOCK_SAMPLES // columns.shape[1])  # in a block
        self._weights = mixing_weights(self._covariance()) if columns.shape[1] > 1 else None
        self._mean, self._peak = 0.0, 0.0
        first, is_silent = None, True
        for _, block in self._mixed(0, self.frames):
            first = block[0] if first is None else first
            is_silent = is_silent and bool((block == first).all())
            self._mean += block.sum(dtype=self._double).item() / self.frames
            self._peak = max(self._peak, float(np.abs(block).max()))
        if is_silent:
            raise ValueError(
                f"{name} is silent, so it has no delay; give a stretch with sound in it"
            )

    def read(self, start: int, end: int, dtype: DTypeLike | None = None) -> Samples:
        """These frames, by default in double precision."""
        out = np.empty(end - start, dtype or self._double)
        out[: max(0, -start)] = out[max(0, self.frames - start) :] = 0
        exact = np.result_type(self.dtype, out)
        for first, block in self._mixed(max(start, 0), min(end, self.frames)):
            part = out[first - start : first - start + len(block)]
            scratch = part if exact == out.dtype else None
            np.divide(np.subtract(block, self._mean, scratch, dtype=exact), self._peak, part)
        return out

    @property
    def levels(self) -> Floats:
        """The variance of each HOP frames."""
        sums, squares = np.diff(self._running[0]), np.diff(self._running[1])
        return np.asarray((squares - power(sums) / HOP).clip(0) / HOP)

    def moments(self, starts: Indexes, ends: Indexes) -> tuple[Floats, Floats, Floats]:
        """What `about_mean` gives for each stretch.

        The starts must lie within a block or so of each other, and so must the ends.
        """
        starts, ends = starts.clip(0, self.frames), ends.clip(0, self.frames)
        if ends.min() - starts.max() < BLOCK_SAMPLES:  # one pass, whose rounding errors cancel
            both = self._sums_before(np.r_[starts, ends])
        else:
            both = np.hstack([self._sums_before(starts), self._sums_before(ends)])
        sums, squares = both[:, len(starts) :] - both[:, : len(starts)]
        squares = squares.real
        return about_mean(sums, squares, ends - starts, self._running[1][-1])

    def _sums_before(self, frames: Indexes) -> Floats:
        """The sum and the energy of all that comes before each frame."""
        hop = int(frames.min()) // HOP
        edges = np.sort(np.append(frames - hop * HOP, 0))
        edges = edges[np.diff(edges, prepend=-1) > 0]
        block = self.read(hop * HOP, hop * HOP + int(edges[-1]) + 1, self.dtype)
        places = edges.searchsorted(frames - hop * HOP)
        parts = np.array([np.add.reduceat(part, edges) for part in (block, power(block))])
        before = np.pad(parts.cumsum(axis=1, dtype=self._double), ((0, 0), (1, 0)))[:, places]
        return np.asarray(before + np.c_[[running[hop] for running in self._running]])

    @functools.cached_property
    def _running(self) -> tuple[Floats, Floats]:
        """The sum and the energy of all that comes before each multiple of HOP."""
        sums, squares = [np.zeros(1)], [np.zeros(1)]
        for start in range(0, self.frames, BLOCK_SAMPLES):
            hops = -(-min(BLOCK_SAMPLES, self.frames - start) // HOP)
            block = self.read(start, start + hops * HOP).reshape(hops, HOP)
            sums.append(block.sum(axis=1))
            squares.append(np.vecdot(block, block).real)
        return np.concatenate(sums).cumsum(), np.concatenate(squares).cumsum()

    def _mixed(self, start: int, end: int) -> Iterator[tuple[int, Samples]]:
        for first in range(start, end, self._rows):
            block = self._columns[first : min(first + self._rows, end)]
            block = block.astype(self.dtype, copy=False)
            yield first, block[:, 0] if self._weights is None else block @ self._weights

    def _covariance(self) -> Floats:
        sums: Any = 0
        products: Any = 0
        for first in range(0, self.frames, self._rows):
            # Measured from the first frame, so that a large DC offset costs no precision.
            block = self._columns[first : first + self._rows].astype(self._double)
            block -= self._columns[0]
            sums, products = sums + block.sum(axis=0), products + block.T @ block.conj()
        return np.asarray(products - np.outer(sums, sums.conj()) / self.frames)
