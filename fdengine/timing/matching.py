"""The exact delay between two signals, and how far to trust it."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from fdengine.checks import Floats, Samples
from fdengine.timing.correlation import best_peak, phat_weights, ramp_for, taper

MIN_FRAMES = 4
MAX_ROUNDS = 12
TOLERANCE = 1e-6  # samples
COHERENCE_BINS = 32  # neighbouring frequencies over which signal is told from noise
SEGMENT = 512  # frames in a short-time spectrum
# Standard deviations above chance. The best of a billion unrelated lags reaches about 6.
SIGNIFICANT = 8.0
# Signals this alike match, even if they are too plain to beat chance: a smooth pulse, say.
ALIKE = 0.98
CANCELLED = 0.01  # of the power that unrelated channels would leave in their sum
# Above this fraction of Nyquist lies the transition band of converters and interpolators, whose
# phase is not the delay's. It counts only if the signal has nothing else.
FLAT_BAND, TRANSITION_WEIGHT = 0.89, 1e-3

Spectrum = NDArray[np.complex128]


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
    powers = covariance.diagonal()
    if covariance.sum() < CANCELLED * powers.sum():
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
    if is_silent(early) or is_silent(late):
        return Match(min(max(peak.lag, low), high), peak.inverted, math.inf, False, False, None)
    overlap = _Overlap(early, -late if peak.inverted else late, peak.lag - whole, phat, band)
    uncertainty = overlap.refine()
    delay = whole + overlap.shift
    slack = min(3 * uncertainty + 1e-3, 0.5)  # a peak on the limit itself is within it
    is_most = len(early) >= min(len(reference), len(other)) / 2
    return Match(
        delay=min(max(delay, low), high),
        inverted=peak.inverted,
        uncertainty=uncertainty,
        related=(is_most and overlap.correlation_coefficient() > ALIKE)
        or overlap.significance() > SIGNIFICANT,
        at_limit=not low - slack <= delay <= high + slack,
        rival=peak.rival,
    )


def _standardized(signal: Samples) -> Floats:
    """Remove DC and normalise the peak, so that squares neither overflow nor underflow."""
    scaled = signal.astype(np.float64) / float(np.abs(signal).max())
    return np.asarray(scaled - scaled.mean())


class _Overlap:
    """Two stretches of equal length, of which `late` is behind by a small `shift`.

    The late one's taper is shifted as well. Otherwise the two tapers, being in step, would pull
    the estimate towards a whole number.
    """

    def __init__(self, early: Floats, late: Floats, shift: float, phat: bool, band: float) -> None:
        self.shift, self._signals = shift, (early, late)
        self._ramp = min(ramp_for(early), ramp_for(late))
        self._size = fft.next_fast_len(len(early), real=True)
        self._omega = math.tau * fft.rfftfreq(self._size)
        self._transform()
        cross = self._late * self._early.conj()
        self._weights = self._coherence(cross) * (phat_weights(cross) if phat else 1)
        self._weights[self._omega > FLAT_BAND * math.pi] *= TRANSITION_WEIGHT
        # The edge is left out: at the Nyquist frequency, a delay looks like a gain.
        self._weights[self._omega > band * math.pi - TOLERANCE] = 0

    def refine(self) -> float:
        """Climb to the top of the band-limited correlation, by Newton's method.

        Returns the standard error that the scatter of the phases implies.
        """
        for _ in range(MAX_ROUNDS):
            cross = self._weights * self._late * self._early.conj()
            slopes, curvature = self._omega * cross.imag, float(self._omega**2 @ cross.real)
            if curvature <= 0:
                return math.inf
            step = -float(slopes.sum()) / curvature
            uncertainty = math.sqrt(slopes @ slopes) / curvature
            # A peak is a parabola for half a radian or so, which is many frames for bass.
            stride = min(0.5 * math.sqrt(np.abs(cross).sum() / curvature), 0.5 + self._ramp / 64)
            self.shift += min(max(step, -stride), stride)
            if abs(step) < TOLERANCE + 0.01 * uncertainty:
                return uncertainty
            self._transform()
        return max(uncertainty, abs(step))

    def correlation_coefficient(self) -> float:
        """The correlation coefficient."""
        scale = float(np.linalg.norm(self._early) * np.linalg.norm(self._late))
        return float(np.vdot(self._early, self._late).real) / scale if scale else 0.0

    def significance(self) -> float:
        """By how many standard deviations the phases agree better than chance.

        In one long spectrum, two unrelated bursts can seem to agree. In many short ones, two
        unrelated notes of the same pitch can. So it takes both.
        """
        length = min(SEGMENT, self._size)
        whole = self._size // length * length
        early, late = (
            fft.rfft(fft.irfft(part, self._size)[:whole].reshape(-1, length) * np.hanning(length))
            for part in (self._early, self._late)
        )
        return min(
            _phase_agreement(self._late * self._early.conj()), _phase_agreement(late * early.conj())
        )

    def _transform(self) -> None:
        """Both spectra, with the shift so far taken out."""
        early, late = self._signals
        self._early = self._spectrum(early, -self.shift / 2)
        self._late = self._spectrum(late, self.shift / 2) * np.exp(1j * self.shift * self._omega)

    def _spectrum(self, signal: Floats, shift: float) -> Spectrum:
        window = taper(len(signal), self._ramp, shift)
        centred = signal - (signal @ window) / window.sum()
        return np.asarray(fft.rfft(centred * window, self._size))

    def _coherence(self, cross: Spectrum) -> Floats:
        """The magnitude-squared coherence, in bands. Without this weight, high-frequency noise
        would swamp the phase slope of a low-pass signal."""
        bands = np.arange(0, max(1, len(cross) - COHERENCE_BINS + 1), COHERENCE_BINS)
        shared, early, late = (
            np.abs(np.add.reduceat(part, bands))
            for part in (cross, np.abs(self._early) ** 2, np.abs(self._late) ** 2)
        )
        coherence = shared**2 / (early * late + np.finfo(float).tiny)
        return np.repeat(coherence, np.diff(bands, append=len(cross)))


def _phase_agreement(cross: Spectrum) -> float:
    """The z-score of the mean cosine of the bins' phases, which is zero for unrelated signals.
    Several weightings by level are tried, since the shared sound may be in few bins or in all."""
    level = np.abs(cross).ravel()
    if not level.any():
        return 0.0
    votes = cross.real.ravel() / (level + np.finfo(float).tiny)
    level /= level.max()
    root = np.sqrt(level)
    return max(
        float(votes @ weights) / math.sqrt(weights @ weights / 2)
        for weights in (level, root, np.sqrt(root))
    )
