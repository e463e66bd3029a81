import numpy as np
import pytest

import fdengine as fd
from tests.reference import peak_db

pytestmark = pytest.mark.kernels
N = np.arange(3000)
INSIDE = slice(300, 600)  # of the output, at every speed here


def read_tone(fraction_of_nyquist, delays):
    w = np.pi * fraction_of_nyquist
    y = fd.delay(np.sin(w * N).astype("float32"), delays, antialias=True)
    return y[INSIDE], np.sin(w * (N - delays))[INSIDE]


@pytest.mark.parametrize("speed", [1.005, 1.25, 2, 3.7])
@pytest.mark.parametrize("acceleration", [0, 1e-9], ids=["table", "computed"])
def test_fast_read_keeps_the_band_and_rejects_what_would_fold_into_it(speed, acceleration):
    delays = N * (1 - speed) - acceleration * N**2
    for tone in np.linspace(0.01, 0.89 / speed, 40):
        assert peak_db(np.subtract(*read_tone(tone, delays))) < -100
    for tone in np.linspace(1.11 / speed, 0.999, 40) if speed > 1.11 else ():
        assert peak_db(read_tone(tone, delays)[0]) < -100


def test_15_khz_an_octave_up_leaves_nothing_only_when_asked():
    assert peak_db(read_tone(15 / 24, -1.0 * N)[0]) < -100
    assert peak_db(fd.delay(np.sin(np.pi * 15 / 24 * N).astype("float32"), -N)[INSIDE]) > -3


def test_sweep_through_real_time_has_no_seam():
    assert peak_db(np.subtract(*read_tone(0.6, 3 * np.sin(N / 30)))) < -100


def test_backward_read_is_antialiased_too():
    delays = 3.0 * N - 2500.3
    assert peak_db(read_tone(0.7, delays)[0]) < -100
    assert peak_db(np.subtract(*read_tone(0.3, delays))) < -100
