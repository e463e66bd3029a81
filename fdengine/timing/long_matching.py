"""`matching.match` for signals of any length, in bounded memory."""

import math
from dataclasses import replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from fdengine.checks import Floats
from fdengine.timing.block_correlation import best_peak_in_blocks
from fdengine.timing.correlation import (
    FAR,
    MAX_RAMP,
    MIN_KEPT,
    RIVAL_SHARE,
    SIDE,
    Correlation,
    Indexes,
    Peak,
    choose_peak,
    inverse,
    peaks_of,
    phat_weights,
    power,
)
from fdengine.timing.cross_spectrum import (
    COHERENCE_BINS,
    CrossSpectrum,
    Overlap,
    phase_agreement,
    tapered_spectra,
)
from fdengine.timing.matching import Match, is_silent, match, refined
from fdengine.timing.mono import HOP, Mono

SHORT = 1 << 18  # frames; two such signals are matched whole, in about 60 MB
EXCERPT = 1 << 16
# The share of an excerpt's evidence that the whole signals must show, for its lag to stand.
CONFIRMED = 0.25
SEGMENT, SEGMENTS_AT_ONCE = 1 << 15, 8


def match_any_length(reference: Mono, other: Mono, limit: float, *, phat: bool) -> Match:
    """Find the delay of `other`, up to `limit` either way."""
    dtype = np.complex128 if reference.is_complex or other.is_complex else np.float64
    if reference.frames + other.frames <= 2 * SHORT:
        early, late = (signal.read(0, signal.frames, dtype) for signal in (reference, other))
        return match(early, late, -limit, limit, phat=phat)
    if other.frames < reference.frames:
        found = match_any_length(other, reference, limit, phat=phat)
        rival = None if found.rival is None else -found.rival
        return replace(found, delay=-found.delay, rival=rival)
    has_many_lags = reference.frames > SHORT and limit > SHORT
    if has_many_lags and (quick := _match_by_excerpt(reference, other, limit, phat)):
        return quick
    peak = best_peak_in_blocks(reference, other, -limit, limit, phat=phat)
    pair, whole = _Pair(reference, other, peak), round(peak.lag)
    if reference.frames <= SHORT:  # then the neighbourhood of the peak can be searched exactly
        first = max(0, whole - FAR)
        late = other.read(first, min(other.frames, whole + reference.frames + FAR), dtype)
        if not is_silent(late):
            early = reference.read(0, reference.frames, dtype)
            found = match(early, late, -limit - first, limit - first, phat=phat)
            rival = peak.rival if found.rival is None else first + found.rival
            return replace(found, delay=first + found.delay, rival=rival)
    if pair.end - pair.start > SHORT:
        return refined(peak, _AveragedOverlap(pair, phat), pair.share, -limit, limit)
    return refined(peak, pair.overlap(pair.start, pair.end, phat), pair.share, -limit, limit)


