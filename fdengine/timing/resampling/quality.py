"""The two filters of each quality.

The short filter is a bare Kaiser window. For its length, nothing rejects the images of a signal at
twice its rate much better, but it droops across the band. The long filter is fitted to undo that
droop as it cuts off. The non-uniform FFT does its gridding in the same way.

Frequencies are fractions of the lower Nyquist frequency, and lengths are frames at the lower rate.
"""

import functools
import math
from dataclasses import dataclass
from typing import Literal

import numpy as np

from fdengine.checks import Floats

Quality = Literal["high", "best"]

PASS_BAND = 0.89
# At twice the lower rate, this is the lowest frequency that folds back below the lower Nyquist.
SHORT_STOP_BAND = 3.0
FITS = 6  # rounds of reweighted least squares, which come within about 1 dB of equal ripples


@dataclass(frozen=True)
class Design:
    long_frames: int
    stop_band: float
    stop_weight: float  # how many times smaller the ripple is there than in the pass band
    short_frames: int
    powers: int  # terms of the polynomials that give the short filter's taps between its phases
    segments: int  # polynomials to one frame at the lower rate


DESIGNS: dict[Quality, Design] = {
    "high": Design(72, stop_band=1.11, stop_weight=1, short_frames=4, powers=3, segments=160),
    "best": Design(168, stop_band=1.0, stop_weight=10, short_frames=5, powers=4, segments=128),
}


def checked_quality(quality: object) -> Quality:
    for name in DESIGNS:
        if isinstance(quality, str) and quality == name:
            return name
    raise ValueError(f"quality must be {' or '.join(map(repr, DESIGNS))}, not {quality!r}")


def short_filter(design: Design, distance: Floats) -> Floats:
    """The impulse response at these distances from the centre. Its area is 1."""
    inside = (1 - (2 * distance / design.short_frames) ** 2).clip(0)
    window = np.zeros_like(inside)
    for term in _window_series(design):  # Horner's rule, which is several times as fast as np.i0
        window += term
        window *= inside
    return window


@functools.cache
def _window_series(design: Design) -> Floats:
    """I0(beta sqrt(x)) - 1 as a series in x, from its highest power down to the first, and scaled.

    Less 1, the window ends at zero, and so the taps are continuous in the distance.
    """
    beta = _beta(design)
    terms = np.cumprod((beta / 2 / np.arange(1, 2 * math.ceil(beta))) ** 2)
    return np.asarray(terms[::-1] / _window_spectrum(design, 0.0))


@functools.cache
def long_filter(design: Design) -> Floats:
    """The 2 * long_frames + 1 taps at twice the lower rate, which sum to 1. The ends are zero."""
    count = design.long_frames
    passed, stopped = _grid(0, PASS_BAND, 3 * count), _grid(design.stop_band, 2, 3 * count)
    frequencies = np.r_[passed, stopped]
    droop = _window_spectrum(design, frequencies) / _window_spectrum(design, 0.0)
    cosines = droop[:, np.newaxis] * np.cos(np.pi / 2 * np.outer(frequencies, np.arange(count)))
    wanted = np.where(frequencies <= PASS_BAND, 1.0, 0.0)
    importance = np.where(wanted, 1, design.stop_weight)
    weights = importance.astype(np.float64)
    for _ in range(FITS):  # Lawson's algorithm
        triangle = np.asarray(np.linalg.qr(np.c_[cosines, wanted] * weights[:, np.newaxis], "r"))
        half = np.linalg.solve(triangle[:count, :count], triangle[:count, count])
        errors = importance * np.abs(cosines @ half - wanted)
        weights *= np.sqrt(errors / errors.max() + 0.01)
    return np.asarray(np.r_[0, half[:0:-1] / 2, half[0], half[1:] / 2, 0] / half.sum())


def _grid(low: float, high: float, points: int) -> Floats:
    """Frequencies that crowd towards the ends, as the ripples do."""
    return low + (high - low) * (1 - np.cos(np.linspace(0, np.pi, points))) / 2


def _beta(design: Design) -> float:
    """With this, the main lobe of the window's spectrum ends where the stop band begins."""
    return math.pi * math.sqrt((SHORT_STOP_BAND * design.short_frames / 2) ** 2 - 1)


def _window_spectrum(design: Design, frequency: Floats | float) -> Floats:
    """The Fourier transform of the short filter before it is scaled, within its main lobe."""
    cycles = frequency * design.short_frames / 2
    root = np.sqrt(_beta(design) ** 2 - (np.pi * cycles) ** 2)
    return np.asarray(design.short_frames * (np.sinh(root) / root - np.sinc(cycles)))
