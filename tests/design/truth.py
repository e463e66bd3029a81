"""Measurements by SciPy, which owe nothing to fdengine.analysis."""

import numpy as np
from scipy import signal


def errors(taps, delay, frequencies):
    radians = np.pi * np.asarray(frequencies, float)
    return signal.freqz(taps, worN=radians)[1] - np.exp(-1j * radians * delay)


def peak_db(taps, delay, band):
    return 20 * np.log10(np.abs(errors(taps, delay, np.linspace(0, band, 6000))).max())


def peak_gain(taps):
    return np.abs(np.fft.rfft(taps, 16384)).max()


def variable_peak_db(matrix, band, weight=None):
    """Of a Farrow matrix, over frequency and fraction."""
    frequencies, fractions = np.linspace(0, band, 1200), np.linspace(0, 1, 101)
    branches = [signal.freqz(row, worN=np.pi * frequencies)[1] for row in matrix]
    responses = np.vander(fractions, len(matrix), increasing=True) @ branches
    ideal = np.exp(-1j * np.pi * np.outer(matrix.shape[1] / 2 - 1 + fractions, frequencies))
    return 20 * np.log10(np.max(np.abs(responses - ideal) * (weight(frequencies) if weight else 1)))
