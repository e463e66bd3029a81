import subprocess
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import signal

from fdengine import design
from tests.design.truth import errors, peak_db, peak_gain


def test_taps_and_zeros_match_the_reference():
    taps = design.oetken(4, 1.3, band=0.5)
    assert_allclose(taps, [-0.09356915, 0.80218980, 0.34825131, -0.07517589], atol=1e-8)
    assert np.abs(errors(taps, 1.3, [0.18271, 0.45798])).max() < 3e-6


@pytest.mark.parametrize(
    ("taps", "delay", "band", "expected_db"),
    [(4, 1.3, 0.5, -34.75), (10, 4.3, 0.8, -34.67), (16, 7.25, 0.8, -54.33)],
)
def test_peak_error_matches_the_reference(taps, delay, band, expected_db):
    measured = peak_db(design.oetken(taps, delay, band=band), delay, band)
    assert measured == pytest.approx(expected_db, abs=0.015)


@pytest.mark.parametrize(("taps", "band"), [(8, 0.39), (32, 5 / 6), (16, 0.99), (64, 0.93)])
def test_half_sample_filter_is_the_remez_filter(taps, band):
    expected = signal.remez(taps, [0, band / 2], [1], grid_density=256)
    assert_allclose(design.oetken(taps, (taps - 1) / 2, band=band), expected, atol=2e-5)


@pytest.mark.parametrize("taps", [2, 8, 30, 64, 126, 128])
def test_ripples_are_equal_at_every_length(taps):
    band, delay = 1 - 9 / (taps + 8), (taps - 1) / 2
    frequencies = band * np.sin(np.linspace(0, np.pi / 2, 8000))
    error = np.abs(errors(design.oetken(taps, delay, band=band), delay, frequencies))
    peaks = error[signal.find_peaks(np.pad(error, 1), prominence=error.max() / 2)[0] - 1]
    assert len(peaks) == taps // 2 + 1
    assert peaks.min() > 0.999 * peaks.max()


@pytest.mark.parametrize(("taps", "band"), [(64, 0.5), (128, 0.3), (32, 0.01), (16, 1e-300)])
def test_optimum_below_rounding_noise_is_accurate_passive_and_smooth(taps, band):
    fractions = np.linspace(0, 1, 65)
    filters = design.oetken(taps, taps / 2 - 1 + fractions, band=band)
    assert peak_db(filters[20], taps / 2 - 1 + fractions[20], band) < -250
    assert peak_gain(filters) < 1 + 1e-12
    _, (residuals, *_) = np.polynomial.chebyshev.chebfit(2 * fractions - 1, filters, 16, full=True)
    assert np.sqrt(residuals.max()) < 1e-12


@pytest.mark.filterwarnings("ignore:delay=")
@pytest.mark.parametrize("delay", [-1.5, 0.01, 2.99, 3.5])
def test_zeros_hold_off_centre_and_beyond_the_taps(delay):
    taps = design.oetken(4, delay, band=0.5)
    assert np.abs(errors(taps, delay, [0.18271, 0.45798])).max() < 1e-3


def test_odd_length_is_refused():
    with pytest.raises(ValueError, match=r"taps=5 is odd.*4 or 6"):
        design.oetken(5, 2.2, band=0.5)


def test_the_engines_designs_load_numpy_only():
    code = (
        "import sys; from fdengine import design, analysis, plot;"
        "design.oetken(8, 3.3, band=0.5); design.lagrange(3, 1.3); design.thiran(3, 3.3);"
        "assert not {'scipy', 'numba', 'matplotlib'} & set(sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
