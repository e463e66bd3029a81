"""Blocks to twice their sample rate and back, by overlap-save with a steep low-pass."""

import functools

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

from fdengine.checks import Floats, Samples, SampleType
from fdengine.core.kernels.antialiased_taps import BETA

MARGIN = 64  # frames on each side of the filter's centre, which a block loses at each end
CUTOFF = 0.945  # of the lower Nyquist frequency: flat up to 0.89, and 100 dB down from 1
SIZE = 1024  # frames in one transform, at the lower rate
_HALFWAY = np.array([3, -25, 150, 150, -25, 3]) / 256  # Lagrange's filter for half a sample


def doubled(block: Samples) -> Samples:
    """block[MARGIN:-MARGIN] at twice the rate."""
    return _filtered(block, 1, 2)


def decimated(block: Samples) -> Samples:
    """block[2 * MARGIN : -2 * MARGIN] at half the rate."""
    return _filtered(block, 2, 1)


def with_midpoints(smooth: Floats) -> Floats:
    """smooth[2:-3] at twice the rate, for a signal far below the Nyquist frequency."""
    out = np.empty(2 * (len(smooth) - 5))
    out[::2], out[1::2] = smooth[2:-3], np.correlate(smooth, _HALFWAY)
    return out


def _filtered(block: Samples, old: int, new: int) -> Samples:
    """`old` and `new` count samples to a frame of the lower rate."""
    frames, hop = len(block) // old - 2 * MARGIN, SIZE - 2 * MARGIN
    padded = np.concatenate([block, np.zeros(-frames % hop * old, block.dtype)])
    segments = sliding_window_view(padded, SIZE * old)[:: hop * old]
    spectra = fft.rfft(segments, norm="forward")[:, : SIZE // 2 + 1] * _gains(block.dtype)
    segments = fft.irfft(spectra, SIZE * new, norm="forward")
    return np.asarray(segments[:, MARGIN * new : -MARGIN * new].ravel()[: frames * new])


@functools.cache
def _gains(dtype: SampleType) -> Samples:
    """The response of a Kaiser-windowed sinc, up to the lower Nyquist frequency."""
    distance = np.arange(-2 * MARGIN, 2 * MARGIN + 1)
    taps = np.sinc(distance * CUTOFF / 2) * np.kaiser(len(distance), BETA)
    return np.asarray(np.abs(fft.rfft(taps / taps.sum(), 2 * SIZE))[: SIZE // 2 + 1], dtype)
