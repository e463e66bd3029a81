"""Oetken's almost equiripple design, computed without its ill-conditioned matrix.

The method makes a filter exact at the frequencies where the equiripple half-sample filter, the
prototype, is exact. With u = exp(-jw), that is to interpolate u**D by a polynomial in u. Solved
as a matrix equation, this loses one digit for every 20 dB of the filter's accuracy, so a long
filter on a narrow band comes out as noise. But the interpolation error has a closed form:

    H(u) - u**D  =  sin(pi D) / pi  *  Z(u)  *  integral of t**D / (Z(-t) (t + u)) dt,  t > 0,

where Z is the polynomial whose roots are the exact frequencies. Nothing cancels in it, so it is
accurate even when it is 1e-100. Both the prototype and the filters are computed from it.

Below, a frequency w is held as x = sin(w / 2)**2, which merges each pair of roots of Z into one
real factor, and the integral runs over s = log(t).
"""

from __future__ import annotations

import functools

import numpy as np
from numpy.typing import ArrayLike

from fdengine.checks import Floats
from fdengine.design import arguments
from fdengine.design.ideal import exact_at_whole_delays, sin_pi

# Below this band the result is Lagrange's filter to the last digit. At a band of 1 there is no
# prototype, because every half-sample filter of even length has a gain of 0 at Nyquist.
NARROWEST_BAND, WIDEST_BAND = 1e-9, 0.9999
RIPPLE_TOLERANCE = 1e-9  # the relative spread of the prototype's ripple heights at convergence
MAX_ITERATIONS = 60
INTEGRAL_STEP = 0.02
INTEGRAL_LIMIT = 40.0  # the integrand falls at least as fast as exp(-|s|)


def oetken(taps: int, delay: ArrayLike, *, band: float) -> Floats:
    """Oetken's design: almost the least possible peak error, and quick for many delays.

    The taps are a smooth function of the delay, and a whole delay gives an exact impulse.

    Args:
        taps: An even number from 2 to 1024.
        delay: In samples from the first tap. An array of delays gives one row each.
        band: The filter is accurate from 0 to this fraction of the Nyquist frequency.

    Example:
        >>> oetken(4, 1.3, band=0.5).round(4)
        array([-0.0936,  0.8022,  0.3483, -0.0752])
    """
    taps = arguments.tap_count(taps)
    if taps % 2:
        raise ValueError(
            f"taps={taps} is odd, and Oetken's method needs an even number from 2 to "
            f"{arguments.MAX_TAPS}; give {taps - 1} or {taps + 1}, or use minimax"
        )
    band = arguments.fraction_of_nyquist("band", band)
    delays = arguments.fir_delays(delay, taps)
    zeros = prototype_zeros(taps, min(max(band, NARROWEST_BAND), WIDEST_BAND))

    filters = np.empty((*delays.shape, taps))
    inside = (delays >= 0) & (delays <= taps - 1)
    filters[inside] = _interpolate(zeros, delays[inside])
    if not inside.all():
        filters[~inside] = _extrapolate(zeros, delays[~inside])
    return exact_at_whole_delays(filters, delays)


@functools.lru_cache(maxsize=64)
def prototype_zeros(taps: int, band: float) -> Floats:
    """The `taps / 2` values of x at which the equiripple half-sample filter has no error.

    Newton's method moves the zeros until the peaks between them are equally high.
    """
    count = taps // 2
    edge = np.sin(np.pi * band / 2) ** 2
    chebyshev = edge * np.sin(np.linspace(0, np.pi / 2, 2 * count + 1)) ** 2
    peaks, zeros = chebyshev[::2].copy(), chebyshev[1::2].copy()
    s, ds = _integration_rule(np.pi * (1 - band))
    cosh_squared = np.cosh(s / 2)[:, np.newaxis] ** 2

    for _ in range(MAX_ITERATIONS):
        density = ds * np.cosh(s / 2) * np.exp(-_log_z_on_cut(zeros, s))
        peaks = _refine_peaks(peaks, zeros, density, cosh_squared)
        integrand = density[:, np.newaxis] / (cosh_squared - peaks)
        integral = integrand.sum(axis=0)
        distances = peaks[:, np.newaxis] - zeros
        log_heights = np.log(np.abs(distances)).sum(axis=1) + np.log(integral * np.sqrt(1 - peaks))
        if np.ptp(log_heights) < RIPPLE_TOLERANCE:
            break
        slopes = (integrand / integral).T @ (1 / (cosh_squared - zeros)) - 1 / distances
        step = np.linalg.solve(np.diff(slopes, axis=0), -np.diff(log_heights))
        # Shorten the step so that zeros and peaks keep alternating.
        gaps = np.where(step > 0, peaks[1:] - zeros, zeros - peaks[:-1])
        zeros += step / max(1, 2 * np.max(np.abs(step) / gaps))
    zeros.flags.writeable = False
    return zeros


