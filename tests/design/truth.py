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
