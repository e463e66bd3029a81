"""Recorded notes from Debian's `fluid-soundfont-gm` (FluidR3, by Frank Wen), and their measures.

A sampler repeats the end of each recording in a loop. Only what comes before the repeat is read.
"""

import re
import struct
from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmarks.measure import require
from fdengine import kit

SOUNDFONT = Path("/usr/share/sounds/sf2/FluidR3_GM.sf2")
SAMPLE_HEADER = struct.Struct("<20s5IBbHH")
# For each preset, how its samples are named, and the octaves by which those names lie too high.
SAMPLES = {
    "steel": ("Steel", 1),
    "nylon": ("Nylon", 1),
    "harp": ("Harp", 0),
    "bass": ("Acoustic Bass", 1),
}
MISNAMED = {"B6": "B5"}  # in both guitars
RATE = 44100

ATTACK_S, DECAY_S = 0.5, 1.5  # the stretches in which bands and decays are measured
BANDS_HZ = 1000 * 2.0 ** (np.arange(-14, 12) / 3)  # 40 Hz to 12.7 kHz
FLOOR_DB = -50  # below the strongest band; what is weaker counts as this
PARTIALS = 8


class Recording(NamedTuple):
    name: str
    hz: float
    sound: np.ndarray


def recordings(preset):
    """From low to high. The even ones are for the fit, and the odd ones for judging it."""
    require(SOUNDFONT, "fluid-soundfont-gm")
    with SOUNDFONT.open("rb") as file:
        places = dict(_chunks(file, 12, SOUNDFONT.stat().st_size))
        file.seek(places[b"shdr"][0])
        headers = list(SAMPLE_HEADER.iter_unpack(file.read(places[b"shdr"][1])))
    samples = np.memmap(SOUNDFONT, "<i2", "r", places[b"smpl"][0], (places[b"smpl"][1] // 2,))
    (prefix, octaves), found = SAMPLES[preset], []
    for name, start, _, _, loop_end, rate, *_ in headers:
        if match := re.match(rf"{prefix} ([A-G]#?\d)(\(L\))?\0", name.decode("latin-1")):
            assert rate == RATE
            sound = samples[start:loop_end] / 32768
            sound = sound[max(np.argmax(abs(sound) > 0.02 * abs(sound).max()) - 20, 0) :]
            hz = kit.frequency(MISNAMED.get(match[1], match[1])) / 2**octaves
            found.append(Recording(match[0][:-1], hz, sound[: round(DECAY_S * RATE)]))
    return sorted(found, key=lambda recording: recording.hz)


def _chunks(file, start, end):
    while start < end:
        file.seek(start)
        name, size = struct.unpack("<4sI", file.read(8))
        if name == b"LIST":
            yield from _chunks(file, start + 12, start + 8 + size)
        else:
            yield name, (start + 8, size)
        start += 8 + size + size % 2


def attack_power(sound):
    """The power spectrum of the first half second, faded out so that its end does not leak."""
    attack = sound[: round(ATTACK_S * RATE)]
    fade = np.sin(np.pi / 2 * np.minimum(np.linspace(4, 0, len(attack)), 1)) ** 2
    return abs(np.fft.rfft(attack * fade, 1 << 15)) ** 2


BIN_HZ = np.fft.rfftfreq(1 << 15, 1 / RATE)
_BAND_EDGES = np.searchsorted(BIN_HZ, [*BANDS_HZ * 2 ** (-1 / 6), BANDS_HZ[-1] * 2 ** (1 / 6)])


def band_levels(power):
    """Third-octave levels in decibels, relative to their total power."""
    bands = np.add.reduceat(power, _BAND_EDGES)[:-1]
    return 10 * np.log10(bands / bands.sum() + 1e-20)


def band_errors(levels, wanted):
    """In the bands in which either sound is above the floor."""
    floor = wanted.max() + FLOOR_DB
    errors = np.maximum(levels, floor) - np.maximum(wanted, floor)
    return errors[np.maximum(levels, wanted) > floor]


def partial_levels(sound, hz):
    """Times; and at each, the level of every partial, and of the gap above it, in decibels."""
    size = max(round(8 * RATE / hz), 1024)
    starts = np.arange(0, len(sound) - size, size // 2)
    frames = sound[starts[:, np.newaxis] + np.arange(size)] * np.blackman(size)
    power, bins = abs(np.fft.rfft(frames)) ** 2 + 1e-30, np.fft.rfftfreq(size, 1 / RATE) / hz
    numbers = [k for k in range(1, PARTIALS + 1) if k * hz < BANDS_HZ[-1]]
    partials = [power[:, abs(bins - k) < 0.3].sum(axis=1) for k in numbers]
    gaps = [power[:, abs(bins - k - 0.5) < 0.13].mean(axis=1) for k in numbers]
    return (starts + size / 2) / RATE, 10 * np.log10(partials), 10 * np.log10(gaps)


def clear_spans(recording):
    """For each partial that can be measured, the frames in which it stands above the noise."""
    times, partials, gaps = partial_levels(recording.sound, recording.hz)
    spans = {}
    for k, (partial, gap) in enumerate(zip(partials, gaps, strict=True)):
        is_clear = (partial > np.median(gap) + 15) & (partial > partial.max() - 40)
        last = np.flatnonzero(is_clear).max(initial=0)
        if last >= 4 and np.polyfit(times[1 : last + 1], partial[1 : last + 1], 1)[0] < -1:
            spans[k] = slice(1, last + 1)
    return spans


def decay_rates(sound, hz, spans):
    """The decibels a second by which those partials fall, from a straight line through each."""
    times, partials, _ = partial_levels(sound, hz)
    slopes = [np.polyfit(times[span], partials[k, span], 1)[0] for k, span in spans.items()]
    return np.maximum(-np.array(slopes), 0.1)


def wobbles(sound, hz, spans):
    """The decibels rms by which they leave those lines."""
    times, partials, _ = partial_levels(sound, hz)
    lines = {k: np.polyfit(times[span], partials[k, span], 1) for k, span in spans.items()}
    return np.array(
        [np.std(partials[k, s] - np.polyval(lines[k], times[s])) for k, s in spans.items()]
    )
