import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import signal

from fdengine import design
from tests.design.truth import peak_gain


def test_lagrange_matches_the_reference():
    assert_allclose(design.lagrange(3, 1.5), np.array([-1, 9, 9, -1]) / 16, atol=1e-16)


@given(st.integers(1, 15), st.floats(-0.5, 0.5))
def test_lagrange_reproduces_polynomials_and_never_amplifies(order, offset):
    delay = order / 2 + offset
    taps = design.lagrange(order, delay)
    polynomial = np.polynomial.Chebyshev(np.ones(order + 1), domain=[0, order])
    assert taps @ polynomial(np.arange(order + 1)) == pytest.approx(polynomial(delay), abs=1e-12)
    assert peak_gain(taps) <= 1 + 1e-13


def test_lagrange_is_finite_at_its_limits():
    with pytest.warns(UserWarning, match="far from"):
        assert np.isfinite(design.lagrange(255, [-256, 511])).all()


def test_thiran_matches_the_reference():
    b, a = design.thiran(3, 2.4)
    assert_allclose(a, [1, 0.52941176, -0.04812834, 0.00415924], atol=1e-8)
    assert np.array_equal(b, a[::-1])


@pytest.mark.parametrize("order", [1, 2, 5, 8, 30])
def test_thiran_rows_follow_the_product_formula_and_are_stable(order):
    delays = order + np.array([-0.9, -0.5, 0.3, 0.99])
    for delay, b, a in zip(delays, *design.thiran(order, delays), strict=True):
        i = delay - order + np.arange(order + 1)
        expected = [(-1) ** k * math.comb(order, k) * np.prod(i / (i + k)) for k in range(len(a))]
        assert_allclose(a, expected, rtol=1e-12)
        assert np.abs(np.roots(a)).max() < 1
        assert signal.group_delay((b, a), [0.0])[1][0] == pytest.approx(delay)


def test_thiran_at_its_order_is_a_pure_delay():
    b, a = design.thiran(3, 3)
    assert (b.tolist(), a.tolist()) == ([0, 0, 0, 1], [1, 0, 0, 0])


@pytest.mark.parametrize("delay", [2, 1.5, -1, np.nan, np.inf, [3, 2]])
def test_unstable_thiran_is_refused_with_the_range(delay):
    with pytest.raises(ValueError, match=r"above 2.*2\.5 to 3\.5"):
        design.thiran(3, delay)


def test_long_thiran_delay_warns_until_rounding_makes_it_unstable():
    with pytest.warns(UserWarning, match="far from"):
        design.thiran(3, 10)
    with pytest.raises(ValueError, match="unstable in floating point"):
        design.thiran(40, 900)