def _refine_peaks(peaks: Floats, zeros: Floats, density: Floats, cosh_squared: Floats) -> Floats:
    """Move the inner peaks to the maxima of the log error, by Newton steps."""
    inner = peaks[1:-1]
    for _ in range(3):
        to_zeros = 1 / (inner[:, np.newaxis] - zeros)
        to_cut = 1 / (cosh_squared - inner)
        smooth_slope = (density @ to_cut**2) / (density @ to_cut) - 0.5 / (1 - inner)
        moved = inner + (to_zeros.sum(axis=1) + smooth_slope) / (to_zeros**2).sum(axis=1)
        inner = np.clip(moved, (inner + zeros[:-1]) / 2, (inner + zeros[1:]) / 2)
    return np.concatenate([peaks[:1], inner, peaks[-1:]])


def _interpolate(zeros: Floats, delays: Floats) -> Floats:
    """Evaluate the error formula on the unit circle, and get the taps by an inverse DFT."""
    count, taps = len(zeros), 2 * len(zeros)
    w = np.pi * (np.arange(count) + 0.5) / count  # offset to avoid Nyquist, where t + u vanishes
    u = np.exp(-1j * w)
    factors = (zeros - np.sin(w / 2)[:, np.newaxis] ** 2) / (1 - zeros)
    with np.errstate(divide="ignore"):  # a frequency may fall on a zero
        z_on_circle = np.sign(factors).prod(axis=1) * np.exp(np.log(np.abs(factors)).sum(axis=1))

    s, ds = _integration_rule(min(np.pi / taps, 2 * np.arccos(np.sqrt(zeros[-1]))))
    density = ds * np.exp(np.outer(delays + 1 - count, s) - _log_z_on_cut(zeros, s))
    integral = density @ (1 / (np.exp(s)[:, np.newaxis] + u))
    # Both terms leave out the common delay u**count, which keeps their phases small and exact.
    error = sin_pi(delays)[:, np.newaxis] / np.pi * z_on_circle * integral
    response = np.exp(-1j * np.outer(delays - count, w)) + error
    return (response @ np.exp(1j * np.outer(w, np.arange(taps) - count))).real / count


def _extrapolate(zeros: Floats, delays: Floats) -> Floats:
    """Beyond the taps the integral diverges, so solve the matrix (Välimäki, equation 3.52)."""
    w = 2 * np.arcsin(np.sqrt(zeros))
    tap_phases, ideal_phases = np.outer(w, np.arange(2 * len(zeros))), np.outer(w, delays)
    matrix = np.vstack([np.cos(tap_phases), np.sin(tap_phases)])
    return np.linalg.lstsq(matrix, np.vstack([np.cos(ideal_phases), np.sin(ideal_phases)]))[0].T


def _integration_rule(pole_distance: float) -> tuple[Floats, Floats]:
    """Quadrature nodes and weights in s, dense near 0, where the integrand's poles are closest."""
    scale = min(pole_distance, 1.0)
    steps = np.ceil(np.arcsinh(INTEGRAL_LIMIT / scale) / INTEGRAL_STEP)
    v = INTEGRAL_STEP * np.arange(-steps, steps + 1)
    return scale * np.sinh(v), scale * np.cosh(v) * INTEGRAL_STEP


def _log_z_on_cut(zeros: Floats, s: Floats) -> Floats:
    """log(Z(-t) / t**len(zeros)) at t = exp(s), with Z scaled to be 1 at Nyquist."""
    return np.log1p(np.sinh(s / 2)[:, np.newaxis] ** 2 / (1 - zeros)).sum(axis=1)
