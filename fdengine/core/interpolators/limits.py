"""What effects need to know of an interpolator: how long it rings, and if it suits a loop."""

import math

from fdengine.core.interpolators import Farrow, Interpolator, Sinc, Thiran
from fdengine.core.kernels.thiran import ADVANCE

HARMLESS_GAIN = 1.001  # the ripple of the named sincs is well within this
LOOP_TAPS = 40


def ringing(interpolator: Interpolator, *, at_whole_delay: bool = False) -> int:
    """For how many frames after its delay an interpolator may still sound."""
    if at_whole_delay and not isinstance(interpolator, Farrow):  # which may be a low-pass
        return 0
    if isinstance(interpolator, Thiran):
        return int(ADVANCE[interpolator.order])
    return math.ceil(interpolator.full_quality_delay)


def loop_interpolator(chosen: Interpolator) -> Interpolator:
    """The interpolator for a swept loop: the chosen one, unless it could make the loop grow.

    Thiran and even-order Lagrange filters change their whole part at half samples. Each time, they
    repeat a little of the sound near Nyquist, which can double its energy.
    """
    steps = chosen.full_quality_delay % 1 != 0
    return Sinc(LOOP_TAPS) if steps or chosen.peak_gain > HARMLESS_GAIN else chosen
