import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import signal

from fdengine import design
from tests.design.truth import errors, peak_db, peak_gain


def test_taps_match_the_reference():
    expected = [-0.08689228, 0.79924814, 0.34473791, -0.06789471]
    assert_allclose(design.least_squares(4, 1.3, band=0.5), expected, atol=1e-8)


@pytest.mark.parametrize(
    ("taps", "delay", "band", "expected_db"),
    [(4, 1.3, 0.5, -29.71), (10, 4.3, 0.8, -26.92), (16, 7.25, 0.8, -44.60)],
)
def test_peak_error_matches_the_reference(taps, delay, band, expected_db):
    measured = peak_db(design.least_squares(taps, delay, band=band), delay, band)
    assert measured == pytest.approx(expected_db, abs=0.01)


def test_full_band_gives_the_truncated_sinc():
    assert_allclose(
        design.least_squares(101, 50.3, band=1), np.sinc(np.arange(101) - 50.3), atol=1e-12
    )


@pytest.mark.parametrize(("taps", "band"), [(64, 0.5), (33, 0.05), (128, 0.2), (16, 1e-300)])
def test_narrow_band_is_accurate_and_passive(taps, band):
    delay = (taps - 1) / 2 + 0.2
    result = design.least_squares(taps, delay, band=band)
    assert peak_db(result, delay, band) < -220
    assert peak_gain(result) < 1.001


def test_weight_function_solves_the_normal_equations():
    def integral(lag):  # of exp(-3 f) cos(pi f lag), from 0 to 0.8
        rate = -3 + 1j * np.pi * lag
        return ((np.exp(0.8 * rate) - 1) / rate).real

    n = np.arange(6)
    expected = np.linalg.solve(integral(n[:, None] - n), integral(n - 2.3))
    result = design.least_squares(6, 2.3, band=0.8, weight=lambda f: np.exp(-3 * f))
    assert_allclose(result, expected, atol=1e-10)


def test_a_mask_as_weight_narrows_the_band():
    masked = design.least_squares(4, 1.3, band=1, weight=lambda f: f < 0.5)
    assert_allclose(masked, design.least_squares(4, 1.3, band=0.5), atol=1e-5)


def test_as_many_equations_as_taps_are_met_exactly_on_an_uneven_grid():
    grid = [0.7, 0.05, 0.2]
    assert np.abs(errors(design.least_squares(6, 2.3, frequencies=grid), 2.3, grid)).max() < 1e-13


def test_weights_on_a_grid_count_as_repeated_frequencies():
    weighted = design.least_squares(3, 1.3, frequencies=[0.1, 0.4, 0.6], weight=[3, 1, 1])
    repeated = design.least_squares(3, 1.3, frequencies=[0.1, 0.1, 0.1, 0.4, 0.6])
    assert_allclose(weighted, repeated, atol=1e-13)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "needs band="),
        ({"band": 0.5, "weight": [1, 2]}, "function of frequency"),
        ({"band": 0.5, "weight": lambda f: -f}, "never negative"),
        ({"band": 0.5, "weight": lambda f: 0}, "above 0 somewhere"),
        ({"band": 0.5, "weight": lambda f: f * np.nan}, "finite"),
        ({"frequencies": [0.1, 0.2], "weight": [1, 2, 3]}, "each of the 2"),
        ({"frequencies": []}, "0 values"),
        ({"frequencies": [440]}, "from 0 to 1"),
        ({"frequencies": [0.7], "band": 0.5}, "above band"),
    ],
)
def test_bad_weights_and_grids_are_refused(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        design.least_squares(4, 1.3, **options)


@pytest.fixture
def noise():
    return np.random.default_rng(3).standard_normal(60_000)


def test_stochastic_design_of_white_noise_is_the_truncated_sinc(noise):
    assert_allclose(design.stochastic(8, 3.3, noise), np.sinc(np.arange(8) - 3.3), atol=0.01)


def test_stochastic_design_reaches_the_least_error_on_its_signal(noise):
    sound = signal.lfilter(*signal.butter(4, 0.2), noise)
    sound *= signal.windows.tukey(len(sound), 0.02)
    spectrum = np.fft.rfft(sound)
    ideal = np.fft.irfft(spectrum * np.exp(-3.3j * np.linspace(0, np.pi, len(spectrum))))
    past = np.column_stack([np.roll(sound, n) for n in range(8)])
    least = np.linalg.lstsq(past, ideal)[1][0]
    assert np.sum((past @ design.stochastic(8, 3.3, sound) - ideal) ** 2) < 1.02 * least
    assert np.sum((past @ design.least_squares(8, 3.3, band=0.8) - ideal) ** 2) > 100 * least


@pytest.mark.parametrize("level", [1e-200, 1, 1e200])
def test_stochastic_design_serves_every_channel_at_any_level(level):
    tones = level * np.sin(np.pi * np.outer(np.arange(9000), [0.1, 0.7]))
    assert np.abs(errors(design.stochastic(8, 3.3, tones), 3.3, [0.1, 0.7])).max() < 1e-5


@pytest.mark.parametrize(
    ("sound", "message"),
    [(np.zeros(99), "silent"), ([1, np.nan] * 9, "NaN"), ([1.0], "1 frames"), ([], "0 frames")],
)
def test_signal_without_a_spectrum_is_refused(sound, message):
    with pytest.raises(ValueError, match=message):
        design.stochastic(8, 3.3, sound)
