"""Designs with the least squared error over a band (Välimäki, sections 3.2.4 and 3.2.6)."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from fdengine import checks
from fdengine.checks import Floats
from fdengine.design import arguments, grids
from fdengine.design.fitting import Fit

SEGMENT_FRAMES = 4096  # of the spectrum estimate: 12 Hz a bin at 48 kHz
SEGMENT_WINDOW = ("kaiser", 16.0)  # leaks less than -120 dB, so quiet bands stay quiet
CHUNK_FRAMES = 1 << 18  # bounds the memory that a long signal needs
MAX_FREQUENCIES = 100_000


def least_squares(
    taps: int,
    delay: ArrayLike,
    *,
    band: float | None = None,
    weight: arguments.Weight | ArrayLike | None = None,
    frequencies: ArrayLike | None = None,
) -> Floats:
    """The filter with the least squared error over a band, or over a grid of frequencies.

    Where many filters fit equally well, as on a narrow band, it gives one whose gain stays near or
    below 1 at the other frequencies.

    Args:
        taps: From 2 to 1024.
        delay: In samples from the first tap. An array of delays gives one row each.
        band: The error is integrated from 0 to this fraction of Nyquist.
        weight: What the squared error is multiplied by: a function of an array of frequencies,
            or one number for each of `frequencies`.
        frequencies: Sum the error over these fractions of Nyquist instead. They need not be
            evenly spaced, and `band` may then be left out.

    Example:
        >>> least_squares(4, 1.3, band=0.5).round(4)
        array([-0.0869,  0.7992,  0.3447, -0.0679])
    """
    taps = arguments.tap_count(taps)
    if band is None and frequencies is None:
        raise TypeError("least_squares needs band=, a fraction of Nyquist, or frequencies=")
    band = 1.0 if band is None else arguments.fraction_of_nyquist("band", band)
    if frequencies is not None:
        grid = _checked_grid(frequencies, band)
        weights = np.ones_like(grid)
    elif weight is None or callable(weight):
        grid, weights = grids.integration_grid(band, grids.point_count(2 * taps + 32, weight))
    else:
        raise TypeError("weight must be a function of frequency, unless frequencies= is given")
    weights = weights * arguments.weights(weight, grid)
    delays = arguments.fir_delays(delay, taps)
    return Fit(taps, grid, weights).solve(delays)


def stochastic(taps: int, delay: ArrayLike, signal: ArrayLike, *, band: float = 1.0) -> Floats:
    """The filter with the least mean squared error on signals like `signal`.

    This is `least_squares`, weighted by the signal's average power spectrum. Where the signal has
    no energy the filter may be far from a delay, and may amplify.

    Args:
        taps: From 2 to 1024.
        delay: In samples from the first tap. An array of delays gives one row each.
        signal: `(frames,)` or `(frames, channels)`. The channels' spectra are added.
        band: Whatever the signal holds above this fraction of Nyquist is ignored.

    Example:
        >>> tone = np.sin(0.5 * np.arange(10_000))
        >>> stochastic(2, 0.5, tone).round(3)
        array([0.516, 0.516])
    """
    taps = arguments.tap_count(taps)
    band = arguments.fraction_of_nyquist("band", band)
    samples = checks.columns(checks.audio("signal", signal))
    if len(samples) < taps:
        raise ValueError(
            f"signal has {len(samples)} frames; give at least {taps}, as (frames,) or "
            "(frames, channels)"
        )
    delays = arguments.fir_delays(delay, taps)
    grid, power = _power_spectrum(samples)
    return Fit(taps, grid[grid <= band], power[grid <= band]).solve(delays)


def _checked_grid(frequencies: ArrayLike, band: float) -> Floats:
    grid = np.atleast_1d(arguments.frequency_array(frequencies))
    if not 1 <= grid.size <= MAX_FREQUENCIES:
        raise ValueError(f"frequencies has {grid.size} values; give 1 to {MAX_FREQUENCIES}")
    if grid.max() > band:
        raise ValueError(
            f"frequency {grid.max():.12g} lies above band={band:g}; widen the band or leave it out"
        )
    return grid


def _power_spectrum(samples: checks.Samples) -> tuple[Floats, Floats]:
    """Welch's estimate, in arbitrary units: fractions of Nyquist, and the power at each."""
    from scipy.signal import welch

    peak = float(np.maximum(samples.max(), -samples.min()))
    if not np.isfinite(peak):
        raise ValueError("signal holds a NaN or an infinity; give finite samples")
    if peak == 0:
        raise ValueError("signal is silent, so it has no spectrum; give typical material")
    segment = min(SEGMENT_FRAMES, len(samples))
    grid = np.linspace(0, 1, SEGMENT_FRAMES // 2 + 1)
    power = np.zeros_like(grid)
    for channel in samples.T:
        for chunk in np.array_split(channel, max(1, len(channel) // CHUNK_FRAMES)):
            power += welch(
                chunk.astype(np.float64) / peak,
                window=SEGMENT_WINDOW,
                nperseg=segment,
                noverlap=3 * segment // 4,  # this window is too narrow for 50% overlap
                nfft=SEGMENT_FRAMES,
                detrend=False,
            )[1]
    if not power.any():
        raise ValueError("signal is silent but for its last few frames; give typical material")
    return grid, power
