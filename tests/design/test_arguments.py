"""What every FIR design promises alike."""

from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_allclose

from fdengine import design

NOISE = np.random.default_rng(0).standard_normal(500)
WITH_BAND = {
    "spline_sinc": design.spline_sinc,
    "least_squares": design.least_squares,
    "stochastic": partial(design.stochastic, signal=NOISE),
    "minimax": design.minimax,
    "oetken": design.oetken,
}
METHODS = {
    "lagrange": lambda taps, delay: design.lagrange(taps - 1, delay),
    "truncated_sinc": design.truncated_sinc,
    "windowed_sinc": partial(design.windowed_sinc, window=("chebwin", 60)),
    **{name: partial(method, band=0.7) for name, method in WITH_BAND.items()},
}
every_method = pytest.mark.parametrize("method", METHODS.values(), ids=METHODS)
pytestmark = pytest.mark.filterwarnings("error")


@every_method
def test_array_of_delays_gives_one_row_each(method):
    delays = [3.1, 3.5, 3.9]
    assert_allclose(method(8, delays), [method(8, delay) for delay in delays], atol=1e-7)
    assert method(8, 3.3).shape == (8,)
    assert method(8, [3.3]).shape == (1, 8)
    assert method(8, []).shape == (0, 8)


@every_method
def test_whole_delay_is_an_exact_impulse(method):
    assert np.array_equal(method(8, [3, 4]), np.eye(8)[3:5])
    assert_allclose(method(8, 3 + 1e-12), np.eye(8)[3], atol=1e-10)


@every_method
def test_mirrored_delay_reverses_the_taps(method):
    assert_allclose(method(8, 3.2), method(8, 3.8)[::-1], atol=1e-7)


@every_method
def test_delay_far_from_the_centre_warns_the_caller(method):
    with pytest.warns(UserWarning, match=r"delay=0\.3 is far.*7 to 8") as caught:
        method(16, 0.3)
    assert [warning.filename for warning in caught] == [__file__]


@every_method
@pytest.mark.parametrize(
    ("taps", "delay", "message"),
    [
        (1_000_000, 3.3, r"a number from \d to \d+"),
        (1, 0.3, "out of range"),
        (8.5, 3.3, "whole number"),
        (8, np.nan, "delay=nan.*-8 to 15"),
        (8, [3.3, np.inf], "delay=inf"),
        (8, 100.3, "placement"),
        (8, [[3.3]], "flat list"),
        (8, "3.3", "real numbers"),
        (8, 3j, "real numbers"),
    ],
)
def test_bad_length_or_delay_is_refused(method, taps, delay, message):
    with pytest.raises((ValueError, TypeError), match=message):
        method(taps, delay)


@pytest.mark.parametrize("method", WITH_BAND.values(), ids=WITH_BAND)
def test_band_runs_from_above_zero_to_one(method):
    for band in 0, -0.5, 1.01, 20000, np.nan:
        with pytest.raises(ValueError, match=r"band=.*\(0, 1\]"):
            method(8, 3.3, band=band)
    for band in 1e-320, 1:
        assert method(8, 3.3, band=band).sum() == pytest.approx(1, abs=0.9)
