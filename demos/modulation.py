"""Vibrato and flangers on a buzzing tone, and a chorus whose knobs turn while it runs."""

import numpy as np
import soundfile

import fdengine as fd

RATE, SECONDS, BLOCK = 48000, 5, 480

t = np.arange(SECONDS * RATE) / RATE
phases = np.random.default_rng(0).uniform(0, 2 * np.pi, 100)
buzz = sum(np.sin(2 * np.pi * 110 * k * t + phase) / k**0.7 for k, phase in enumerate(phases, 1))
buzz *= 0.06 * np.clip(np.minimum(t, SECONDS - t) / 0.05, 0, 1)
stereo = np.column_stack([buzz, buzz]).astype("float32")

effects = {
    "vibrato": fd.Vibrato(depth_cents=40),
    "flanger": fd.Flanger(feedback=0.7),
    "through_zero": fd.Flanger(through_zero=True, invert=True, feedback=0, spread=0),
}
sounds = {name: effect(stereo, RATE) for name, effect in effects.items()}

# A parameter may be set at any time, and glides there without a click.
chorus = fd.Chorus(mix=0).prepare(RATE, channels=2)
blocks = []
for start in range(0, len(stereo), BLOCK):
    if start == RATE:
        chorus.mix = 0.5
    if start == 3 * RATE:
        chorus.rate_hz, chorus.depth_ms = 6, 0.5
    blocks.append(chorus.process(stereo[start : start + BLOCK]))
sounds["turning_knobs"] = np.concatenate(blocks)

for name, sound in sounds.items():
    soundfile.write(f"{name}.wav", sound, RATE)
    print(f"Wrote {name}.wav")
