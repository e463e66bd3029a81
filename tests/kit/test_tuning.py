import re

import numba
import numpy as np
import pytest
from scipy import signal

from fdengine import kit
from tests.waveguide.partials import cents, measure_partial

RATE = 48000
FILTERS = {
    "none": ([1], [1]),
    "average": ([0.5, 0.5], [1]),
    "one pole": ([0.8], [1, -0.2]),
    "inverting": ([-0.9], [1, -0.1]),
    "offset blocker": signal.butter(1, 5, "highpass", fs=RATE),
    "steep high-pass": signal.butter(2, 5, "highpass", fs=RATE),
    "steep low-pass": signal.butter(4, 9000, fs=RATE),
    "late": ([0] * 12 + [0.99], [1]),
}


@numba.njit
def ring(line, delay, b, a, frames):
    read, filtered = np.zeros(frames), np.zeros(frames)
    for n in range(frames):
        read[n] = kit.read(line, delay)
        for k in range(min(len(b), n + 1)):
            filtered[n] += b[k] * read[n - k] - (a[k] * filtered[n - k] if k else 0)
        kit.write(line, filtered[n] + (n == 0))
    return read


def heard(tuning, hz, b=(1,), a=(1,), interpolator="lagrange3"):
    b, a = (np.pad(np.array(row, float), (0, 16 - len(row))) for row in (b, a))
    line = kit.Line(tuning.delay, interpolator=interpolator)
    return measure_partial(
        ring(line, tuning.delay, tuning.gain * b, a, int(46 * RATE / hz)), RATE, hz
    )


@pytest.mark.parametrize("name", FILTERS)
@pytest.mark.parametrize("interpolator", ["lagrange3", "thiran2", "sinc16"])
@pytest.mark.parametrize("decay_s", [None, 0.15])
def test_a_loop_with_its_own_filter_is_in_tune(name, interpolator, decay_s):
    b, a = FILTERS[name]
    if name == "none" and interpolator == "sinc16" and decay_s is None:
        b = [0.999]  # a sinc's ripple exceeds 1
    for hz in 220, 1234.5:
        tuning = kit.tune(hz, RATE, decay_s=decay_s, b=b, a=a, interpolator=interpolator)
        partial = heard(tuning, hz, b, a, interpolator)
        assert abs(cents(partial.hz, hz)) < 1e-3
        assert 1 / partial.decay_s == pytest.approx(1 / tuning.decay_s, rel=1e-4, abs=1e-5)
        assert tuning.decay_s == pytest.approx(decay_s) if decay_s else tuning.gain == 1


def test_the_loop_is_one_period_long_or_half_if_it_inverts():
    assert kit.tune(480, RATE).delay == pytest.approx(100)
    assert kit.tune(480, RATE, b=[0.5, 0.5]).delay == pytest.approx(99.5, abs=1e-3)
    assert kit.tune(480, RATE, b=-1).delay == pytest.approx(50)
    b, a = FILTERS["steep high-pass"]
    assert kit.tune(480, RATE, b=b, a=a).delay == pytest.approx(100.2, abs=0.1)


def test_a_decay_that_needs_gain_is_shortened_with_a_warning():
    with pytest.warns(UserWarning, match="needs a loop gain above 1"):
        tuning = kit.tune("A6", RATE, decay_s=10, b=[0.5, 0.5])
    partial = heard(tuning, 1760, [0.5, 0.5])
    assert tuning.gain == pytest.approx(1)
    assert partial[:2] == pytest.approx((1760, tuning.decay_s), rel=1e-7)


def test_a_pitch_out_of_thirans_reach_is_reported_truly():
    with pytest.warns(UserWarning, match="half a sample") as caught:
        tuning = kit.tune(RATE / 10.49, RATE, decay_s=1, interpolator="thiran1")
    missed = cents(heard(tuning, RATE / 10.49, interpolator="thiran1").hz, RATE / 10.49)
    reported = re.search(r"off by ([\d.]+)", str(caught[0].message))[1]
    assert float(reported) == pytest.approx(abs(missed), rel=0.05)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"a": [1, -1]}, "unstable"),
        ({"b": 0}, "not all of them 0"),
        ({"b": 1.1}, "amplifies"),
        ({"b": 5e-324}, "passes nothing"),
        ({"a": 1e-200}, "overflows"),
        ({"b": 1e-9}, "does not ring"),
        ({"b": [0] * 200 + [1]}, "leaves a delay"),
        ({"decay_s": 0}, "decay_s=0"),
    ],
)
def test_an_impossible_loop_is_explained(options, words):
    with pytest.raises(ValueError, match=words):
        kit.tune("A4", RATE, **options)
