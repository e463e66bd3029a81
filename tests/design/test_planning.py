import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from fdengine import design
from tests.design.truth import peak_db


@pytest.mark.parametrize(
    ("taps", "delay", "expected"),
    [
        (4, 10.25, (9, 1.25, True)),
        (4, 1, (0, 1, True)),
        (4, 0.75, (-1, 1.75, False)),
        (5, 10.25, (8, 2.25, True)),
        (5, 10.5, (9, 1.5, True)),
        (5, -0.25, (-2, 1.75, False)),
    ],
)
def test_placement_follows_the_thesis(taps, delay, expected):
    place = design.placement(taps, delay)
    assert place == expected
    assert tuple(map(type, place)) == (int, float, bool)


@given(st.integers(2, 64), st.lists(st.floats(-1e9, 1e9), min_size=1, max_size=4))
def test_placement_is_centred_and_adds_up(taps, delays):
    first_tap, local_delay, causal = design.placement(taps, delays)
    assert first_tap + local_delay == pytest.approx(delays, abs=1e-13)
    assert np.abs(local_delay - (taps - 1) / 2).max() <= 0.5
    assert np.array_equal(causal, first_tap >= 0)


@pytest.mark.parametrize("delay", [np.nan, np.inf, 1e30])
def test_placement_refuses_a_delay_without_a_fraction(delay):
    with pytest.raises(ValueError, match="out of range"):
        design.placement(4, delay)


def worst_db(taps, band):
    delays = (taps - 1) / 2 + np.array([-0.4999, -0.4, -0.25, 0.01, 0.15, 0.35, 0.49])
    filters = design.minimax(taps, delays, band=band)
    return max(peak_db(row, delay, band) for row, delay in zip(filters, delays, strict=True))


@pytest.mark.parametrize(
    ("error_db", "band", "expected"), [(-80, 0.8, 26), (-83, 5 / 6, 32), (-24, 0.4, 3)]
)
def test_shortest_meets_the_limit_and_one_tap_fewer_does_not(error_db, band, expected):
    assert design.shortest(error_db=error_db, band=band) == expected
    assert worst_db(expected, band) <= error_db < worst_db(expected - 1, band)


@pytest.mark.parametrize(
    ("error_db", "band", "message"),
    [(-60, 1, "at Nyquist"), (60, 0.5, "-200 to 0"), (-150, 0.999, "more than 1024 taps")],
)
def test_impossible_specification_is_refused(error_db, band, message):
    with pytest.raises(ValueError, match=message):
        design.shortest(error_db=error_db, band=band)
