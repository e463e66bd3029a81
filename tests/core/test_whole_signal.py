import numpy as np
import pytest

import fdengine as fd
from tests.reference import KINDS, noise, peak_db

N = np.arange(2000)
INSIDE = slice(200, -200)


@pytest.mark.parametrize("delay", [0.37, -0.37, -1e-20, 100.5, -100.5, 50 * np.sin(N / 300)])
def test_delay_of_either_sign_is_at_full_quality_with_no_latency(delay):
    y = fd.delay(np.sin(2.5 * N), delay)
    assert peak_db((y - np.sin(2.5 * (N - delay)))[INSIDE]) < -105


@pytest.mark.parametrize("name", KINDS)
def test_it_is_a_delay_line_with_zeros_outside(name):
    x = noise(500)
    padded = np.r_[x, np.zeros(100, "float32")]
    line = fd.DelayLine(200, name)
    for delay in 0.25, -7.75, 30.5, 0, -3:
        line.reset()
        assert peak_db(fd.delay(x, delay, name) - line.process(padded, delay + 100)[100:]) < -110


def test_types_come_back_as_they_went_in():
    for dtype in "float32", "float64", "complex64", "complex128":
        assert fd.delay(np.ones(4, dtype), 0.5).dtype == dtype
    for x in [1, 2, 30000], np.int16([1, 2, 30000]), np.array([1, 2, 30000], ">f8"):
        y = fd.delay(x, 1)
        assert (y.dtype, y.tolist()) == (np.float64, [0, 1, 2])


def test_complex_signal_is_delayed_whole():
    y = fd.delay(np.exp(-2j * N), 0.37)
    assert peak_db((y - np.exp(-2j * (N - 0.37)))[INSIDE]) < -105


def test_mono_fans_out_to_one_channel_a_column():
    x = noise(100)
    for mono in x, x[:, None]:
        assert np.array_equal(fd.delay(mono, [[0, 0.37]]), np.c_[x, fd.delay(x, 0.37)])
    assert fd.delay(x[:, None], 1).shape == (100, 1)


@pytest.mark.parametrize("shape", [(0,), (1,), (0, 2), (1, 2)])
@pytest.mark.parametrize("antialias", [False, True])
def test_tiny_signals_work(shape, antialias):
    x = noise(*shape)
    assert np.array_equal(fd.delay(x, np.zeros(shape), antialias=antialias), x)


@pytest.mark.parametrize(
    ("x", "delay", "message"),
    [
        (noise(10, 2), [0, 0.37], r"always per frame.*\[\[0, 0.37\]\]"),
        (noise(10, 2), [[0, 1, 2]], r"broadcasts to \(10, 2\)"),
        (noise(2, 1000), 1, "transpose"),
        (noise(10), np.zeros((1, 1000)), "shape"),
        (noise(2, 2, 2), 1, "audio is"),
        (noise(3), [0, np.nan, 0], "nan at frame 1"),
        ([[1, 2], [3]], 1, "rectangular"),
        (["a"], 1, "real numbers"),
        (1.0, 1, "audio is"),
    ],
)
def test_bad_arguments_are_named(x, delay, message):
    with pytest.raises((ValueError, TypeError), match=message):
        fd.delay(x, delay)
