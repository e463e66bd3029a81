import numba
import numpy as np
import pytest
from scipy.signal import lfilter

from fdengine.core.blocks.feedback import frames_ready
from fdengine.core.interpolators import as_interpolator, new_reader
from fdengine.core.reader import read, read_before_write
from fdengine.core.ring import make_rings, write
from fdengine.native.compiler import python_function
from tests.reference import KINDS, filter_for, noise, peak_db

pytestmark = pytest.mark.kernels
FLOAT32 = np.dtype("float32")


def compiled(function, name, x, delays):
    reader, out = new_reader(as_interpolator(name), FLOAT32), np.zeros_like(x)
    arguments = reader, make_rings(1, 100, FLOAT32)[0], x, delays, out
    python_function(function, [numba.typeof(argument) for argument in arguments])(*arguments)
    return out, reader.filters.clamped


def feed_forward(reader, ring, x, delays, out):
    write(ring, x)
    read(reader, ring, delays, out)


def loop(reader, ring, x, delays, out):
    done = 0
    while done < len(x):
        end = done + frames_ready(delays[done:], reader.full_quality_delay + 1)
        read_before_write(reader, ring, delays[done:end], out[done:end])
        for n in range(done, end):
            x[n] += 0.5 * out[n]
        write(ring, x[done:end])
        done = end


@pytest.mark.parametrize("name", KINDS)
def test_audio_thread_clamps_and_counts(name):
    x, delays, clamped = noise(200), np.full(200, 20.5), np.full(200, 20.5)
    delays[150:155], clamped[150:155] = (-1, np.nan, -np.inf, 101, np.inf), (0, 0, 0, 100, 100)
    y, count = compiled(feed_forward, name, x, delays)
    assert count == 5
    assert np.array_equal(y, compiled(feed_forward, name, x, clamped)[0])


@pytest.mark.parametrize("name", KINDS)
@pytest.mark.parametrize("delay", [1, 1.25, 2.7, 16.5, 17.2, 60.4])
def test_loop_is_as_long_as_asked_and_steps_down_one_sample_sooner(name, delay):
    x = noise(256)
    whole, b, a = filter_for(name, delay - 1)
    forward = np.r_[np.zeros(whole + 1), b]
    closed = np.polynomial.polynomial.polysub(a, 0.5 * forward)
    y, clamped = compiled(loop, name, x.copy(), np.full(256, float(delay)))
    assert peak_db(y - lfilter(forward, closed, x)) < -95
    assert clamped == 0
