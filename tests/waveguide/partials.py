"""Measures one partial of a sound, knowing nothing of the string that made it."""

from typing import NamedTuple

import numpy as np

PERIODS_IN_WINDOW = 20  # with this Kaiser window, the neighbouring partials leak at -200 dB
KAISER_BETA = 24


class Partial(NamedTuple):
    hz: float
    decay_s: float
    amplitude: float


def key_hz(key):
    return 440 * 2 ** ((key - 69) / 12)


def cents(hz, wanted):
    return 1200 * np.log2(hz / wanted)


def measure_partial(sound, rate, near_hz, fundamental_hz=None):
    """A decaying sine's projection on a window grows by one factor with every step in time."""
    period = rate / (fundamental_hz or near_hz)
    size, start = round(PERIODS_IN_WINDOW * period), round(8 * period)
    hz, window = near_hz, np.kaiser(size, KAISER_BETA)
    for step in round(period), round(16 * period):  # the short step settles the count of turns
        probe = window * np.exp(-2j * np.pi * hz / rate * np.arange(size))
        first, second = (probe @ sound[at : at + size] for at in (start, start + step))
        growth = np.log(second / first * np.exp(-2j * np.pi * hz / rate * step)) / step
        hz += growth.imag * rate / (2 * np.pi)
    return Partial(hz, -np.log(1000) / (growth.real * rate), 2 * abs(first) / window.sum())