def _match_by_excerpt(reference: Mono, other: Mono, limit: float, phat: bool) -> Match | None:
    """The match at the lag of one loud excerpt, if the whole signals confirm that lag.

    Its cost grows with the length, and that of a search of all lags with its square.
    """
    loudness = np.convolve(np.sqrt(reference.levels), np.ones(EXCERPT // HOP), "valid")
    # The middle is favoured, since it lies in every overlap of more than half.
    start = HOP * int((loudness * np.hanning(len(loudness))).argmax())
    samples = reference.read(start, min(start + EXCERPT, reference.frames))
    if is_silent(samples):
        return None

    def overlap_share(lags: Indexes) -> Floats:
        ends = np.minimum(reference.frames, other.frames - (lags - start))
        return np.asarray((ends - np.maximum(0, start - lags)).clip(0) / reference.frames)

    excerpt = Mono("the excerpt", samples[:, np.newaxis])
    guess = best_peak_in_blocks(
        excerpt, other, start - limit, start + limit, phat=phat, prior=overlap_share
    )
    guess = guess._replace(lag=guess.lag - start)
    pair = _Pair(reference, other, guess)
    if guess.rival is not None or pair.end - pair.start <= SHORT:
        return None
    overlap = _AveragedOverlap(pair, phat)
    nearby = overlap.best_nearby_peak(phat)
    # Averaging lifts a whitened peak, so its height cannot be set against the excerpt's others.
    shown = min(nearby.evidence, guess.evidence / 2) if phat else nearby.evidence * pair.share
    is_confirmed = (
        shown > max(guess.elsewhere / RIVAL_SHARE, CONFIRMED * guess.evidence)
        and abs(nearby.lag - pair.shift) < 1
        and nearby.rival is None
        and not nearby.inverted
    )
    return refined(guess, overlap, pair.share, -limit, limit) if is_confirmed else None


class _Pair:
    """Two signals in step to the nearest frame of a peak, and with the same polarity. They overlap
    from `start` to `end`, which is this `share` of the reference."""

    def __init__(self, reference: Mono, other: Mono, peak: Peak) -> None:
        self.reference, self._other = reference, other
        self.dtype = np.result_type(reference.dtype, other.dtype)
        self._whole, self._is_inverted = round(peak.lag), peak.inverted
        self.shift = peak.lag - self._whole
        self.start = max(0, -self._whole)
        self.end = min(reference.frames, other.frames - self._whole)
        self.share = (self.end - self.start) / reference.frames

    def read(self, start: int, end: int) -> tuple[Floats, Floats]:
        late = self._other.read(start + self._whole, end + self._whole, self.dtype)
        return self.reference.read(start, end, self.dtype), -late if self._is_inverted else late

    def overlap(self, start: int, end: int, phat: bool) -> Overlap | None:
        double = np.result_type(self.dtype, np.float64)
        early, late = (part.astype(double) for part in self.read(start, max(start, end)))
        is_empty = is_silent(early) or is_silent(late)
        return None if is_empty else Overlap(early, late, self.shift, phat, 1.0)


class _AveragedOverlap(CrossSpectrum):
    """Two long stretches, by Welch's method: the sum over segments whose tapers crossfade."""

    def __init__(self, pair: _Pair, phat: bool) -> None:
        start, end = pair.start, pair.end
        inner, outer = (
            pair.reference.moments(np.array([start + ramp]), np.array([end - ramp]))[1][0]
            for ramp in (MAX_RAMP // 2, 0)
        )
        if inner < MIN_KEPT * outer:  # a taper would erase an impulse at the very start
            start, end = start - MAX_RAMP, end + MAX_RAMP
        count = -(-(end - start - MAX_RAMP) // (SEGMENT - MAX_RAMP))
        hop = (end - start - MAX_RAMP) // count
        self._pair, self._starts, self._length = (
            pair,
            start + hop * np.arange(count),
            hop + MAX_RAMP,
        )
        bins = SEGMENT if pair.dtype.kind == "c" else SEGMENT // 2 + 1
        self._sum, self._powers = np.zeros(bins, complex), (np.zeros(bins), np.zeros(bins))
        self._variances = np.zeros(bins)  # of the sum, if the phases were random
        self._products = np.empty(count)  # of each segment
        for index in range(0, count, SEGMENTS_AT_ONCE):
            starts = self._starts[index : index + SEGMENTS_AT_ONCE]
            early, late = (
                tapered_spectra(
                    sliding_window_view(signal, self._length)[::hop], MAX_RAMP, shift, SEGMENT
                )
                for signal, shift in zip(
                    pair.read(starts[0], starts[-1] + self._length),
                    (-pair.shift / 2, pair.shift / 2),
                    strict=True,
                )
            )
            cross = late * early.conj()
            self._products[index : index + len(starts)] = np.abs(cross.sum(axis=1))
            self._sum += cross.sum(axis=0)
            self._variances += power(cross).sum(axis=0)
            for total, spectra in zip(self._powers, (early, late), strict=True):
                total += power(spectra).sum(axis=0)
        if phat:  # in wider bands, a room's ragged phase would pass for noise
            self._band_bins = -(-COHERENCE_BINS // count)
        super().__init__(pair.shift, SEGMENT, MAX_RAMP, pair.dtype.kind == "c", phat, 1.0)

    def _update(self) -> None:
        self._cross = self._sum * np.exp(1j * self.shift * self._omega)

    def best_nearby_peak(self, phat: bool) -> Peak:
        """Within FAR lags. The further a lag, the less of each segment overlaps."""
        lags = np.arange(-FAR - SIDE, FAR + SIDE + 1)
        cross, scale = self._sum * phat_weights(self._sum), 1.0
        if not phat:
            energies = (inverse(each, SEGMENT)[0].real for each in self._powers)
            cross, scale = self._sum, math.sqrt(math.prod(energies)) or 1.0
        curve = inverse(cross, SEGMENT).take(lags, mode="wrap")
        peaks = peaks_of(curve)
        scales = scale * (1 - np.abs(lags[peaks]) / self._length)
        correlation = Correlation(curve, lags[0], peaks, scales, np.ones(len(peaks)))
        return choose_peak(correlation, SEGMENT**-0.5 if phat else 0.0)

    def significance(self) -> float:
        """If the match rests on one segment, that must stand alone: it may be a mere burst."""
        cross, best = self._in_phase(self._cross), self._products.argmax()
        overall = phase_agreement(cross, np.sqrt(self._variances))
        if self._products[best] < self._products.sum() / 2:
            return overall
        start = int(self._starts[best])
        alone = self._pair.overlap(start, start + self._length, phat=False)
        return min(overall, alone.significance() if alone else 0.0)
