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


@pytest.mark.parametrize("antialias", [False, True])
@pytest.mark.parametrize("axis", [0, 1, -1])
@pytest.mark.parametrize("sizes", [(), (301,), (3, 1, 1), (1, 2, 301), (3, 2, 301)])
def test_time_may_run_along_any_axis(axis, sizes, antialias):
    random = np.random.default_rng(5)
    x = random.normal(size=(3, 2, 301, 2)).astype("float32").view("complex64")[..., 0]
    delays = random.uniform(-2, 2, sizes)
    given = np.moveaxis(delays, -1, axis) if delays.ndim == 3 else delays
    y = fd.delay(np.moveaxis(x, -1, axis), given, antialias=antialias, axis=axis)
    assert (y.dtype, y.flags.c_contiguous) == (np.complex64, True)
    for row in np.ndindex(3, 2):
        each = np.broadcast_to(delays, x.shape)[row]
        alone = fd.delay(x[row], each, antialias=antialias)
        assert np.array_equal(np.moveaxis(y, axis, -1)[row], alone)


def test_channels_first_mono_fans_out():
    y = fd.delay([[1.0, 2, 3]], [[0], [1]], axis=-1)
    assert y.tolist() == [[1, 2, 3], [0, 1, 2]]


@pytest.mark.parametrize(
    ("shape", "delay", "axis", "words"),
    [
        ((2, 50), [0, 1], -1, r"such as \(2, 1\)"),
        ((2, 50), np.zeros((3, 1)), -1, "broadcasts"),
        ((50,), np.zeros((50, 1)), -1, "broadcasts"),
        ((1, 48000), np.zeros((48000, 1)), -1, "GiB"),
        ((2, 50), [[0], [np.nan]], -1, r"delay\[1, 0\] is not finite"),
        ((2, 50), 0, 2, "axis=2"),
        ((), 0, 0, "single number"),
    ],
)
def test_shapes_that_do_not_fit_the_axis_are_refused(shape, delay, axis, words):
    with pytest.raises(ValueError, match=words):
        fd.delay(np.ones(shape), delay, axis=axis)
