"""Puts a loop's pole where it is wanted, by choosing its delay and gain.

A partial of w radians a frame that falls by r nepers a frame is the pole z = exp(s), s = -r + jw.
The loop has that pole if gain * filters(z) * interpolator(z) = 1, with one whole turn of phase.
Matching phase delay on the unit circle ignores r, and so misses on short notes.
"""

import cmath
import math

from fdengine.core.kernels.thiran import thiran_feedback
from fdengine.native.compiler import kernel
from fdengine.native.state import Fields
from fdengine.waveguide.per_sample import fill_taps, whole_part

NEPERS_IN_60_DB = math.log(1000)
SETTLED = 1e-11  # of the delay: 2e-8 cent
MAX_STEPS = 60  # a first-order filter in a loop of 4 needs the most; usually it takes 1 to 3


@kernel
def logarithm(value: complex) -> complex:
    """cmath.log, which a kernel cannot use, since it may raise."""
    return complex(0.5 * math.log(value.real**2 + value.imag**2), cmath.phase(value))


@kernel
def exponential(value: complex) -> complex:
    return math.exp(value.real) * complex(math.cos(value.imag), math.sin(value.imag))


@kernel
def interpolation_error(interpolation: Fields, s: complex, fraction: float) -> complex:
    """The logarithm of the interpolator's response at exp(s), over an ideal delay's."""
    order, z = interpolation.order, exponential(s)
    if order:
        feedback = interpolation.feedback
        thiran_feedback(order, fraction, feedback)
        poles, zeros, power = 1 + 0j, 1 + 0j, 1 + 0j
        for k in range(order):
            power *= z
            poles, zeros = poles * z - feedback[k], zeros - feedback[k] * power
        ideal = exponential(-s * (order + fraction))
        return logarithm(zeros * (poles * ideal).conjugate()) - 2 * logarithm(poles * ideal).real
    count, taps = interpolation.table.taps, interpolation.taps
    first, response = fill_taps(interpolation.table, fraction, taps), 0j
    for k in range(count):
        response = response * z + taps[first + count - 1 - k]
    return logarithm(response * exponential(s * (fraction - count // 2)))


@kernel
def place_pole(interpolation: Fields, s: complex, filters: complex) -> tuple[int, float, float]:
    """The delay's whole part, its fraction, and the logarithm of the gain.

    `filters` is the logarithm of the rest of the loop at exp(s), with its phase unwrapped.
    Thiran and even-order Lagrange jump at half samples, which leaves some pitches out of reach of
    their centre range. For those, the fraction lies a little beyond it.
    """
    ideal = (math.tau + filters.imag) / s.imag
    whole, delay, error = whole_part(interpolation.table, ideal), ideal, 0j
    for _ in range(MAX_STEPS):
        error = interpolation_error(interpolation, s, delay - whole)
        delay, last = ideal + error.imag / s.imag, delay
        if abs(delay - last) < SETTLED * ideal:
            break
    return whole, delay - whole, s.real * delay - filters.real - error.real
