"""White noise that repeats exactly: a hash of a sample's number, with no state."""

import numpy as np

from fdengine.native.compiler import kernel

# The constants of SplitMix64.
_STEP = np.uint64(0x9E3779B97F4A7C15)
_FIRST, _SECOND = np.uint64(0xBF58476D1CE4E5B9), np.uint64(0x94D049BB133111EB)


@kernel
def _mixed(bits: np.uint64) -> np.uint64:
    bits = (bits ^ bits >> np.uint64(30)) * _FIRST
    bits = (bits ^ bits >> np.uint64(27)) * _SECOND
    return bits ^ bits >> np.uint64(31)


@kernel
def noise(index: int, seed: int) -> float:
    """Sample `index` of white noise, uniform from -1 to 1. Each `seed` gives unrelated noise.

    With `state.frame + n` or `voice.age` as the index, it is the same at any block size.
    """
    start = _mixed(np.uint64(np.int64(seed)) + _STEP)
    bits = _mixed(start + np.uint64(np.int64(index)) * _STEP)
    return (np.int64(bits) >> 11) * 2.0**-52
