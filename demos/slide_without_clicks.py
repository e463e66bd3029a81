"""A one-octave slide on fd.Strings, beside the same slide with plain coefficient swaps.

The string starts dull, so its partials lie low, and whatever is far above them is a click. Before
the slide its low-pass is opened, which leaves nothing to hide one. The plain loop takes over the
same note from there, with the same Thiran filter.
"""

import matplotlib.pyplot as plt
import numba
import numpy as np
from scipy import signal

import fdengine as fd

RATE, ORDER, DECAY_S = 48000, 3, 6.0
LOW_HZ, HIGH_HZ = 110.0, 220.0
START, END, FRAMES = RATE // 2, 3 * RATE // 2, 7 * RATE // 4  # of the slide, and of the sound
CLICKS_ABOVE_HZ = 12_000


def slide_on_strings():
    strings = fd.Strings(decay_s=DECAY_S, brightness=0.3, interpolator=fd.Thiran(ORDER))
    strings.note_on(LOW_HZ)
    strings.slide(LOW_HZ, HIGH_HZ, seconds=(END - START) / RATE, frame=START)
    strings.prepare(RATE, dtype="float64")
    dull = strings.process(np.zeros(START // 2))
    strings.brightness = 1
    return np.concatenate([dull, strings.process(np.zeros(FRAMES - len(dull)))])


@numba.njit
def run_loop(sound, wholes, denominators, gains):
    """An allpass in direct form II, as ours is, that keeps its state through every change."""
    inner = np.zeros(FRAMES)
    for n in range(START - 100, FRAMES):  # the first frames only warm it up
        a = denominators[n]
        inner[n] = sound[n - wholes[n]]
        delayed = 0.0
        for k in range(1, ORDER + 1):
            inner[n] -= a[k] * inner[n - k]
            delayed += a[ORDER - k] * inner[n - k]
        if n >= START:
            sound[n] = gains[n] * (delayed + a[ORDER] * inner[n])


def slide_with_swaps(ours):
    progress = np.clip((np.arange(FRAMES) + 1 - START) / (END - START), 0, 1)
    delays = RATE / (LOW_HZ * (HIGH_HZ / LOW_HZ) ** progress)
    wholes = np.floor(delays + 0.5).astype(int) - ORDER
    _, denominators = fd.design.thiran(ORDER, delays - wholes)
    sound = ours.copy()
    run_loop(sound, wholes, denominators, 10 ** (-3 * delays / (DECAY_S * RATE)))
    return sound


def clicks_db(sound):
    """The highest peak above the partials, against the sound's own peak."""
    high_pass = signal.firwin(255, CLICKS_ABOVE_HZ, fs=RATE, pass_zero=False, window=("kaiser", 14))
    clicks = signal.fftconvolve(sound, high_pass, "same")[START:END]
    return 20 * np.log10(np.abs(clicks).max() / np.abs(sound[START:END]).max())


if __name__ == "__main__":
    ours = slide_on_strings()
    sounds = {"fd.Strings": ours, "Plain coefficient swaps": slide_with_swaps(ours)}
    figure, panels = plt.subplots(1, 2, figsize=(10, 3.6), sharey=True, layout="constrained")
    for axes, (name, sound) in zip(panels, sounds.items(), strict=True):
        title = f"{name}: {clicks_db(sound):.0f} dB above {CLICKS_ABOVE_HZ // 1000} kHz"
        print(title)
        hz, seconds, spectra = signal.stft(sound, RATE, ("kaiser", 14), 4096, 3840, boundary=None)
        levels = 20 * np.log10(np.abs(spectra[1:]) + 1e-12)
        mesh = axes.pcolormesh(seconds, hz[1:], levels, vmin=-140, vmax=-20, cmap="magma")
        axes.set(title=title, xlabel="Time (s)", yscale="log", ylim=(80, RATE / 2))
    panels[0].set_ylabel("Frequency (Hz)")
    figure.colorbar(mesh, label="Level (dB)")
    figure.savefig("slide_without_clicks.png", dpi=80)
