"""Three echoes on a few plucked notes: ping-pong, and a new time by tape and by crossfade."""

import numpy as np
import soundfile

import fdengine as fd

RATE = 48000


def note(hz, seconds=0.25):
    t = np.arange(round(seconds * RATE)) / RATE
    partials = sum(np.sin(2 * np.pi * k * hz * t) * np.exp(-20 * k * t) / k for k in range(1, 9))
    return 0.4 * partials


mono = np.concatenate([note(330), note(392), note(494), np.zeros(3 * RATE)])
stereo = np.column_stack([mono, mono])

bouncing = fd.Echo(time_ms=375, feedback=0.6, mix=0.4, ping_pong=True)
soundfile.write("echo_ping_pong.wav", bouncing(stereo, RATE), RATE)
print("wrote echo_ping_pong.wav")

for way in "tape", "crossfade":
    echo = fd.Echo(time_ms=500, feedback=0.75, mix=0.5, time_change=way)
    echo.prepare(RATE, dtype="float64")
    before = echo.process(mono[:RATE])
    echo.time_ms = 180  # while the repeats are ringing
    after = echo.process(mono[RATE:])
    soundfile.write(f"echo_{way}.wav", np.concatenate([before, after]), RATE)
    print(f"wrote echo_{way}.wav")
