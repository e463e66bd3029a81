"""Two tubes, joined between two samples: the vowel of "father", and its resonances beside theory.

The junction may lie anywhere, and move as it plays: a `kit.Tube` cannot gain energy.
"""

import numpy as np
from scipy.optimize import brentq

import fdengine as fd
from fdengine import kit

RATE = 48000
SOUND_CM_PER_S = 35000
THROAT_CM, MOUTH_CM = 9.1, 8.4
THROAT_CM2, MOUTH_CM2 = 1.0, 7.0
END_REFLECTION = 0.985


class TwoTubes(fd.Processor):
    """A tube that is closed at the input, and then one that is open at the output."""

    throat_cm = kit.Parameter(THROAT_CM, 4, 13, unit="cm", help="Where the junction is")

    def build(self, audio):
        frames_per_cm = audio.sample_rate / SOUND_CM_PER_S
        lengths_cm = np.array([self.throat_cm, THROAT_CM + MOUTH_CM - self.throat_cm])
        tube = kit.Tube(lengths_cm * frames_per_cm, [THROAT_CM2, MOUTH_CM2])
        return kit.Stage(tubes, tube=tube, frames_per_cm=frames_per_cm, length=tube.lengths.sum())

    def tail_frames(self, audio):
        return 0.5 * audio.sample_rate


@kit.kernel
def tubes(state, block):
    tube = state.tube
    for n in range(block.shape[1]):
        tube.lengths[0] = state.throat_cm[n] * state.frames_per_cm
        tube.lengths[1] = state.length - tube.lengths[0]
        at_glottis, at_lips = tube.at_start, tube.at_end
        kit.advance(tube, block[0, n] + END_REFLECTION * at_glottis, -END_REFLECTION * at_lips)
        for channel in range(block.shape[0]):
            block[channel, n] = at_lips


def theory(throat_cm, count):
    """The frequencies at which tan(k * throat) * tan(k * mouth) is mouth area over throat area."""

    def mismatch(hz):
        k = 2 * np.pi * hz / SOUND_CM_PER_S
        throat, mouth = k * throat_cm, k * (THROAT_CM + MOUTH_CM - throat_cm)
        return THROAT_CM2 * np.sin(throat) * np.sin(mouth) - MOUTH_CM2 * np.cos(throat) * np.cos(
            mouth
        )

    grid = np.arange(0, 8000, 10)
    changes = np.flatnonzero(np.diff(np.sign(mismatch(grid))))[:count]
    return np.array([brentq(mismatch, grid[k], grid[k + 1]) for k in changes])


def measured(throat_cm, count):
    impulse = np.zeros(RATE)
    impulse[0] = 1
    size = 1 << 19
    level = np.abs(np.fft.rfft(TwoTubes(throat_cm=throat_cm)(impulse, RATE), size))
    peaks = 1 + np.flatnonzero((level[1:-1] > level[:-2]) & (level[1:-1] > level[2:]))
    return peaks[:count] * RATE / size


if __name__ == "__main__":
    on_a_sample = round(THROAT_CM * RATE / SOUND_CM_PER_S) * SOUND_CM_PER_S / RATE
    print("Resonances in Hz:\n  theory  fractional junction  nearest sample")
    columns = theory(THROAT_CM, 4), measured(THROAT_CM, 4), measured(on_a_sample, 4)
    for wanted, fractional, rounded in zip(*columns, strict=True):
        print(f"{wanted:8.1f} {fractional:20.1f} {rounded:15.1f}")
