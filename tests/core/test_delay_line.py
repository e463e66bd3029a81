import copy
import tracemalloc
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import fdengine as fd
from tests.reference import held, noise, peak_db

X = noise(64)
READ_ONLY = np.broadcast_to(X, 64)


def at_frame_17(value):
    return np.where(np.arange(64) == 17, value, 10.5)


@pytest.mark.parametrize(
    ("block", "delay", "out", "error", "message"),
    [
        (X, at_frame_17(2400.5), None, ValueError, "2400.5 at frame 17 exceeds max_delay=2400; cr"),
        (X, at_frame_17(-1e-9), None, ValueError, "at frame 17 is negative"),
        (X, at_frame_17(np.nan), None, ValueError, "nan at frame 17 is not finite"),
        (X, at_frame_17(np.inf), None, ValueError, "inf at frame 17 is not finite"),
        (X, at_frame_17(1e308), None, ValueError, "exceeds max_delay"),
        (X, -1, None, ValueError, "is negative"),
        (X, 10**400, None, TypeError, "real numbers"),
        (X[:0], np.nan, None, ValueError, "not finite"),
        (X, np.ones(1), None, ValueError, "one dimension is always per frame"),
        (X, np.ones(63), None, ValueError, r"shape \(63,\), for 64 frames"),
        (X, np.ones((64, 2)), None, ValueError, r"broadcasts to \(64, 1\)"),
        (X, np.ones((64, 1, 1)), None, ValueError, "shape"),
        (X, "3", None, TypeError, "real numbers"),
        (X, 1j, None, TypeError, "real numbers"),
        (X, None, None, TypeError, "real numbers"),
        (X.astype("float64"), 5, None, TypeError, "block is float64, but the stream is float32"),
        (X.astype(">f4"), 5, None, TypeError, "but the stream is float32"),
        (list(X), 5, None, TypeError, "block is a list"),
        (noise(64, 2), 5, None, ValueError, "channels=1"),
        (noise(2, 300), 5, None, ValueError, "transpose"),
        (np.zeros((), "float32"), 5, None, ValueError, "audio is"),
        (X, 5, noise(63), ValueError, "out has shape"),
        (X, 5, noise(64, 1), ValueError, "out has shape"),
        (X, 5, np.zeros(64), TypeError, "out must be a float32"),
        (X, 5, READ_ONLY, ValueError, "read-only"),
    ],
)
def test_bad_call_raises_and_changes_nothing(block, delay, out, error, message):
    line, untouched = fd.DelayLine(2400), fd.DelayLine(2400)
    line.process(X, 5.5)
    untouched.process(X, 5.5)
    with pytest.raises(error, match=message):
        line.process(block, delay, out=out)
    assert np.array_equal(line.read(3), untouched.read(3))
    assert np.array_equal(line.process(X, 70.5), untouched.process(X, 70.5))


@pytest.mark.parametrize(
    "arguments",
    [
        {"max_delay": -1},
        {"max_delay": np.nan},
        {"max_delay": 1e12},
        {"max_delay": 1e8, "channels": 256},
        {"max_delay": 10, "channels": 0},
        {"max_delay": 10, "dtype": "int16"},
        {"max_delay": 10, "dtype": "nonsense"},
        {"max_delay": 10, "max_block": 0},
    ],
)
def test_impossible_line_is_refused_at_once(arguments):
    with pytest.raises(ValueError, match=list(arguments)[-1]):
        fd.DelayLine(**arguments)


