"""The exact delay between two signals, and how far to trust it."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from fdengine.checks import Floats, Samples
from fdengine.timing.correlation import Peak, best_peak
from fdengine.timing.cross_spectrum import CrossSpectrum, Overlap

MIN_FRAMES = 4
# Standard deviations above chance. The best of a billion unrelated lags reaches about 6.
SIGNIFICANT = 8.0
# Signals this alike match, even if they are too plain to beat chance: a smooth pulse, say.
ALIKE = 0.98
CANCELLED = 0.01  # of the power that unrelated channels would leave in their sum


@dataclass(frozen=True)
class Match:
    delay: float
    inverted: bool
    uncertainty: float  # the delay's standard error, in samples
    related: bool  # the signals have more in common than chance gives
    at_limit: bool  # the peak lies beyond the range that was searched
    rival: float | None  # another delay that fits as well


def is_phat(weighting: Any) -> bool:
    """Check a `weighting` argument."""
    if weighting is not None and not (isinstance(weighting, str) and weighting.lower() == "phat"):
        raise ValueError(f"weighting={weighting!r} is unknown; give 'phat', or leave it out")
    return weighting is not None


def mixing_weights(covariance: Floats) -> Floats:
    """The downmix to mono: the mean, or the first loud channel if the mean cancels."""
    powers = covariance.diagonal().real
    if covariance.sum().real < CANCELLED * powers.sum():
        return np.asarray(np.eye(len(powers))[np.argmax(powers > powers.max() / 2)])
    return np.full(len(powers), 1 / len(powers))


def is_silent(signal: Samples) -> bool:
    return len(signal) < MIN_FRAMES or bool(signal.min() == signal.max())


def match(
    reference: Samples, other: Samples, low: float, high: float, *, phat: bool, band: float = 1.0
) -> Match:
    """Find the delay of `other`, from `low` to `high`. Both are mono, finite and not silent.

    Only frequencies below `band` count towards its fraction.
    """
    reference, other = _standardized(reference), _standardized(other)
    peak = best_peak(reference, other, low, high, phat=phat)
    whole = round(peak.lag)
    start, end = max(0, -whole), min(len(reference), len(other) - whole)
    early, late = reference[start:end], other[start + whole : end + whole]
    overlap = None
    if not (is_silent(early) or is_silent(late)):
        overlap = Overlap(early, -late if peak.inverted else late, peak.lag - whole, phat, band)
    return refined(peak, overlap, (end - start) / min(len(reference), len(other)), low, high)


def refined(
    peak: Peak, overlap: CrossSpectrum | None, share: float, low: float, high: float
) -> Match:
    """The match at a peak. `overlap` is that at its nearest whole lag, or None if silent, and
    covers this `share` of the shorter signal."""
    if overlap is None:
        return Match(min(max(peak.lag, low), high), peak.inverted, math.inf, False, False, None)
    uncertainty = overlap.refine()
    delay = round(peak.lag) + overlap.shift
    slack = min(3 * uncertainty + 1e-3, 0.5)  # a peak on the limit itself is within it
    return Match(
        delay=min(max(delay, low), high),
        inverted=peak.inverted,
        uncertainty=uncertainty,
        related=(share >= 0.5 and overlap.correlation_coefficient() > ALIKE)
        or overlap.significance() > SIGNIFICANT,
        at_limit=not low - slack <= delay <= high + slack,
        rival=peak.rival,
    )


def _standardized(signal: Samples) -> Floats:
    """Remove DC and normalise the peak, so that squares neither overflow nor underflow."""
    scaled = signal.astype(np.result_type(signal, np.float64)) / float(np.abs(signal).max())
    return np.asarray(scaled - scaled.mean())
