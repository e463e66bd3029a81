"""A reverb: eight delay lines that feed each other through a lossless matrix.

Each delay sways slowly, which keeps the tail from ringing like metal. The lines are read in blocks,
by the vector kernels that the built-in effects use.
"""

import numpy as np
import soundfile

import fdengine as fd
from fdengine import kit

RATE = 48000
DELAYS_MS = np.array([29.7, 37.1, 41.1, 43.7, 53.3, 59.9, 67.7, 79.3])
SWAY_HZ = np.array([0.53, 0.61, 0.71, 0.79, 0.89, 0.97, 1.07, 1.13])
SIGNS = np.array([1, 1, -1, 1, -1, -1, 1, -1])  # of the lines, at the input and the output
LINES, MAX_DEPTH_MS = len(DELAYS_MS), 1.0


class Reverb(fd.Processor):
    """A modulated feedback delay network."""

    decay_s = kit.Parameter(2, 0.2, 10, unit="s", help="The time to fall by 60 dB")
    depth_ms = kit.Parameter(0.3, 0, MAX_DEPTH_MS, unit="ms", glide_s=0.1, help="How far they sway")
    mix = kit.Parameter(0.3, 0, 1, help="The share of the reverb")

    def build(self, audio):
        longest = audio.frames(DELAYS_MS.max() + MAX_DEPTH_MS)
        return kit.Stage(
            reverberate,
            lines=[kit.BlockLine(longest, interpolator="lagrange5") for _ in range(LINES)],
            delays=audio.scratch(LINES, dtype=float),
            waves=audio.scratch(LINES, dtype=float),
        )

    def tail_frames(self, audio):
        return (1.5 * self.decay_s + 0.2) * audio.sample_rate


@kit.kernel
def reverberate(state, block):
    frames, delays, waves = block.shape[1], state.delays, state.waves
    for k in range(LINES):
        for n in range(frames):
            sway = np.sin(2 * np.pi * SWAY_HZ[k] * (state.frame + n) / state.sample_rate)
            delays[k, n] = (DELAYS_MS[k] + state.depth_ms[n] * sway) * state.sample_rate / 1000

    start = 0
    while start < frames:  # a line may be shorter than the block
        end = frames
        for k, line in enumerate(state.lines):
            end = start + kit.read_loop(line, delays[k, start:end], waves[k, start:end])
        for n in range(start, end):
            scatter(state, block, n)
        for k, line in enumerate(state.lines):
            kit.write_block(line, waves[k, start:end])
        start = end


@kit.kernel
def scatter(state, block, n):
    """Turn one frame of the waves that arrive into those that set out, and mix the output."""
    waves, channels = state.waves, len(block)
    total = mono = 0.0
    for k in range(LINES):
        waves[k, n] *= 0.001 ** (DELAYS_MS[k] / 1000 / state.decay_s[n])
        total += waves[k, n]
    for channel in range(channels):
        wet = 0.0
        for k in range(channel % 2, LINES, 2):
            wet += SIGNS[k] * waves[k, n]
        mono += block[channel, n] / channels
        block[channel, n] += state.mix[n] * (wet - block[channel, n])
    for k in range(LINES):  # Householder's matrix
        waves[k, n] += SIGNS[k] * mono / LINES - 2 / LINES * total


if __name__ == "__main__":
    dry = np.zeros((3 * RATE, 2))
    dry[: RATE // 4] = 0.5 * fd.pluck("E4", 0.25, RATE, decay_s=0.2)[:, np.newaxis]
    soundfile.write("reverb.wav", Reverb(mix=0.5)(dry, RATE), RATE)
    print("wrote reverb.wav")
