"""From floats to what a file stores: clipped, dithered if asked, and rounded to nearest."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fdengine.checks import Samples
from fdengine.formats.audio.containers import SampleFormat
from fdengine.formats.problems import Unusable


def peak_of(block: Samples) -> float:
    """The largest magnitude; NaN if any sample is."""
    return float(np.maximum(block.max(initial=0), -block.min(initial=0)))


class Quantiser:
    """Converts the blocks of one file, and keeps count of what it had to clip."""

    def __init__(self, stored: SampleFormat, *, dither: bool) -> None:
        self._stored = stored
        # Seeded, so that the same command gives the same file.
        self._noise = np.random.default_rng(0) if dither and stored.is_rounded else None
        self._ceiling = float(np.finfo(stored.dtype).max) if stored.kind == "float" else 1.0
        self.frames = 0
        self.peak = 0.0
        self.clipped = 0

    def convert(self, block: Samples) -> NDArray[Any]:
        """Floats, or right-justified integers. `block` is not changed."""
        peak = peak_of(block)
        if not math.isfinite(peak):
            frame = self.frames + np.argwhere(~np.isfinite(block))[0, 0]
            raise Unusable(f"frame {frame} is not a finite number; lower the level or the feedback")
        self.frames += len(block)
        self.peak = max(self.peak, peak)
        if peak > self._ceiling:
            self.clipped += int(np.count_nonzero(np.abs(block) > self._ceiling))
            block = block.clip(-self._ceiling, self._ceiling)
        if self._stored.is_rounded:
            return self._round(block, peak)
        return block.astype(self._stored.dtype, copy=False)

    def _round(self, block: Samples, peak: float) -> NDArray[Any]:
        bits = self._stored.bits
        full_scale = 2.0 ** (bits - 1)
        # Scaling by a power of two is exact, but dither needs precision below the LSB.
        wide = self._noise is not None or self._stored.dtype == np.float64
        steps = np.multiply(block, full_scale, dtype=np.float64 if wide else block.dtype)
        if self._noise is not None:
            steps += self._noise.triangular(-1, 0, 1, steps.shape)
        np.rint(steps, out=steps)
        if peak * full_scale > full_scale - 2:
            steps.clip(-full_scale, full_scale - 1, out=steps)
        return steps.astype(np.int16 if bits <= 16 else np.int32)
