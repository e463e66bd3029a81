"""The fine search: the fraction of a delay, from the phase slope of a cross-spectrum."""

import math
from abc import ABC, abstractmethod

import numpy as np
from scipy import fft

from fdengine.checks import Floats
from fdengine.timing.correlation import (
    Spectrum,
    inverse,
    phat_weights,
    power,
    ramp_for,
    taper,
    transform,
)

MAX_ROUNDS = 12
TOLERANCE = 1e-6  # samples
COHERENCE_BINS = 32  # neighbouring frequencies over which signal is told from noise
SEGMENT = 512  # frames in a short-time spectrum
# Above this fraction of Nyquist lies the transition band of converters and interpolators, whose
# phase is not the delay's. It counts only if the signal has nothing else.
FLAT_BAND, TRANSITION_WEIGHT = 0.89, 1e-3


class CrossSpectrum(ABC):
    """Two stretches of equal length, of which the late one is behind by a small `shift`.

    A subclass sets `_cross`, with that shift taken out, and the `_powers` of the two stretches.
    """

    _cross: Spectrum
    _powers: tuple[Floats, Floats]
    _band_bins = COHERENCE_BINS

    def __init__(
        self, shift: float, size: int, ramp: int, is_complex: bool, phat: bool, band: float
    ) -> None:
        self.shift, self._size, self._ramp, self._is_complex = shift, size, ramp, is_complex
        self._omega = math.tau * (fft.fftfreq if is_complex else fft.rfftfreq)(size)
        self._update()
        self._weights = self._coherence() * (phat_weights(self._cross) if phat else 1)
        self._weights[np.abs(self._omega) > FLAT_BAND * math.pi] *= TRANSITION_WEIGHT
        # The edge is left out: at the Nyquist frequency, a delay looks like a gain.
        self._weights[np.abs(self._omega) > band * math.pi - TOLERANCE] = 0

    @abstractmethod
    def _update(self) -> None:
        """Take the present shift out of the cross-spectrum."""

    @abstractmethod
    def significance(self) -> float:
        """By how many standard deviations the phases agree better than chance."""

    def refine(self) -> float:
        """Climb to the top of the band-limited correlation, by Newton's method.

        Returns the standard error that the scatter of the phases implies.
        """
        for _ in range(MAX_ROUNDS):
            cross, omega = self._in_phase(self._weights * self._cross), self._omega
            if self._is_complex and (height := cross.real.sum()) > 0:
                omega = omega - omega @ cross.real / height  # the carrier says nothing of the delay
            slopes, curvature = omega * cross.imag, float(omega**2 @ cross.real)
            if curvature <= self._least_bandwidth() ** 2 * abs(cross.real.sum()):
                return math.inf
            step = -float(slopes.sum()) / curvature
            uncertainty = math.sqrt(slopes @ slopes) / curvature
            # A peak is a parabola for half a radian or so, which is many frames for bass.
            stride = min(0.5 * math.sqrt(np.abs(cross).sum() / curvature), 0.5 + self._ramp / 64)
            self.shift += min(max(step, -stride), stride)
            if abs(step) < TOLERANCE + 0.01 * uncertainty:
                return uncertainty
            self._update()
        return max(uncertainty, abs(step))

    def correlation_coefficient(self) -> float:
        scale = math.sqrt(self._powers[0].sum() * self._powers[1].sum())
        return float(self._in_phase(self._cross).real.sum()) / scale if scale else 0.0

    def _least_bandwidth(self) -> float:
        """In radians a sample. A bare carrier has just its taper's, and no delay to be measured."""
        return (
            math.pi / math.sqrt(self._ramp * self._size) if self._is_complex and self._ramp else 0
        )

    def _in_phase(self, cross: Spectrum) -> Spectrum:
        """Without the constant phase by which two complex signals may differ."""
        return cross * np.exp(-1j * np.angle(cross.sum())) if self._is_complex else cross

    def _coherence(self) -> Floats:
        """The magnitude-squared coherence, in bands. Without this weight, high-frequency noise
        would swamp the phase slope of a low-pass signal."""
        bins = len(self._cross)
        bands = np.arange(0, max(1, bins - self._band_bins + 1), self._band_bins)
        shared, early, late = (
            np.abs(np.add.reduceat(part, bands)) for part in (self._cross, *self._powers)
        )
        coherence = shared**2 / (early * late + np.finfo(float).tiny)
        return np.repeat(coherence, np.diff(bands, append=bins))


class Overlap(CrossSpectrum):
    """Two stretches, each in one transform.

    The late one's taper is shifted as well. Otherwise the two tapers, being in step, would pull
    the estimate towards a whole number.
    """

    def __init__(self, early: Floats, late: Floats, shift: float, phat: bool, band: float) -> None:
        self._signals = early, late
        size, ramp = fft.next_fast_len(len(early), real=True), min(ramp_for(early), ramp_for(late))
        super().__init__(shift, size, ramp, np.iscomplexobj(early), phat, band)

    def significance(self) -> float:
        """In one long spectrum, two unrelated bursts can seem to agree. In many short ones, two
        unrelated notes of the same pitch can. So it takes both."""
        length = min(SEGMENT, self._size)
        whole, window = self._size // length * length, np.hanning(length)
        early, late = (
            transform(inverse(part, self._size)[:whole].reshape(-1, length) * window, length)
            for part in self._spectra
        )
        return min(
            phase_agreement(self._in_phase(each)) for each in (self._cross, late * early.conj())
        )

    def _update(self) -> None:
        early, late = (
            tapered_spectra(signal, self._ramp, side * self.shift, self._size)
            for signal, side in zip(self._signals, (-0.5, 0.5), strict=True)
        )
        late *= np.exp(1j * self.shift * self._omega)
        self._spectra, self._powers = (early, late), (power(early), power(late))
        self._cross = late * early.conj()


def tapered_spectra(signals: Floats, ramp: int, shift: float, size: int) -> Spectrum:
    """Of one signal or rows of them, without DC, and under a taper that is late by `shift`."""
    window = taper(signals.shape[-1], ramp, shift).astype(signals.real.dtype)
    centred = signals - (signals @ window / window.sum())[..., np.newaxis]
    centred *= window
    return transform(centred, size)


def phase_agreement(cross: Spectrum, levels: Floats | None = None) -> float:
    """The z-score of the mean cosine of the bins' phases, which is zero for unrelated signals.
    Several weightings by level are tried, since the shared sound may be in few bins or in all.

    If each bin is a sum, `levels` is the root of the summed squares of its terms.
    """
    level = np.abs(cross if levels is None else levels).ravel()
    if not level.any():
        return 0.0
    votes = cross.real.ravel() / (level + np.finfo(float).tiny)
    level /= level.max()
    root = np.sqrt(level)
    return max(
        float(votes @ weights) / math.sqrt(weights @ weights / 2)
        for weights in (level, root, np.sqrt(root))
    )
