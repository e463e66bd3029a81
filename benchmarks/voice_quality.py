"""Synthetic voices, and measures of what a shifter did to their formants, or to real ones."""

import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.signal import stft

import fdengine as fd
from benchmarks.shift_quality import decibels

# Each resonance of a vowel, as its frequency and its bandwidth in hertz.
VOWELS = {
    "a": ((730, 90), (1090, 110), (2440, 140), (3400, 200)),
    "i": ((290, 60), (2250, 100), (3000, 150), (3700, 200)),
    "u": ((320, 70), (870, 90), (2240, 130), (3400, 200)),
    "e": ((530, 70), (1840, 100), (2480, 140), (3500, 200)),
}
VOWEL_HZ, VOWEL_SHIFTS = (110, 147, 196), (-5, 4, 7)
# The amplitude of the fundamental, and k times that of each harmonic k above it.
TRACKED_TIMBRES = {"pure": (1, 0), "sawtooth": (1, 1), "weak": (0.03, 1), "missing": (0, 1)}
TOP_HZ, RANGE_DB = 4000, 30  # only harmonics below this, and this near the envelope's top, count


def true_envelope(vowel, hz):
    """The complex response of the resonances, to pulses that fall by 6 dB an octave."""
    response = 1 / (1 + 1j * hz / 150)
    for centre, width in VOWELS[vowel]:
        response = response / (1 - (hz / centre) ** 2 + 1j * hz * width / centre**2)
    return response


def sing(hz, rate, vowel="a"):
    """A vowel in float32, whose pitch at each frame is `hz`."""
    phase = np.exp(2j * np.pi * np.cumsum(hz) / rate)
    harmonics = range(1, int(min(6000, 0.45 * rate) / hz.max()) + 1)
    sound = sum((true_envelope(vowel, k * hz) * phase**k).real for k in harmonics)
    return (0.5 * sound / np.abs(sound).max()).astype(np.float32)


def envelope_error_db(y, rate, hz, vowel, formant_semitones=0):
    """The standard deviation of the levels of a steady note's harmonics about the true envelope."""
    harmonics, warp = hz * np.arange(1, TOP_HZ // hz + 1), 2 ** (formant_semitones / 12)
    power = np.abs(np.fft.rfft(y * np.hanning(len(y)))) ** 2
    near = np.abs(np.fft.rfftfreq(len(y), 1 / rate) - harmonics[:, np.newaxis]) < hz / 4
    wanted = decibels(np.abs(true_envelope(vowel, harmonics / warp)) ** 2)
    top = decibels(np.abs(true_envelope(vowel, np.arange(TOP_HZ))).max() ** 2)
    return np.std((decibels(near @ power) - wanted)[wanted > top - RANGE_DB])


def vowel_errors_db(shift, rate, vowels=VOWELS):
    """`envelope_error_db` of `shift(x, rate, semitones)`, for each vowel, pitch and shift."""
    errors = []
    for vowel in vowels:
        for hz in VOWEL_HZ:
            x = sing(np.full(round(0.8 * rate), float(hz)), rate, vowel)
            for semitones in VOWEL_SHIFTS:
                y = shift(x, rate, semitones)[len(x) // 4 : -len(x) // 4]
                errors.append(envelope_error_db(y, rate, hz * 2 ** (semitones / 12), vowel))
    return np.array(errors)


def formant_shift(x, y, rate, smoothing_hz=200):
    """The shift in semitones that best lays the smoothed mean spectrum of `x` on that of `y`."""
    hz, _, (before, after) = stft(np.stack([x, y]), rate, nperseg=round(0.04 * rate))
    loud = np.abs(before).sum(axis=0) > 0.1 * np.abs(before).sum(axis=0).max()
    before, after = (
        decibels(gaussian_filter1d(np.abs(z[:, loud]) ** 2, smoothing_hz / hz[1], axis=0)).mean(1)
        for z in (before, after)
    )
    grid, shifts = np.geomspace(500, 5000, 200), np.arange(-13, 13, 0.05)
    misfit = [
        np.std(np.interp(grid, hz, after) - np.interp(grid / 2 ** (s / 12), hz, before))
        for s in shifts
    ]
    return shifts[np.argmin(misfit)]


def tracking_errors(rate, vibrato_cents, count=12):
    """The worst error of `track_pitch` in cents, for each timbre on notes from 65 Hz to 1 kHz."""
    time, errors = np.arange(round(0.3 * rate)) / rate, []
    for centre in np.geomspace(65, 1000, count):
        hz = centre * 2 ** (vibrato_cents / 1200 * np.sin(2 * np.pi * 6 * time))
        phase = np.exp(2j * np.pi * np.cumsum(hz) / rate)
        k = np.arange(1, min(30, int(0.45 * rate / centre)) + 1)
        for fundamental, others in TRACKED_TIMBRES.values():
            amplitudes = np.where(k == 1, fundamental, others / k)
            x = (np.polyval(amplitudes[::-1], phase) * phase).real.astype(np.float32)
            found = fd.track_pitch(x, rate)
            cents = 1200 * np.log2(found.hz / np.interp(found.time_s, time, hz))
            errors.append(np.abs(cents[np.abs(found.time_s - 0.15) < 0.1]).max())
    return np.array(errors)


def levels_db(x, rate, seconds):
    """The level of each stretch of this length."""
    frames = round(seconds * rate)
    return decibels(np.mean(x[: len(x) // frames * frames].reshape(-1, frames) ** 2.0, axis=1))
