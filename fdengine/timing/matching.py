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
# Above this fraction of Nyquist lies the slope of converters and interpolators, whose phase is
# not the delay's. It has a say only if there is nothing else.
FLAT_BAND, SLOPE_WEIGHT = 0.89, 1e-3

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
    """What makes channels mono: their mean, or if they cancel in that, the first loud one."""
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
        related=(is_most and overlap.likeness() > ALIKE) or overlap.significance() > SIGNIFICANT,
        at_limit=not low - slack <= delay <= high + slack,
        rival=peak.rival,
    )


def _standardized(signal: Samples) -> Floats:
    """Without its offset, and at a level whose square neither overflows nor vanishes."""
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
        self._weights[self._omega > FLAT_BAND * math.pi] *= SLOPE_WEIGHT
        # The edge is left out: at the Nyquist frequency, a delay looks like a gain.
        self._weights[self._omega > band * math.pi - TOLERANCE] = 0

    def refine(self) -> float:
        """Climb to the top of the band-limited correlation, by Newton's method.

        Returns the standard error that the scatter of the phases implies.
        """
        for _ in range(MAX_ROUNDS):
            cross = self._weights * self._late * self._early.conj()
            slopes, bend = self._omega * cross.imag, float(self._omega**2 @ cross.real)
            if bend <= 0:
                return math.inf
            step = -float(slopes.sum()) / bend
            uncertainty = math.sqrt(slopes @ slopes) / bend
            # A peak is a parabola for half a radian or so, which for a dull sound is far.
            stride = min(0.5 * math.sqrt(np.abs(cross).sum() / bend), 0.5 + self._ramp / 64)
            self.shift += min(max(step, -stride), stride)
            if abs(step) < TOLERANCE + 0.01 * uncertainty:
                return uncertainty
            self._transform()
        return max(uncertainty, abs(step))

    def likeness(self) -> float:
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
        return min(_agreement(self._late * self._early.conj()), _agreement(late * early.conj()))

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
        """Near 1 where both hold the same sound, and near 0 where there is only noise. Without
        it, hiss would swamp the slow phase of a dull sound."""
        bands = np.arange(0, max(1, len(cross) - COHERENCE_BINS + 1), COHERENCE_BINS)
        shared, early, late = (
            np.abs(np.add.reduceat(part, bands))
            for part in (cross, np.abs(self._early) ** 2, np.abs(self._late) ** 2)
        )
        coherence = shared**2 / (early * late + np.finfo(float).tiny)
        return np.repeat(coherence, np.diff(bands, append=len(cross)))


def _agreement(cross: Spectrum) -> float:
    """Each cell votes with the cosine of its phase. By chance alone, the votes cancel under any
    weighting by level, so several are tried: the shared sound may be in few cells or in all."""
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
