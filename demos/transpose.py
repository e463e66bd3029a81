"""Strummed chords in another key (capo.wav), and with their octave added (twelve_string.wav)."""

import numpy as np
import soundfile

import fdengine as fd

RATE = 48000
E_MAJOR, A_MINOR = (40, 47, 52, 56, 59, 64), (45, 52, 57, 60, 64)  # MIDI notes


def strum(notes, seconds=1.5):
    sound = np.zeros(round(seconds * RATE), np.float32)
    for string, note in enumerate(notes):
        start, hz = string * RATE // 30, 440 * 2 ** ((note - 69) / 12)
        t = np.arange(len(sound) - start) / RATE
        for k in range(1, 9):
            sound[start:] += 0.08 / k * np.sin(2 * np.pi * k * hz * t) * np.exp(-(2 + k / 2) * t)
    return sound


chords = np.concatenate([strum(E_MAJOR), strum(A_MINOR)])
soundfile.write("capo.wav", fd.Transpose(semitones=3)(chords, RATE), RATE)
soundfile.write("twelve_string.wav", fd.Transpose(semitones=12, mix=0.4)(chords, RATE), RATE)
print("wrote capo.wav and twelve_string.wav")
