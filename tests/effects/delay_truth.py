"""Exact signals, and a way to play changes, for the tests of Delay, Echo and Doppler."""

import itertools

import numpy as np

from fdengine.processor import Format, Running

RATE = 48000


def tone(hz, frames, rate=RATE):
    """A sine at these frames, which need not be whole; or at that many from 0."""
    at = np.arange(frames) if np.ndim(frames) == 0 else frames
    return np.sin(2 * np.pi * hz * at / rate)


def noise(*shape):
    return np.random.default_rng(0).uniform(-1, 1, shape)


def peak_db(error):
    return 20 * np.log10(np.abs(error).max() + 1e-300)


def above_db(y, hz, rate=RATE):
    """The peak of all that lies above a frequency. A click has much there; a low tone has none."""
    frequencies = np.fft.rfftfreq(len(y), 1 / rate)
    spectrum = np.fft.rfft(y * np.kaiser(len(y), 16)) * (frequencies > hz)
    return peak_db(np.fft.irfft(spectrum))


def play(effect, x, changes=None, *, rate=RATE, seed=None):
    """Stream x, setting `changes[frame]` on the way, in random blocks if given a seed.

    Returns the output with its latency left in, and that latency.
    """
    changes = changes or {}
    running = Running(effect, Format(rate, x.shape[1] if x.ndim == 2 else 1, x.dtype))
    cuts = {0, len(x), *changes}
    if seed is not None:
        cuts |= set(np.random.default_rng(seed).integers(0, len(x), len(x) // 40).tolist())
    y = np.empty_like(x)
    for start, end in itertools.pairwise(sorted(cuts)):
        for name, value in changes.get(start, {}).items():
            setattr(effect, name, value)
        running.process(x[start:end], y[start:end])
    assert running.clamped == 0
    return y, running.latency
