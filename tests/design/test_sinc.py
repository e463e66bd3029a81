import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import signal, special

from fdengine import design
from tests.design.truth import errors, peak_db

WINDOWS = [
    *("barthann", "bartlett", "blackman", "blackmanharris", "bohman", "boxcar", "cosine"),
    *("flattop", "hamming", "hann", "lanczos", "nuttall", "parzen", "taylor"),
    *("triang", "tukey", 8.0, ("kaiser", 8), ("chebwin", 70), ("dpss", 3), ("gaussian", 4)),
    *(("general_gaussian", 1.5, 6), ("general_hamming", 0.6), ("general_cosine", [0.5, 0.5])),
    *(("exponential", None, 5), ("taylor", 4, 50), ("tukey", 0.3)),
]


def robertson(taps, delay, sidelobes_db=70, **options):
    window = ("chebwin", sidelobes_db)
    return design.windowed_sinc(taps, delay, window=window, shift_window=False, **options)


def group_delay(taps, cycles_per_sample):
    return signal.group_delay((taps, 1), np.atleast_1d(cycles_per_sample).astype(float), fs=1)[1]


def test_truncated_sinc_matches_the_reference():
    expected = [-0.19809085, 0.85839369, 0.36788301, -0.15148124]
    assert_allclose(design.truncated_sinc(4, 1.3), expected, atol=1e-8)


def test_centred_low_passes_are_scipys():
    expected = signal.firwin(12, 0.4, window="boxcar", scale=False)
    assert_allclose(design.truncated_sinc(12, 5.5, cutoff=0.4), expected, atol=1e-15)
    result = design.windowed_sinc(12, 5.5, window=("kaiser", 5), cutoff=0.4, unit_gain=True)
    assert_allclose(result, signal.firwin(12, 0.4, window=("kaiser", 5)), atol=1e-14)


def test_first_order_spline_falls_in_a_straight_line():
    taps = design.spline_sinc(801, 400.3, band=0.4, cutoff=0.6, spline_order=1)
    frequencies = np.linspace(0, 1, 21)
    expected = np.interp(frequencies, [0.4, 0.8], [1, 0]) * np.exp(-400.3j * np.pi * frequencies)
    assert_allclose(signal.freqz(taps, worN=np.pi * frequencies)[1], expected, atol=1e-3)


def test_spline_removes_the_ripple_of_truncation():
    assert peak_db(design.truncated_sinc(64, 31.3), 31.3, 0.7) > -40
    assert peak_db(design.spline_sinc(64, 31.3, band=0.7, spline_order=4), 31.3, 0.7) < -90
    with pytest.raises(ValueError, match="above the cutoff"):
        design.spline_sinc(16, 7.3, band=0.7, cutoff=0.5)


def test_robertsons_filters_match_the_reference():
    assert_allclose(group_delay(robertson(19, 9.3), np.linspace(0, 0.35, 50)), 9.3, atol=0.005)
    assert_allclose(group_delay(robertson(19, 9.3), 0.38), 9.254, atol=0.001)
    assert_allclose(group_delay(robertson(31, 15.3), np.linspace(0, 0.41, 50)), 15.3, atol=0.005)


def test_robertsons_low_pass_matches_the_reference():
    taps = robertson(25, 12.4, 60, cutoff=26 / 50)
    assert_allclose(group_delay(taps, 0), 12.398, atol=0.001)
    gain = np.abs(signal.freqz(taps, worN=[26.0], fs=100)[1])
    assert_allclose(20 * np.log10(gain), -6.03, atol=0.01)


@pytest.mark.parametrize(("taps", "delay"), [(8, 3.3), (19, 9.3), (64, 31.9)])
@pytest.mark.parametrize(
    ("window", "formula"),
    [
        ("hann", lambda x, half: np.cos(np.pi * x / half / 2) ** 2),
        ("exponential", lambda x, half: np.exp(-np.abs(x))),
        (("gaussian", 2), lambda x, half: np.exp(-(x**2) / 8)),
        (
            ("kaiser", 9),
            lambda x, half: special.i0(9 * np.sqrt(1 - (x / half) ** 2)) / special.i0(9),
        ),
    ],
)
def test_moved_window_follows_its_formula(taps, delay, window, formula):
    offsets, half = np.arange(taps) - delay, (taps - 1) / 2
    expected = np.sinc(offsets) * formula(np.clip(offsets, -half, half), half)
    assert_allclose(design.windowed_sinc(taps, delay, window=window), expected, atol=1e-12)


@pytest.mark.parametrize("taps", [20, 21])
@pytest.mark.parametrize("window", WINDOWS, ids=str)
def test_every_window_is_scipys_at_the_centre_and_delays_off_it(window, taps):
    centre = (taps - 1) / 2
    centred, moved = design.windowed_sinc(
        taps, [centre, centre + 0.3], window=window, cutoff=0.9, unit_gain=True
    )
    expected = np.sinc(0.9 * (np.arange(taps) - centre)) * signal.get_window(window, taps, False)
    assert_allclose(centred, expected / expected.sum(), atol=1e-12)
    assert moved.sum() == pytest.approx(1)
    assert np.abs(errors(moved, centre + 0.3, [0.1, 0.3])).max() < 0.08


@pytest.mark.parametrize(("taps", "delay"), [(31, 15.3), (32, 15.3), (32, 15.9)])
def test_moved_chebyshev_window_keeps_its_sidelobe_level(taps, delay):
    assert peak_db(design.windowed_sinc(taps, delay, window=("chebwin", 70)), delay, 0.7) < -70


@pytest.mark.parametrize(
    "window", ["nope", "kaiser", ("kaiser", np.nan), ("kaiser", "x"), ("hann", 1, 2), (), None]
)
def test_bad_window_is_refused_with_examples(window):
    with pytest.raises(ValueError, match=r"window=.*\('kaiser', 8\)"):
        design.windowed_sinc(8, 3.3, window=window)


def test_filter_with_nothing_left_is_refused():
    with pytest.raises(ValueError, match="zero at all 2 taps"):
        design.windowed_sinc(2, 0.5, window="hann")
    with pytest.raises(ValueError, match="no gain at 0 Hz"):
        design.windowed_sinc(3, 0, window="hann", shift_window=False, unit_gain=True)
