"""The filter for reads that are too slow to need the stretched sinc."""

import functools

import numpy as np

from fdengine.interpolators import Farrow
from fdengine.kernels.resampling import kaiser_sinc

# Eight more than the stretched sinc has, so that it still serves at 1% above real time.
TAPS = 72


@functools.cache
def unstretched_sinc() -> Farrow:
    """A Kaiser-windowed sinc, as an interpolator.

    An equiripple sinc is as accurate within its band, but a moving read spreads what lies above
    that band into it, at -60 dB. A windowed sinc is a true low-pass, and does not.
    """
    return Farrow.fit(lambda delay: kaiser_sinc(np.arange(TAPS) - delay, TAPS / 2), TAPS)
