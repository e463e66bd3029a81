"""Steady tones, and how far a pitch shifter's output is from the same tone at the wanted pitch."""

from typing import NamedTuple

import numpy as np
from scipy.signal import fftconvolve

SETTLE_S = 0.15
MAX_HARMONICS = 60
TOP = 0.41  # of the sample rate: no harmonic lies higher, before or after the shift

# The complex amplitudes of harmonics k, at frequencies hz.
TIMBRES = {
    "pure": lambda k, hz: np.ones(1),
    "sawtooth": lambda k, hz: -1j / k,
    "pulses": lambda k, hz: np.ones(len(k)),
    "weak fundamental": lambda k, hz: np.where(k % 2, 0.02, 1) / k,
    "vowel": lambda k, hz: _formant(hz / 700, 0.15) * _formant(hz / 2400, 0.05) / k,
}


class Errors(NamedTuple):
    cents: float
    rest_db: float
    ripple_db: float


def _formant(relative_hz, width):
    return 1 / (1 - relative_hz**2 + 1j * width * relative_hz)


def tone(amplitudes, hz, frames, rate):
    """The sum of harmonics 1, 2, ... with these complex amplitudes."""
    turning = np.exp(2j * np.pi * hz * np.arange(frames) / rate)
    return (np.polyval(amplitudes[::-1], turning) * turning).real


def strongest_hz(y, rate, near_hz):
    """The strongest peak within three semitones, refined by its phase in each half of `y`."""
    half = len(y) // 2
    spectrum = np.abs(np.fft.rfft(y * np.hanning(len(y)), 2 * len(y)))
    hz = np.fft.rfftfreq(2 * len(y), 1 / rate)
    peak = hz[np.argmax(spectrum * (np.abs(hz / near_hz - 1) < 0.19))]
    turned = y[: 2 * half] * np.exp(-2j * np.pi * peak * np.arange(2 * half) / rate)
    first, second = turned.reshape(2, half) @ np.kaiser(half, 14)
    return peak + np.angle(second / first) * rate / (2 * np.pi * half)


def errors(y, rate, wanted_hz, harmonics):
    """Fit `y` with steady harmonics of its own fundamental. The rest is all that they leave, and
    the ripple is the range of its level against theirs, over two periods."""
    hz = strongest_hz(y, rate, wanted_hz)
    window = np.kaiser(len(y), 14)
    step = np.exp(-2j * np.pi * hz * np.arange(len(y)) / rate)
    turned, amplitudes = y * window * (2 / window.sum()) + 0j, []
    for _ in range(harmonics):
        turned *= step
        amplitudes.append(turned.sum())
    fit = tone(amplitudes, hz, len(y), rate)
    two_periods = np.hanning(round(2 * rate / hz) + 2)
    level, steady = (fftconvolve(np.square(s, dtype=float), two_periods, "valid") for s in (y, fit))
    return Errors(
        abs(1200 * np.log2(hz / wanted_hz)),
        10 * np.log10(window @ (y - fit) ** 2 / (window @ fit**2)),
        np.ptp(10 * np.log10(level / steady)),
    )


def shift_errors(shift, rate, hz, semitones, timbre="pure", least_s=0.3):
    """The errors of `shift(x)` on a float32 tone, over 24 periods or `least_s`, once settled."""
    speed = 2 ** (semitones / 12)
    k = np.arange(1, min(TOP * rate / (hz * max(speed, 1)), MAX_HARMONICS) + 1e-9, dtype=int)
    amplitudes, settle = TIMBRES[timbre](k, k * hz), round(SETTLE_S * rate)
    x = tone(amplitudes, hz, 2 * settle + round(rate * max(least_s, 24 / (hz * speed))), rate)
    y = shift((0.5 * x / np.abs(x).max()).astype(np.float32))
    return errors(y[settle:-settle], rate, hz * speed, len(amplitudes))


def lags(shifter, rate, hz, frames):
    """The lag in frames of each frame of a shifted tone. All channels are read at the same place,
    so a faint ramp beside the tone, over a faint constant, comes out as the place that was read."""
    n = np.arange(frames)
    faint = 1e-12
    x = np.column_stack([np.sin(2 * np.pi * hz * n / rate), faint * n, np.full(frames, faint)])
    settle = round(SETTLE_S * rate)
    y = shifter(x, rate)[settle:]
    return n[settle:] - y[:, 1] / y[:, 2]


def cases(count, rate, seed=0):
    """(hz, semitones): the corners of 80 Hz to 1 kHz and -24 to 24, then random places within."""
    rng = np.random.default_rng(seed)
    found = [(hz, semitones) for hz in (80, 1000) for semitones in (-24, 24)]
    found += [(80 * 12.5 ** rng.random(), rng.uniform(-24, 24)) for _ in range(count - len(found))]
    return [(min(hz, TOP * rate / 2 ** (semitones / 12)), semitones) for hz, semitones in found]
