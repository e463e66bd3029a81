"""The fine measurement: warp the reference by a curve, and measure the delay that is left.

The warp takes out the motion within a window, which would otherwise smear its delay.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

from fdengine.checks import Floats
from fdengine.timing.correlation import Spectrum, power
from fdengine.timing.recording import Recording
from fdengine.timing.tracking.piece import Measurements, Piece

HANN_BINS = 1.94  # under a Hann window, this many bins hold one independent value
BATCH = 64  # windows
BAND_BINS, BAND_WINDOWS = 16, 5  # the patch of the spectrogram that gives one coherence
CHANCE_COHERENCE = 0.08  # that patch seldom shows more between unrelated noises
LAGS = np.arange(-8, 9) / 2  # samples; Newton's method starts from the best of these
EDGE_RAMP = 64  # frames over which the sound fades in and out at a piece's ends
MIN_SCORE = 3.0  # for a window to be measured at all
MIN_ERROR = 0.002  # samples; what the curve's own shape costs in the cleanest window


class Residuals(NamedTuple):
    centres: Floats  # of all the piece's windows
    scores: Floats  # how well each of them fits the curve as it is
    measurements: Measurements  # from the windows that show a delay


def match_score(sums: Floats, most: Any, variance: Any, max_boost: float) -> Floats:
    """How far a correlation stands above chance, in standard deviations.

    It could reach `most`. One that comes near that counts up to `max_boost` times, as in
    Student's t, so that a clean sound with few partials scores too.
    """
    tiny = np.finfo(float).tiny
    unexplained = np.maximum(1 - (sums / (most + tiny)) ** 2, 0)
    return np.asarray(
        sums / np.sqrt(variance * (unexplained + (1 - unexplained) / max_boost**2) + tiny)
    )


class ResidualMeter:
    """Windows have `size` frames, and are centred on the multiples of half of that."""

    def __init__(self, reference: Recording, other: Recording, size: int) -> None:
        self._reference, self._other, self._size, self.hop = reference, other, size, size // 2
        self._window = np.hanning(size + 1)[:-1].astype(np.float32)
        bands = max(1, int(min(reference.band, other.band) * size / 2) // BAND_BINS)
        self._omega = math.tau / size * np.arange(bands * BAND_BINS)
        self._turns = np.exp(1j * np.outer(LAGS, self._omega))

    def measure(self, piece: Piece, advance: Callable[[int], None]) -> Residuals:
        """`advance` is told of each batch of frames that is done."""
        centres = self.hop * np.arange(-(-piece.start // self.hop), piece.end // self.hop + 1)
        batches = []
        for batch in np.array_split(centres, -(-len(centres) // BATCH)):
            batches.append(self._measure_batch(piece, batch))
            advance(len(batch) * self.hop)
        scores, best, times, residuals, errors = np.concatenate(batches, axis=1)
        kept = np.flatnonzero((best >= MIN_SCORE) & np.isfinite(errors))
        kept = kept[np.argsort(times[kept])]
        delays = piece.delay(times[kept]) + residuals[kept]
        return Residuals(centres, scores, Measurements(times[kept], delays, errors[kept]))

    def _measure_batch(self, piece: Piece, centres: Floats) -> Floats:
        start, end = int(centres[0]) - self.hop, int(centres[-1]) + self.hop
        pair = np.stack([self._other.mono(start, end), piece.warped(self._reference, start, end)])
        inside = None
        if start < piece.start + EDGE_RAMP or end > piece.end - EDGE_RAMP:
            frames = np.arange(start, end)
            inside = (np.minimum(frames - piece.start, piece.end - frames) / EDGE_RAMP).clip(0, 1)
        late, early = self._spectra(pair, inside)
        cross, powers = late * early.conj(), (power(early), power(late))
        weights = _weights(cross, *powers)
        cross *= weights
        most = np.sqrt(np.vecdot(weights, powers[0]) * np.vecdot(weights, powers[1]))
        variance = HANN_BINS / 2 * power(cross).sum(axis=1)
        scores = match_score((cross @ self._turns.T).real.T, most, variance, max_boost=4)
        best = scores.argmax(axis=0)
        cross *= self._turns[best]
        slopes, curvature = self._omega * cross.imag, cross.real @ self._omega**2
        # A delay is measured where the waveform is steep, which need not be the window's middle.
        steepness = fft.irfft(early * (1j * self._omega * np.sqrt(weights)), self._size) ** 2
        with np.errstate(divide="ignore", invalid="ignore"):
            times = centres + steepness @ (np.arange(self._size) - self.hop) / steepness.sum(axis=1)
            steps = -slopes.sum(axis=1) / curvature
            errors = np.sqrt(HANN_BINS * np.vecdot(slopes, slopes)) / curvature
            errors = np.where((curvature > 0) & (np.abs(steps) < 1), errors + MIN_ERROR, np.inf)
        as_it_is = scores[len(LAGS) // 2]
        return np.stack([as_it_is, scores.max(axis=0), times, LAGS[best] + steps, errors])

    def _spectra(self, pair: Floats, inside: Floats | None) -> Spectrum:
        """As (2, windows, bins), without DC. Only what is `inside` the piece counts."""
        frames = sliding_window_view(pair, self._size, axis=1)[:, :: self.hop]
        window = self._window
        if inside is not None:
            window = window * sliding_window_view(inside, self._size)[:: self.hop]
        means = np.vecdot(frames, window) / np.maximum(window.sum(axis=-1), 1e-9)
        spectra = fft.rfft((frames - means[..., np.newaxis]) * window)
        return np.asarray(spectra[..., : len(self._omega)], complex)


def _weights(cross: Spectrum, early: Floats, late: Floats) -> Floats:
    """Whiten each band, and weight it by its signal-to-noise ratio (Hannan and Thomson)."""

    def patches(values: Floats) -> Floats:
        bands = values.reshape(len(values), -1, BAND_BINS).sum(axis=2)
        padded = np.pad(bands, ((BAND_WINDOWS // 2,) * 2, (0, 0)))
        return np.asarray(sliding_window_view(padded, BAND_WINDOWS, axis=0).sum(axis=2))

    levels = np.sqrt(patches(early) * patches(late)) + 1e-100
    coherence = (power(patches(cross) / levels) - CHANCE_COHERENCE).clip(0) / (1 - CHANCE_COHERENCE)
    # Bands 60 dB below the loudest hold little but the window's leakage.
    weights = coherence / (1.01 - coherence) / (levels + 1e-6 * levels.max(axis=1, keepdims=True))
    return np.repeat(weights, BAND_BINS, axis=1)
