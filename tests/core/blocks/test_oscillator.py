from fractions import Fraction

import numba
import numpy as np

from fdengine.core import CHUNK
from fdengine.core.blocks.oscillator import advance, make_oscillator
from fdengine.core.blocks.polynomials import sine
from fdengine.native.compiler import python_function


def test_oscillator_has_not_drifted_after_a_day():
    def run_for(oscillator, rate_hz, chunks):
        for _ in range(chunks):
            advance(oscillator, rate_hz, CHUNK)

    rate = 1000  # keeps a day short; each frame's step is as exact at any rate
    chunks = 86_400 * rate // CHUNK
    arguments = make_oscillator(rate), np.full(CHUNK, 0.7), chunks
    python_function(run_for, [numba.typeof(argument) for argument in arguments])(*arguments)
    exact = Fraction(7, 10) * (chunks * CHUNK - 1) / rate % 1
    assert abs(arguments[0].turns[-1] - exact) < 1e-10


def test_sine_matches_numpy():
    def sines(turns):
        for n in range(len(turns)):
            turns[n] = sine(turns[n])

    turns = np.linspace(-3, 3, 10_001)
    wanted = np.sin(2 * np.pi * turns)
    python_function(sines, [numba.typeof(turns)])(turns)
    assert np.abs(turns - wanted).max() < 1e-10
