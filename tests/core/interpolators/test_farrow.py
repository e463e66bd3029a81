import pickle

import numpy as np
import pytest
from scipy.signal import lfilter

import fdengine as fd
from fdengine.core.interpolators import as_interpolator
from tests.reference import decibels, lagrange_taps, noise, peak_db

DESIGNS = {
    "minimax": (16, lambda d: fd.design.minimax(16, d, band=0.8)),
    "odd length": (9, lambda d: fd.design.least_squares(9, d, band=0.6)),
    "low-pass": (16, lambda d: fd.design.windowed_sinc(16, d, window=("kaiser", 6), cutoff=0.5)),
}


@pytest.mark.parametrize("kind", DESIGNS)
def test_fit_runs_the_design_at_rest_and_moving(kind):
    taps, design = DESIGNS[kind]
    fitted, x = fd.Farrow.fit(design, taps=taps), noise(300)
    for local in taps / 2 - 1 + np.array([0, 0.13, 0.5, 0.97]):
        wanted = lfilter(np.r_[np.zeros(20), design(local)], 1, x)
        at_rest = fd.DelayLine(64, fitted).process(x, 20 + local)
        moving = fd.DelayLine(64, fitted).process(x, np.r_[40, np.full(299, 20 + local)])
        assert peak_db(at_rest - wanted) < max(fitted.fit_error_db + 12, -110)
        assert np.array_equal(moving[1:], at_rest[1:])


def test_whole_delay_is_exact_unless_the_design_is_a_low_pass():
    x = noise(300)
    for kind, (taps, design) in DESIGNS.items():
        y = fd.delay(x, 3, fd.Farrow.fit(design, taps=taps))
        assert np.array_equal(y[3:], x[:-3]) == (kind != "low-pass")


def test_one_segment_recovers_the_classic_lagrange_matrix():
    fitted = fd.Farrow.fit(lambda d: lagrange_taps(3, d), taps=4, segments=1)
    sixths = [[0, 6, 0, 0], [-2, -3, 6, -1], [3, -6, 3, 0], [-1, 3, -3, 1]]
    np.testing.assert_allclose(fitted.matrices, np.array([sixths]) / 6, atol=1e-12)
    assert fitted.fit_error_db < -250
    assert not fitted.matrices.flags.writeable


def test_reported_error_is_the_true_one():
    def design(delay):
        return fd.design.oetken(16, delay, band=0.8)

    fitted = fd.Farrow.fit(design, taps=16, degree=2, segments=4)
    worst = 0
    for delay in np.arange(7, 8, 0.005):
        segment, place = divmod((delay - 7) * 4, 1)
        taps = np.polyval(fitted.matrices[int(segment), ::-1], place)
        worst = max(worst, np.abs(np.fft.rfft(taps - design(delay), 1024)).max())
    assert fitted.fit_error_db == pytest.approx(decibels(worst), abs=0.5)


def test_peak_gain_shows_what_is_unsafe_in_a_loop():
    assert fd.Sinc(32).peak_gain == pytest.approx(1.0001, abs=1e-4)
    assert fd.Sinc(8, band=0.84).peak_gain > 1.05
    assert fd.Lagrange(5).peak_gain == fd.Thiran(3).peak_gain == 1


def test_interpolators_pickle():
    x, fitted = noise(100), fd.Farrow.fit(DESIGNS["odd length"][1], taps=9)
    for original in fitted, fd.Sinc(32, band=0.5), fd.Thiran(3), fd.Lagrange(3):
        copy = pickle.loads(pickle.dumps(original))
        assert np.array_equal(fd.delay(x, 0.3, copy), fd.delay(x, 0.3, original))


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: fd.Farrow.fit(lambda d: [1, 2, 3], taps=4), r"shape \(3,\).*taps=4"),
        (lambda: fd.Farrow.fit(lambda d: [np.nan, 0], taps=2), "NaN"),
        (lambda: fd.Farrow.fit(np.ones(4), taps=4), "must be a function"),
        (lambda: fd.Farrow.fit(print, taps=10**6), "2 to 256"),
        (lambda: fd.Farrow(np.ones((4, 4))), "Farrow.fit"),
        (lambda: fd.Sinc(30), "multiple of 8, such as 32"),
        (lambda: fd.Sinc(32, band=1), "between 0 and 1"),
        (lambda: fd.Lagrange(16), "1 to 15"),
        (lambda: fd.Thiran(2.5), "whole number from 1 to 8"),
        (lambda: as_interpolator("lagrang3"), "did you mean 'lagrange3'"),
        (lambda: as_interpolator("sinc256"), "8 to 128"),
        (lambda: as_interpolator(3), "must be a name"),
    ],
)
def test_bad_interpolator_is_refused_with_the_cause(make, message):
    with pytest.raises((ValueError, TypeError), match=message):
        make()
