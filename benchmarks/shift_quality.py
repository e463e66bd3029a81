"""Test signals for a pitch shifter, and measures of what it made of them."""

import numpy as np
from scipy.signal import find_peaks, hilbert

RATE = 48000
# Guitar chords, as MIDI notes. The last three start with a low third, 21 to 26 Hz wide.
CHORDS = {
    "E": (40, 47, 52, 56, 59, 64),
    "Am": (45, 52, 57, 60, 64),
    "C": (48, 52, 55, 60, 64),
    "D": (50, 57, 62, 66),
    "F": (41, 48, 53, 57, 60, 65),
    "E7": (40, 47, 50, 56, 59, 64),
    "G": (43, 47, 50, 55, 59, 67),
    "F, close": (41, 45, 53, 57, 60),
    "Am, close": (45, 48, 52, 57, 60),
}
NOTE_LEVEL = 0.05
NEAR_HZ = 3  # sound this near to a wanted partial belongs to it
EDGE_S = 0.75  # the start and end of a chord are left out


def decibels(power_ratio):
    return 10 * np.log10(power_ratio + 1e-30)


def chord(notes, *, harmonics=1, rate=RATE, seconds=3.5):
    """Steady tones in random phases, with harmonic k at 1/k; and all their frequencies."""
    numbers = np.arange(1, harmonics + 1)
    partials = np.outer(440 * 2 ** ((np.array(notes) - 69) / 12), numbers)
    phases = np.random.default_rng(1).random(partials.shape)
    time = np.arange(round(seconds * rate)) / rate
    sound = np.zeros(len(time))
    for (note, k), hertz in np.ndenumerate(partials):
        sound += NOTE_LEVEL / numbers[k] * np.sin(2 * np.pi * (hertz * time + phases[note, k]))
    return sound.astype(np.float32), partials.ravel()


def _spectrum(sound, rate):
    """The frequency and power of each bin. A sine's powers add up to its amplitude squared."""
    middle = sound[round(EDGE_S * rate) : -round(EDGE_S * rate)]
    window = np.kaiser(len(middle), 12)
    power = np.abs(np.fft.rfft(middle * window)) ** 2 * 4 / (len(middle) * (window @ window))
    return np.fft.rfftfreq(len(middle), 1 / rate), power


def spurious_db(sound, wanted_hz, rate=RATE):
    """The power that is not near any wanted partial, against the power that is."""
    hertz, power = _spectrum(sound, rate)
    near = (np.abs(hertz[:, np.newaxis] - wanted_hz) <= NEAR_HZ).any(axis=1)
    return decibels(power[~near].sum() / power[near].sum())


def note_errors(sound, wanted_hz, rate=RATE):
    """The worst error of any sine tone in cents, and in decibels."""
    hertz, power = _spectrum(sound, rate)
    near = (np.abs(hertz - wanted_hz[:, np.newaxis]) <= NEAR_HZ) * power
    cents = 1200 * np.log2(near @ hertz / near.sum(axis=1) / wanted_hz)
    return np.abs(cents).max(), np.abs(decibels(near.sum(axis=1) / NOTE_LEVEL**2)).max()


def vibrato_ripple_db(shift):
    """How much the level of 2 kHz with 30 cents of vibrato at 5.5 Hz wavers after `shift`."""
    hertz = 2000 * 2 ** (30 / 1200 * np.sin(2 * np.pi * 5.5 * np.arange(3 * RATE) / RATE))
    sound = (0.5 * np.sin(2 * np.pi * np.cumsum(hertz) / RATE)).astype(np.float32)
    return np.ptp(decibels(np.abs(hilbert(shift(sound))[RATE:-RATE]) ** 2))


def clicks(period=12001, frames=2 * RATE):
    """Single samples in silence, and their frames."""
    onsets = np.arange(RATE // 4, frames - RATE // 4, period)
    sound = np.zeros(frames, np.float32)
    sound[onsets] = 0.5
    return sound, onsets


def drum_hits():
    """Bursts of noise with a time constant of 4 ms, and their frames."""
    sound, onsets = clicks(9001)
    burst = np.random.default_rng(0).normal(0, 0.2, 2000) * np.exp(-np.arange(2000) / 200)
    return np.convolve(sound, burst)[: len(sound)].astype(np.float32), onsets


def find_attacks(sound, rate=RATE):
    """Where the next 10 ms of the sound's slope have five times the power of the last 40 ms."""
    energy, ahead = np.cumsum(np.diff(sound, prepend=0.0) ** 2), rate // 100
    frames = np.arange(10 * ahead, len(sound) - 10 * ahead)
    before = (energy[frames] - energy[frames - 4 * ahead]) / 4
    jump = (energy[frames + ahead] - energy[frames]) / (before + 1e-30)
    return frames[find_peaks(jump, height=5, distance=10 * ahead)[0]]


def _energy(sound, onsets, from_ms, to_ms, rate):
    offsets = np.arange(round(from_ms * rate / 1000), round(to_ms * rate / 1000))
    return np.sum(sound[onsets[:, np.newaxis] + offsets].astype(float) ** 2)


def ahead_db(sound, onsets, rate=RATE):
    """The energy from 40 to 2 ms before the attacks, against that from then to 20 ms after."""
    return decibels(_energy(sound, onsets, -40, -2, rate) / _energy(sound, onsets, -2, 20, rate))


def behind_db(sound, onsets, rate=RATE):
    """The energy from 25 to 95 ms after the attacks, against that from 5 ms before to then."""
    return decibels(_energy(sound, onsets, 25, 95, rate) / _energy(sound, onsets, -5, 25, rate))