@pytest.mark.kernels
@pytest.mark.parametrize(
    "delay",
    [
        7.25,
        np.float32(7.25),
        np.array(7.25),
        [[7.25, 9.5]],
        np.linspace(3, 20, 600),
        np.linspace(3, 20, 600).astype("float32")[::-1],
        np.linspace(3, 20, 1200).reshape(600, 2),
        np.linspace(3, 20, 1200).reshape(2, 600).T,
        np.arange(600)[:, None] % 20,
    ],
)
def test_every_delay_shape_and_memory_layout_gives_the_same(delay):
    x = noise(600, 2)
    each = np.broadcast_to(np.reshape(delay, (-1, 1)) if np.ndim(delay) < 2 else delay, x.shape)
    wanted = np.stack(
        [fd.DelayLine(20).process(x[:, c].copy(), each[:, c] * 1.0) for c in (0, 1)], 1
    )
    layouts = x, np.asfortranarray(x), np.repeat(x, 2, 1)[:, ::2], x[::-1].copy()[::-1]
    for block in *layouts, np.broadcast_to(x, x.shape):
        assert np.array_equal(fd.DelayLine(20, channels=2).process(block, delay), wanted)
    for block in layouts:
        assert fd.DelayLine(20, channels=2).process(block, delay, out=block) is block
        assert np.array_equal(block, wanted)


def test_mono_comes_back_in_the_shape_it_went_in():
    line = fd.DelayLine(10)
    for block in X, X[:, None], X[:0]:
        assert line.process(block, 2).shape == line.read(2).shape == block.shape


def test_out_that_overlaps_the_block_is_right_too():
    memory = noise(1100)
    wanted = fd.DelayLine(10).process(memory[:1000], 2.5)
    assert np.array_equal(fd.DelayLine(10).process(memory[:1000], 2.5, out=memory[100:]), wanted)


def test_taps_reach_the_whole_delay_on_the_longest_block():
    x, line = noise(15_000), fd.DelayLine(3000, "sinc32", max_block=5000)
    for block in x.reshape(3, -1):
        line.write(block)
    for delay in 2999.5, 20.25:
        assert peak_db(line.read(delay) - held("sinc32", x, delay)[-5000:]) < -110


def test_taps_on_too_long_a_block_are_refused():
    line = fd.DelayLine(10, max_block=32)
    with pytest.raises(ValueError, match="max_block=32"):
        line.write(X)
    line.process(X, 2)
    with pytest.raises(ValueError, match="max_block=32"):
        line.read(2)


def test_it_warns_once_when_it_first_steps_down():
    line = fd.DelayLine(100, "sinc32")
    assert (line.full_quality_delay, line.max_delay) == (15, 100)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        line.process(X, 15.01)
        line.process(X, 3)  # a copy, so nothing is lost
        assert not caught
        line.process(X, 14.5)
        line.process(X, 0.5)
    assert [w.filename for w in caught] == [__file__]
    assert "14.5 is below full_quality_delay=15 of sinc32" in str(caught[0].message)


def test_processing_into_out_keeps_no_memory_and_makes_no_buffer():
    line, x, delays = fd.DelayLine(100), noise(50_000), np.linspace(5, 90, 50_000)
    line.process(x, delays, out=x)
    tracemalloc.start()
    line.process(x, delays, out=x)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2000


@pytest.mark.parametrize("duplicate", [copy.copy, copy.deepcopy])
def test_a_line_cannot_be_copied_by_mistake(duplicate):
    with pytest.raises(TypeError, match="cannot be copied"):
        duplicate(fd.DelayLine(10))


def test_a_read_only_array_of_the_other_byte_order_is_never_taken_for_native():
    line, x = fd.DelayLine(100), np.linspace(0, 1, 50, dtype="float32")
    delays = np.full(50, 3.0)
    for array in x, delays:
        array.flags.writeable = False
    wanted = line.process(x, delays)
    swapped, swapped_delays = (a.astype(a.dtype.newbyteorder()) for a in (x, delays))
    for array in swapped, swapped_delays:
        array.flags.writeable = False
    line.reset()
    with pytest.raises(TypeError, match="convert it"):
        line.process(swapped, delays)
    assert np.array_equal(line.process(x, swapped_delays), wanted)


def test_two_threads_on_one_line_take_turns():
    line, ramp = fd.DelayLine(100), np.arange(1, 20_001, dtype="float32")
    line.process(ramp, 0)
    delays = [3, 70] * 100
    with ThreadPoolExecutor(2) as pool:
        for delay, y in zip(delays, pool.map(line.process, [ramp] * 200, delays), strict=True):
            assert np.array_equal(y, np.roll(ramp, delay))
