"""Synthesise a few chords into a file, and render that file through the chorus."""

from pathlib import Path

import numpy as np
import soundfile

import fdengine as fd

RATE = 48000
CHORDS = [(45, 57, 60, 64), (41, 57, 60, 65), (48, 55, 60, 64), (43, 55, 59, 62)]  # MIDI notes


def organ(notes, seconds=1.5):
    """A chord of plain, steady tones, on which a chorus is easy to hear."""
    t = np.arange(int(seconds * RATE)) / RATE
    pitches = 440 * 2 ** ((np.array(notes) - 69) / 12)
    sound = sum(np.sin(2 * np.pi * k * hz * t) / k for hz in pitches for k in range(1, 17))
    return 0.07 * sound * np.clip(np.minimum(t, seconds - t) / 0.05, 0, 1)


soundfile.write("dry.wav", np.concatenate([organ(notes) for notes in CHORDS]), RATE)
fd.render("dry.wav", "chorus.wav", fd.Chorus(), channels=2)

print(f"Before: {Path('dry.wav').resolve()}")
print(f"After:  {Path('chorus.wav').resolve()}")
