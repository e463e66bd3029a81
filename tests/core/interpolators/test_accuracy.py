"""Error against the exact signal under a chorus-like sweep, in float32 at 48 kHz."""

import numpy as np
import pytest

import fdengine as fd
from tests.reference import decibels

N = np.arange(1 << 16)
SWEEP = 480 + 240 * np.sin(2 * np.pi * 0.7 * N / 48000)


def error_db(name, hz):
    w = 2 * np.pi * hz / 48000
    y = fd.DelayLine(1024, name).process(np.sin(w * N).astype("float32"), SWEEP)
    return decibels(np.sqrt(2 * np.mean((y - np.sin(w * (N - SWEEP)))[1024:] ** 2)))


@pytest.mark.parametrize(
    ("name", "tones_hz", "limit_db"),
    [
        ("lagrange3", [1000], -105),
        ("lagrange3", [5000], -50),
        ("thiran3", [1000], -100),
        ("thiran3", [5000], -75),
        # The error ripples, and a single tone can fall into a null.
        ("sinc32", np.linspace(20, 20000, 150), -85),
        ("oversampled32", np.linspace(20, 20000, 150), -85),
        ("oversampled40", np.linspace(20, 20400, 100), -93),
        ("oversampled64", np.linspace(20, 0.89 * 24000, 100), -108),
        ("sinc64", np.linspace(20, 0.89 * 24000, 150), -100),
        (fd.Sinc(80, band=0.91), np.linspace(20, 0.91 * 24000, 100), -105),
    ],
)
def test_error_is_within_its_limit(name, tones_hz, limit_db):
    assert max(error_db(name, hz) for hz in tones_hz) <= limit_db
