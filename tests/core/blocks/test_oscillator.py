from fractions import Fraction

import numba
import numpy as np
import pytest

from fdengine.core import CHUNK
from fdengine.core.blocks.oscillator import advance, make_oscillator
from fdengine.core.blocks.polynomials import sine
from fdengine.native.compiler import python_function


@pytest.mark.parametrize("is_steady", [False, True])
@pytest.mark.parametrize("hz", ["0.7", "19.3"])
def test_oscillator_has_not_drifted_after_a_day(hz, is_steady):
    def run_for(oscillator, rate_hz, is_steady, chunks):
        for _ in range(chunks):
            advance(oscillator, rate_hz, is_steady, CHUNK)

    rate = 1000  # keeps a day short; each frame's step is as exact at any rate
    chunks = 86_400 * rate // CHUNK
    arguments = make_oscillator(rate), np.full(CHUNK, float(hz)), is_steady, chunks
    python_function(run_for, [numba.typeof(argument) for argument in arguments])(*arguments)
    exact = Fraction(hz) * (chunks * CHUNK - 1) / rate % 1
    assert abs(arguments[0].turns[-1] - exact) < 1e-10 * float(hz) / 0.7  # the step is a float64


def test_sine_matches_numpy():
    def sines(turns):
        for n in range(len(turns)):
            turns[n] = sine(turns[n])

    turns = np.linspace(-3, 3, 10_001)
    wanted = np.sin(2 * np.pi * turns)
    python_function(sines, [numba.typeof(turns)])(turns)
    assert np.abs(turns - wanted).max() < 1e-10
