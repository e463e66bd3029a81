import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import signal

from fdengine import analysis, design

FREQUENCIES = np.linspace(0.001, 0.99, 500)


@pytest.mark.parametrize(
    "filter",
    [design.minimax(16, 7.25, band=0.8), design.thiran(4, 3.6), design.thiran(3, 2.001)],
    ids=["fir", "allpass", "nearly unstable"],
)
def test_curves_are_scipys(filter):
    b, a = filter if isinstance(filter, tuple) else (filter, 1)
    radians, response = signal.freqz(b, a, np.pi * FREQUENCIES)
    assert_allclose(analysis.magnitude(filter, FREQUENCIES), np.abs(response))
    expected = -np.unwrap(np.angle(response)) / radians
    assert_allclose(analysis.phase_delay(filter, FREQUENCIES), expected)
    assert_allclose(
        analysis.group_delay(filter, FREQUENCIES), signal.group_delay((b, a), radians)[1]
    )
    expected = response - np.exp(-3.6j * radians)
    assert_allclose(analysis.complex_error(filter, 3.6, FREQUENCIES), expected, atol=1e-13)


def test_phase_delay_needs_no_dense_or_ordered_frequencies():
    taps = design.oetken(128, 63.3, band=0.9)
    assert_allclose(analysis.phase_delay(taps, [0.85, 0, 1e-300, 0.4]), 63.3, atol=1e-6)
    assert analysis.phase_delay(taps, 0.85) == pytest.approx(63.3)
    assert analysis.phase_delay(-taps, 0.85) == pytest.approx(63.3)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("curve", [analysis.phase_delay, analysis.group_delay])
def test_delay_is_undefined_at_a_null(curve):
    assert_allclose(curve((0.5, 0.5), [0, 0.5, 1]), [0.5, 0.5, np.nan])
    assert np.isnan(curve([0, 0], [0, 0.5])).all()


def test_rows_of_filters_give_rows_of_results():
    delays = np.array([2.6, 3.0, 3.4])
    assert_allclose(analysis.phase_delay(design.thiran(3, delays), 0), delays)
    errors = analysis.complex_error(design.lagrange(6, delays), delays, [0, 0.01])
    assert errors.shape == (3, 2)
    assert np.abs(errors).max() < 1e-12


@pytest.mark.parametrize(
    ("filter", "delay", "frequencies", "message"),
    [
        ([], 0, 0, "1 to 4096 coefficients"),
        (np.ones(10**6), 0, 0, "1 to 4096 coefficients"),
        ([1, np.nan], 0, 0, "NaN"),
        ([1j], 0, 0, "real numbers"),
        (([1, 1], [0, 1]), 0, 0, r"a\[0\] is 0"),
        (([1, 1], [1, 2]), 0, 0, "unstable"),
        ((np.ones((2, 2)), np.ones((3, 2))), 0, 0, "as many rows"),
        ([1], np.nan, 0, "delay=nan"),
        ([1], [0, 1], 0, "each row"),
        ([1], 0, 440, "from 0 to 1"),
    ],
)
def test_bad_arguments_are_refused(filter, delay, frequencies, message):
    with pytest.raises((ValueError, TypeError), match=message):
        analysis.complex_error(filter, delay, frequencies)
