"""The coarse search between long signals: a partitioned cross-correlation, in bounded memory.

The reference is cut into blocks, and so is the range of lags. The spectrum of a block of lags is
a sum of products, one for each block of the reference.
"""

import functools
import math
from collections.abc import Callable, Iterator

import numpy as np

from fdengine.checks import Floats
from fdengine.timing.correlation import (
    CANDIDATES,
    FAR,
    MAX_RAMP,
    PHAT_MARGIN,
    RIVAL_SHARE,
    SIDE,
    Correlation,
    Indexes,
    Peak,
    Spectrum,
    choose_peak,
    evidence,
    inverse,
    is_peak,
    phat_weights,
    power,
    tapered,
    transform,
)
from fdengine.timing.mono import Mono

MIN_SIZE, MAX_SIZE = 1 << 16, 1 << 19  # of a transform
SPECTRA_BYTES = 64 << 20  # for the sums in progress, and the spectra that they share
NEGLIGIBLE = 1e-5  # of a correlation coefficient
MAX_RUN = 256  # lags that are ranked together, by the highest of them
MARGIN = MAX_RAMP + SIDE  # lags at each end of a block: room for a taper and for interpolation


def best_peak_in_blocks(
    reference: Mono,
    other: Mono,
    low: float,
    high: float,
    *,
    phat: bool,
    prior: Callable[[Indexes], Floats] = np.ones_like,
) -> Peak:
    """As `correlation.best_peak`. The evidence at each lag is multiplied by its `prior`."""
    first = max(math.floor(low), 1 - reference.frames)
    last = min(math.ceil(high), other.frames - 1)
    noise, found = reference.frames**-0.5 if phat else 0.0, []
    run = min(max(reference.frames // 64, 4), MAX_RUN)
    for start, curve in _curves(reference, other, first, last, phat):
        tops = _run_maxima(curve, run)
        scales = shares = np.ones(len(tops))
        if not phat:
            from_means, scales, shares = _moments(reference, other, start + tops)
            if (np.abs(from_means) > NEGLIGIBLE * scales).any():  # make it a covariance
                curve -= np.interp(np.arange(len(curve)), tops, from_means)
        shares = shares * prior(start + tops)
        best = np.argsort(-evidence(np.abs(curve[tops]) / scales, shares))[:CANDIDATES]
        peaks = (SIDE + best[:, np.newaxis] * run + np.arange(run)).ravel()
        peaks = peaks[peaks < len(curve) - SIDE]
        peaks = peaks[is_peak(curve, peaks) | np.isin(start + peaks, (first, last))]
        if not len(peaks):
            continue
        runs = (peaks - SIDE) // run
        peak = choose_peak(Correlation(curve, start, peaks, scales[runs], shares[runs]), noise)
        if peak.rival is not None and not phat:  # too close to call by the moments of whole runs
            _, scales, shares = _moments(reference, other, start + peaks)
            shares = shares * prior(start + peaks)
            peak = choose_peak(Correlation(curve, start, peaks, scales, shares), noise)
        found.append(peak)
    return _best_of(found, noise) if found else Peak(float(first), False, None, 0.0, 0.0)


def _best_of(peaks: list[Peak], noise: float) -> Peak:
    best = max(peaks, key=lambda peak: peak.evidence)
    far = [peak for peak in peaks if abs(peak.lag - best.lag) > FAR]
    elsewhere = max([peak.evidence for peak in far] + [peak.elsewhere for peak in peaks])
    if best.rival is None and far:
        second = max(far, key=lambda peak: peak.evidence)
        lead = math.sqrt(best.evidence) - math.sqrt(second.evidence)  # in height, when whitened
        if second.evidence > RIVAL_SHARE * best.evidence or lead < PHAT_MARGIN * noise:
            best = best._replace(rival=second.lag)
    return best._replace(elsewhere=elsewhere)


def _run_maxima(curve: Floats, run: int) -> Indexes:
    """Where the magnitude is highest in each run of lags."""
    inside = np.abs(curve[SIDE:-SIDE])
    runs = np.pad(inside, (0, -len(inside) % run)).reshape(-1, run)
    return np.asarray(SIDE + run * np.arange(len(runs)) + runs.argmax(axis=1))


def _moments(reference: Mono, other: Mono, lags: Indexes) -> tuple[Floats, Floats, Floats]:
    """What the means add to the correlation, and the `scales` and `shares` of a Correlation."""
    sums, energies, shares = reference.moments(-lags, other.frames - lags)
    other_sums, other_energies, other_shares = other.moments(lags, lags + reference.frames)
    scales = np.sqrt(energies * other_energies)
    return sums.conj() * other_sums, scales, np.maximum(shares, other_shares)


def _curves(
    reference: Mono, other: Mono, first: int, last: int, phat: bool
) -> Iterator[tuple[int, Floats]]:
    """The correlation in blocks, each after its first lag, and with SIDE more lags at each end."""
    is_complex = reference.is_complex or other.is_complex
    dtype = np.dtype(np.complex64 if is_complex else np.float32)
    size = 1 << (3 * min(reference.frames, last - first)).bit_length()
    size = min(max(size, MIN_SIZE), MAX_SIZE)
    length = min(reference.frames, size // 2 - MARGIN)  # of a block of the reference
    step = size - length - 2 * MARGIN  # lags in a block; if the reference has several, as many
    blocks = range(0, reference.frames, length)
    starts = range(first, last + 1, step)
    together = SPECTRA_BYTES // (2 * size * dtype.itemsize) if len(blocks) > 1 else 1
    # A perfect match between whitened blocks then has a height of 1.
    gain = math.sqrt(size / length) / len(blocks) if phat else 1.0

    @functools.lru_cache(1)
    def early(start: int) -> Spectrum:
        return gain * _spectrum(reference, start, length, size, dtype, phat).conj()

    @functools.lru_cache(together)
    def late(start: int) -> Spectrum:
        return _spectrum(other, start - MARGIN, size, size, dtype, phat)

    for index in range(0, len(starts), together):
        sums: dict[int, Spectrum] = {}
        for block in blocks:
            for lag in starts[index : index + together]:
                if MARGIN - size < block + lag < other.frames + MARGIN:
                    product = early(block) * late(block + lag)
                    sums[lag] = np.add(product, sums.get(lag, 0), out=product)
        for lag in sorted(sums):
            count = min(step, last + 1 - lag)
            yield lag - SIDE, inverse(sums.pop(lag), size)[MARGIN - SIDE : MARGIN + count + SIDE]


def _spectrum(
    signal: Mono, start: int, frames: int, size: int, dtype: np.dtype[np.generic], phat: bool
) -> Spectrum:
    block = signal.read(start, start + frames, dtype)
    if not phat:
        return transform(block, size)
    if len(inside := block[max(0, -start) : max(0, signal.frames - start)]):
        inside[:] = tapered(inside - inside.mean())
    spectrum = transform(block, size)
    spectrum *= np.sqrt(phat_weights(power(spectrum).astype(np.float64))).clip(max=1e30)
    return spectrum
