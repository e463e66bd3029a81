"""What a pluck gives to the body directly: a thump, and the scrape of the finger or the pick."""

import math

from fdengine.checks import Floats
from fdengine.core.blocks.noise import noise
from fdengine.core.blocks.rows import flushed
from fdengine.native.compiler import kernel
from fdengine.native.state import Fields, State
from fdengine.processor.playing.ramps import smoothstep7

KNOCK_S = 0.4  # after which both have fallen by more than 110 dB
THUMP_Q = 2.0
THUMP_PHASE = math.atan(1 / (2 * THUMP_Q))  # which leaves it no DC
MAX_THUMP = 0.25  # its highest frequency, as a share of the sample rate
SCRAPE_S, SCRAPE_HZ = 0.03, 1500.0  # its time constant, and the corner of its low-pass


def make_knock(thump_hz: float, sample_rate: float) -> State:
    omega = math.tau * min(thump_hz / sample_rate, MAX_THUMP)
    radius, pole = math.exp(-omega / (2 * THUMP_Q)), math.exp(-math.tau * SCRAPE_HZ / sample_rate)
    return State(
        age=0,
        frames=0,
        edge=1.0,
        seed=0,
        # The thump is the real part of a phasor, which turns and shrinks by `step` each frame.
        real=0.0,
        imag=0.0,
        step_real=radius * math.cos(omega),
        step_imag=radius * math.sin(omega),
        scrape=0.0,
        low_passed=0.0,
        pole=pole,
        scrape_gain=math.sqrt(1 - pole * pole),  # so that its level is the same at any rate
        scrape_fall=math.exp(-1 / (SCRAPE_S * sample_rate)),
        length=math.ceil(KNOCK_S * sample_rate),
    )


@kernel
def begin_knock(knock: Fields, thump: float, scrape: float, edge: float, seed: int) -> None:
    """Both set in over `edge` frames."""
    knock.age, knock.frames, knock.edge, knock.seed = 0, knock.length, edge, seed
    knock.real, knock.imag = thump * math.cos(THUMP_PHASE), thump * math.sin(THUMP_PHASE)
    knock.scrape, knock.low_passed = scrape * knock.scrape_gain, 0.0


@kernel
def next_knock(knock: Fields, out: Floats) -> None:
    real, imag, scrape, low_passed = knock.real, knock.imag, knock.scrape, knock.low_passed
    age, step_real, step_imag = knock.age, knock.step_real, knock.step_imag
    for n in range(len(out)):
        age += 1
        low_passed = flushed(knock.pole * low_passed + scrape * noise(age, knock.seed))
        out[n] = (real + low_passed) * (smoothstep7(age / knock.edge) if age < knock.edge else 1.0)
        real, imag = real * step_real - imag * step_imag, real * step_imag + imag * step_real
        real, imag, scrape = flushed(real), flushed(imag), flushed(scrape * knock.scrape_fall)
    knock.real, knock.imag, knock.scrape, knock.low_passed = real, imag, scrape, low_passed
    knock.age = age
