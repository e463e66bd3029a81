"""Turns a string's pitch, decay, brightness and stiffness into the coefficients of its loop."""

import math

from fdengine.core.interpolators import Interpolator
from fdengine.native import types
from fdengine.native.compiler import kernel
from fdengine.native.routine import Routine
from fdengine.native.state import Fields, State, type_of
from fdengine.processor.playing.notes import LOWEST_HZ
from fdengine.waveguide.interpolation import new_interpolation
from fdengine.waveguide.poles import exponential, logarithm, place_pole

LONGEST_PERIOD = 60_000  # in frames. It bounds memory, and matters only above 480 kHz

# As on a real string, a partial's extra loss goes as its frequency squared. At brightness 0,
# that alone takes 4 kHz down by 60 dB in 50 ms.
DULLEST_NEPERS_PER_S, DULLEST_AT_HZ = 140.0, 4000.0
# Of the fundamental's loss, the most that the low-pass may take, and the least that is left to
# the plain gain, so that DC decays too.
LOW_PASS_SHARE, GAIN_SHARE = 0.8, 0.1
# No decay is faster than this, in nepers, so that its pole stays clear of the filters' own.
MAX_LOSS_PER_FRAME, MAX_LOSS_PER_TRIP = 0.1, 12.0
MAX_TOP_LOSS_PER_TRIP = 0.7
SETTLED_NEPERS, MAX_ROUNDS = 1e-9, 20

MAX_INHARMONICITY = 1e-3  # B at stiffness 1, where partial k lies at about k * sqrt(1 + B k^2)
MAX_SECTIONS = 4  # first-order allpasses
FRAMES_PER_SECTION = 12  # of the period, which leaves room to slide up
# A steady tone at a string's pitch builds up to this many times its level, at sympathy 1.
RESONANCE = 2.0


def period_range(interpolator: Interpolator, sample_rate: float) -> tuple[float, float]:
    """The shortest and the longest loop, in frames. The whole interpolator must fit in it."""
    shortest = max(4.0, interpolator.full_quality_delay + 3)
    return shortest, max(shortest, min(sample_rate / LOWEST_HZ, LONGEST_PERIOD))


def make_coefficients() -> State:
    return State(
        whole=0,
        delay=0.0,
        gain=0.0,  # the low-pass is gain / (1 - pole / z)
        pole=0.0,
        stiff_pole=0.0,
        coupling=0.0,  # of the input into the loop
        pickup=0.0,  # the delay between the two waves that pass the pickup
    )


def make_tuner(interpolator: Interpolator, sample_rate: float, stiffness: float) -> Routine:
    """`run(tuner, coefficients, period, loss, brightness, top_loss, sections)`.

    `loss` is the fundamental's, and `top_loss` the least at Nyquist, both in nepers a frame.
    """
    state = State(
        interpolation=new_interpolation(interpolator),
        headroom=math.log(max(interpolator.peak_gain, 1)),
        dullest=2 * DULLEST_NEPERS_PER_S * sample_rate / (math.tau * DULLEST_AT_HZ) ** 2,
        inharmonicity=MAX_INHARMONICITY * stiffness**2,
    )
    signature = types.none(type_of(make_coefficients()), *[types.float64] * 4, types.int64)
    return Routine(_tune, signature, state)


@kernel
def sections_for(period: float, shortest: float) -> int:
    """How many allpasses a stiff string of this period has room for."""
    return min(math.ceil((period - shortest - 1) / FRAMES_PER_SECTION), MAX_SECTIONS)


@kernel
def _stiff_pole(inharmonicity: float, period: float, sections: int) -> float:
    """An allpass with a delay of d at 0 Hz has (d^3 - d) w^2 / 12 less at w, which gives B."""
    wanted = 6 * inharmonicity * period * period * period / (math.tau**2 * sections)
    delay = 1 + wanted ** (1 / 3)
    for _ in range(5):  # Newton's method
        delay -= (delay * delay * delay - delay - wanted) / (3 * delay * delay - 1)
    return (delay - 1) / (delay + 1)


@kernel
def _dullness_for(loss: float, omega: float) -> float:
    """A one-pole low-pass divides power by 1 + dullness * (2 sin(w / 2))^2."""
    chord = 2 * math.sin(omega / 2)
    return math.expm1(2 * loss) / (chord * chord)


@kernel
def _low_pass_pole(dullness: float) -> float:
    return 2 * dullness / (1 + 2 * dullness + math.sqrt(1 + 4 * dullness))


@kernel
def _filters(s: complex, pole: float, stiff_pole: float, sections: int) -> complex:
    """The logarithm of the low-pass and the allpasses at exp(s)."""
    back = exponential(-s)
    response = math.log(1 - pole) - logarithm(1 - pole * back)
    if sections:
        response += sections * (logarithm(back - stiff_pole) - logarithm(1 - stiff_pole * back))
    return response


@kernel
def _tune(
    state: Fields,
    out: Fields,
    period: float,
    loss: float,
    brightness: float,
    top_loss: float,
    sections: int,
) -> None:
    omega, dull = math.tau / period, 1 - brightness
    loss = least_loss = min(loss, MAX_LOSS_PER_FRAME, MAX_LOSS_PER_TRIP / period)
    wanted = state.dullest * dull * dull * dull * period
    least = _dullness_for(min(top_loss * period, MAX_TOP_LOSS_PER_TRIP), math.pi)
    most_gain = -GAIN_SHARE * loss * period - state.headroom
    stiff_pole = _stiff_pole(state.inharmonicity, period, sections) if sections else 0.0
    allowance = LOW_PASS_SHARE * loss * period
    whole, fraction, gain, pole = 0, 0.0, 0.0, 0.0
    # An FIR interpolator has a loss of its own. To make up for it the low-pass is opened first,
    # and then the decay is shortened. Either moves the pole, so it is placed again.
    for _ in range(MAX_ROUNDS):
        dullness = max(min(wanted, _dullness_for(allowance, omega)), least)
        s, pole = complex(-loss, omega), _low_pass_pole(dullness)
        filters = _filters(s, pole, stiff_pole, sections)
        whole, fraction, gain = place_pole(state.interpolation, s, filters)
        excess = gain - most_gain
        if dullness > least and excess > SETTLED_NEPERS:
            allowance -= excess + GAIN_SHARE * loss * period
        elif excess > SETTLED_NEPERS or (loss > least_loss and excess < -SETTLED_NEPERS):
            allowance, loss = -1.0, max(loss + excess / period, least_loss)
        else:
            break
    shortest = state.interpolation.full_quality_delay + 1
    if not whole + fraction >= shortest + 0.25:  # a stiff string that has slid too far up
        whole, fraction = math.ceil(shortest + 0.25), 0.0
    out.whole, out.delay = whole, whole + fraction
    out.gain, out.pole = math.exp(min(gain, most_gain)) * (1 - pole), pole
    out.stiff_pole = stiff_pole
    out.coupling = -RESONANCE * math.expm1(-loss * period)
