"""The coarse search: choose the right peak of the cross-correlation."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from fdengine.checks import Floats

CANDIDATES = 48  # peaks that get a closer look
SIDE = 24  # lags on each side of a peak, from which its true height is interpolated
STEPS = 32  # points a lag, in that interpolation
MAX_RAMP = 1024  # frames; a longer taper would only throw signal away
MIN_KEPT = 0.05  # the share of a signal's energy that a taper must leave
FAR = 1 << 13  # lags; a peak this far away is on another lobe, however low the sound
# Of a signal's energy. Running sums cannot tell a stretch with less from silence.
ENERGY_FLOOR = 1e-10
# Matches that leave less than this unexplained count as perfect, and the longest of them wins.
RESIDUAL_FLOOR = 3e-4
PHAT_FLOOR = 1e-6  # of the mean magnitude; weaker bins hold only leakage, and are not raised
PHAT_MARGIN = 2.0  # standard deviations of its noise, by which the best peak must lead
INVERTED_HANDICAP = 0.99  # a tone matches itself upside down too; upright is more likely
RIVAL_SHARE = 0.98  # a peak with this share of the best one's evidence might be the right one

Indexes = NDArray[np.intp]
Spectrum = NDArray[Any]  # complex


class Peak(NamedTuple):
    lag: float  # to about a hundredth of a sample, on a clean signal
    inverted: bool
    rival: float | None  # another lag that fits as well
    evidence: float
    elsewhere: float  # the evidence of the best peak that is more than FAR lags away


class Correlation(NamedTuple):
    """A cross-correlation from `first_lag` on, and the peaks in it that are worth a look."""

    curve: Floats
    first_lag: int
    peaks: Indexes  # into the curve, at least SIDE from its ends
    scales: Floats  # for each peak: its height if the two signals were the same
    shares: Floats  # for each peak: the share of a signal's energy that overlaps


def best_peak(reference: Floats, other: Floats, low: float, high: float, *, phat: bool) -> Peak:
    """The lag of `other`, from `low` to `high`, at which the two are most alike."""
    first = max(math.floor(low), 1 - len(reference))
    lags = np.arange(first - SIDE, min(math.ceil(high), len(other) - 1) + SIDE + 1)
    if phat:
        curve = _correlation(tapered(reference), tapered(other), lags, phat=True)
        scale = share = np.ones(len(lags))
    else:
        curve, scale, share = _normalized_correlation(reference, other, lags)
    peaks = peaks_of(curve)
    noise = (len(reference) + len(other)) ** -0.5 if phat else 0.0
    return choose_peak(Correlation(curve, lags[0], peaks, scale[peaks], share[peaks]), noise)


def choose_peak(correlation: Correlation, noise: float) -> Peak:
    """The peak with the most evidence. `noise` is the curve's standard deviation where nothing
    matches. That is known only once it is whitened, and is otherwise given as 0."""
    curve, first_lag, peaks, scales, shares = correlation
    inverted = (curve[peaks].real < 0) & np.isrealobj(curve)
    shares = shares * np.where(inverted, INVERTED_HANDICAP, 1)
    if len(peaks) > CANDIDATES:
        rough = evidence(_sinusoid_heights(curve, peaks) / scales, shares)
        kept = np.argpartition(rough, -CANDIDATES)[-CANDIDATES:]
        peaks, scales, shares, inverted = peaks[kept], scales[kept], shares[kept], inverted[kept]
    offsets, heights = _interpolated(curve, peaks)
    scores, found = evidence(heights / scales, shares), first_lag + peaks + offsets
    best, *rest = np.argsort(-scores)
    is_close = scores > RIVAL_SHARE * scores[best]
    if noise:
        is_close |= heights > heights[best] - PHAT_MARGIN * noise
    rivals = (
        float(found[k]) for k in rest if is_close[k] and _crosses_zero(curve, peaks[best], peaks[k])
    )
    elsewhere = float(scores[np.abs(found - found[best]) > FAR].max(initial=0))
    return Peak(
        float(found[best]), bool(inverted[best]), next(rivals, None), float(scores[best]), elsewhere
    )


def evidence(coefficients: Floats, shares: Floats) -> Floats:
    """The log-likelihood of a match, which grows with its correlation and its overlap."""
    return np.asarray(-shares * np.log(np.maximum(1 - coefficients**2, RESIDUAL_FLOOR)))


def peaks_of(curve: Floats) -> Indexes:
    """All peaks at least SIDE from the ends, and the two ends of that range."""
    inside = np.arange(SIDE, len(curve) - SIDE)
    turns = is_peak(curve, inside)
    turns[[0, -1]] = True
    return inside[turns]


def is_peak(curve: Floats, at: Indexes) -> NDArray[np.bool_]:
    """Positive maxima and negative minima; or for a complex curve, maxima of its magnitude."""
    before, here, after = _neighbours(curve, at)
    rising = here > before
    return np.asarray((rising != (after > here)) & (rising == (here > 0)))


def transform(signal: Floats, size: int) -> Spectrum:
    """The FFT along the last axis: one-sided if the signal is real."""
    return np.asarray((fft.fft if np.iscomplexobj(signal) else fft.rfft)(signal, size))


def inverse(spectrum: Spectrum, size: int) -> Floats:
    """Undo `transform`, for a size above 2."""
    return np.asarray((fft.ifft if spectrum.shape[-1] == size else fft.irfft)(spectrum, size))


def power(values: NDArray[Any]) -> Floats:
    return np.asarray(values.real**2 + values.imag**2 if np.iscomplexobj(values) else values**2)


def taper(frames: int, ramp: int, shift: float = 0.0) -> Floats:
    """A Tukey window. A `shift` of up to one frame keeps it inside the signal."""
    window = np.ones(frames)
    if ramp:
        reach = min(ramp + math.ceil(abs(shift)) + 1, frames)
        ends = np.r_[:reach, frames - reach : frames]
        inside = np.minimum(ends - shift, frames - 1 - (ends - shift)) / ramp
        window[ends] = np.sin(0.5 * np.pi * inside.clip(0, 1)) ** 2
    return window


def ramp_for(signal: Floats) -> int:
    """The length of a taper's ramps: none if they would erase the signal, as in an impulse
    response that starts at once."""
    ramp, powers = min(len(signal) // 8, MAX_RAMP), power(signal - signal.mean())
    return ramp if powers @ taper(len(signal), ramp) ** 2 > MIN_KEPT * powers.sum() else 0


def phat_weights(cross: Spectrum) -> Floats:
    """The phase transform (GCC-PHAT): whiten the cross-spectrum."""
    magnitude = np.abs(cross)
    return np.asarray(1 / (magnitude + PHAT_FLOOR * magnitude.mean() + np.finfo(float).tiny))


def tapered(signal: Floats) -> Floats:
    return signal * taper(len(signal), ramp_for(signal))


def _correlation(reference: Floats, other: Floats, lags: Indexes, *, phat: bool) -> Floats:
    """The sum of conj(reference[n]) * other[n + lag], for each lag."""
    unwrapped = max(len(other) - min(lags[0], 0), len(reference) + max(lags[-1], 0))
    size = fft.next_fast_len(unwrapped, real=True)
    cross = transform(other, size) * transform(reference, size).conj()
    if phat:
        cross *= phat_weights(cross)
    return np.asarray(inverse(cross, size).take(lags, mode="wrap"))


def _normalized_correlation(
    reference: Floats, other: Floats, lags: Indexes
) -> tuple[Floats, Floats, Floats]:
    """For each lag: the covariance of the overlapping parts, the product of their norms, and
    their share of a signal's energy. Normalising keeps a loud passage from beating the right one.
    """
    start, end = -lags, len(other) - lags
    sums, energies, shares = _moments(reference, start, end)
    other_sums, other_energies, other_shares = _moments(other, lags, lags + len(reference))
    curve = _correlation(reference, other, lags, phat=False) - sums.conj() * other_sums
    return curve, np.sqrt(energies * other_energies), np.maximum(shares, other_shares)


def _moments(signal: Floats, start: Indexes, end: Indexes) -> tuple[Floats, Floats, Floats]:
    start, end = start.clip(0, len(signal)), end.clip(0, len(signal))
    sums, squares = (np.concatenate([[0], np.cumsum(part)]) for part in (signal, power(signal)))
    return about_mean(
        sums[end] - sums[start], squares[end] - squares[start], end - start, squares[-1]
    )


def about_mean(
    sums: Floats, squares: Floats, frames: Indexes, total: float
) -> tuple[Floats, Floats, Floats]:
    """Of each stretch: its sum over the root of its length, its energy about its mean, and that
    as a share of the `total` energy."""
    scaled_sums = sums / np.sqrt(np.maximum(frames, 1))
    energies = np.maximum(squares - power(scaled_sums), ENERGY_FLOOR * total)
    return scaled_sums, energies, energies / total


def _neighbours(curve: Floats, at: Indexes) -> list[Floats]:
    """The curve before, at and after each place; its magnitude, if it is complex."""
    values = [curve[at + step] for step in (-1, 0, 1)]
    return [np.abs(each) for each in values] if np.iscomplexobj(curve) else values


def _sinusoid_heights(curve: Floats, peaks: Indexes) -> Floats:
    """The height of a sinusoid through three points. The samples of a bright signal's true peak
    can be lower than those of its neighbours."""
    before, at, after = _neighbours(curve, peaks)
    with np.errstate(divide="ignore", invalid="ignore"):
        cosine = (before + after) / (2 * at)
        excess = ((after - before) / (2 * at)) ** 2 / (1 - cosine**2)
    return np.asarray(np.abs(at) * np.sqrt(1 + np.nan_to_num(excess).clip(0, 16)))


def _interpolated(curve: Floats, peaks: Indexes) -> tuple[Floats, Floats]:
    """The fractional offset and the height of each peak, by sinc interpolation."""
    around, offsets = np.arange(-SIDE, SIDE + 1), np.linspace(-0.5, 0.5, STEPS + 1)
    distance = around[:, np.newaxis] - offsets
    sincs = np.sinc(distance) * np.cos(0.5 * np.pi * distance / (SIDE + 1)) ** 4
    fine = curve[peaks[:, np.newaxis] + around] @ (sincs / sincs.sum(axis=0))
    fine = np.abs(fine) if np.iscomplexobj(curve) else fine * np.sign(curve[peaks, np.newaxis])
    rows, top = np.arange(len(peaks)), fine.argmax(axis=1).clip(1, STEPS - 1)
    before, at, after = (fine[rows, top + step] for step in (-1, 0, 1))
    slope, curvature = (after - before) / 2, 2 * at - before - after
    step = np.divide(slope, curvature, out=np.zeros(len(peaks)), where=curvature > 0).clip(-1, 1)
    return offsets[top] + step / STEPS, at + slope * step - curvature * step**2 / 2


def _crosses_zero(curve: Floats, one: int, another: int) -> bool:
    """Whether two peaks are on separate lobes, and not just noise on top of one."""
    between = curve[min(one, another) : max(one, another) + 1]
    if np.iscomplexobj(curve):
        return bool(np.abs(between).min() <= 0.5 * np.abs(between).max())
    return bool(between.min() <= 0.1 * between.max() and between.max() >= 0.1 * between.min())
