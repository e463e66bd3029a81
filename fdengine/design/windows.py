"""SciPy's windows, moved by a fraction of a sample."""

import warnings
from typing import Any

import numpy as np

from fdengine.checks import Floats
from fdengine.design.ideal import tap_offsets

Window = str | float | tuple[Any, ...]

OVERSAMPLING = 64
SPLINE_DEGREE = 5
# The last parameter of these windows is a width in samples, which must grow with the window.
WIDTH_IN_SAMPLES = ("gaussian", "general_gaussian", "exponential")
# These are defined by their spectrum or by a sum, so a longer one has another shape.
NO_CONTINUOUS_FORM = ("chebwin", "dpss", "kaiser_bessel_derived")


def centred(window: Window, taps: int) -> Floats:
    """The symmetric window of `taps` samples."""
    from scipy.signal import get_window

    remedy = (
        "give a window of scipy.signal.get_window with its parameters, such as 'hann', "
        "('kaiser', 8) or ('chebwin', 70)"
    )
    try:
        with np.errstate(all="ignore"), warnings.catch_warnings():
            # SciPy warns of shallow Chebyshev windows in spectral analysis, which this is not.
            warnings.filterwarnings("ignore", "This window is not suitable")
            samples = np.asarray(get_window(window, taps, fftbins=False), np.float64)
    except (ValueError, TypeError, IndexError, ArithmeticError) as error:
        reason = str(error).rstrip(".!")
        raise ValueError(f"window={window!r} cannot be made ({reason}); {remedy}") from None
    if samples.shape != (taps,) or not np.isfinite(samples).all():
        raise ValueError(f"window={window!r} has a parameter out of range; {remedy}")
    if np.abs(samples).max() < np.finfo(float).eps:
        raise ValueError(f"window={window!r} is zero at all {taps} taps; use more taps")
    return samples


def shifted(window: Window, taps: int, delays: Floats) -> Floats:
    """The window with its middle at each delay. Beyond its ends it keeps its last value."""
    samples = _oversampled(window, taps)
    half_width = (taps - 1) / 2
    offsets = np.clip(tap_offsets(taps, delays), -half_width, half_width)
    if len(samples) > taps:
        # Fit one half only: some windows, such as the triangle, have a corner in the middle.
        return _spline(samples[len(samples) // 2 :], 0, half_width)(np.abs(offsets))
    curve = _spline(samples, -half_width, half_width)
    # An even window has no middle sample, and SciPy scales some so that the two next to it are 1.
    # At a whole delay the gain is the window's middle value, so normalise that to 1.
    middle = curve(0.0)
    return curve(offsets) / (middle if middle > np.abs(samples).max() / 2 else 1)


def _spline(samples: Floats, first: float, last: float) -> Any:
    from scipy.interpolate import make_interp_spline

    positions = np.linspace(first, last, len(samples))
    return make_interp_spline(positions, samples, k=min(SPLINE_DEGREE, len(samples) - 1))


def _oversampled(window: Window, taps: int) -> Floats:
    """The window oversampled, where SciPy can give that; otherwise its own `taps` samples."""
    samples = centred(window, taps)
    if window == "exponential":
        window = ("exponential", None, 1.0)  # SciPy's default width, spelt out
    if isinstance(window, tuple) and window[0] in NO_CONTINUOUS_FORM:
        return samples
    if isinstance(window, tuple) and window[0] in WIDTH_IN_SAMPLES and len(window) > 1:
        window = (*window[:-1], window[-1] and window[-1] * OVERSAMPLING)
    try:
        fine = centred(window, (taps - 1) * OVERSAMPLING + 1)
    except ValueError:
        return samples
    return fine if np.allclose(fine[::OVERSAMPLING], samples, rtol=0, atol=1e-12) else samples
