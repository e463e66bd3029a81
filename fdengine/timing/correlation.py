"""The coarse search: choose the right peak of the cross-correlation."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from fdengine.checks import Floats

CANDIDATES = 48  # peaks that get a closer look
SIDE = 24  # lags on each side of a peak, from which its true height is interpolated
STEPS = 32  # points a lag, in that interpolation
MAX_RAMP = 1024  # frames; a longer taper would only throw signal away
# Of a signal's energy. Running sums cannot tell a stretch with less from silence.
ENERGY_FLOOR = 1e-10
# Matches that leave less than this unexplained count as perfect, and the longest of them wins.
RESIDUAL_FLOOR = 3e-4
PHAT_FLOOR = 1e-6  # of the mean magnitude; weaker bins hold only leakage, and are not raised
PHAT_MARGIN = 2.0  # standard deviations of its noise, by which the best peak must lead
INVERTED_HANDICAP = 0.99  # a tone matches itself upside down too; upright is more likely
RIVAL_SHARE = 0.98  # a peak with this share of the best one's evidence might be the right one

Indexes = NDArray[np.intp]


class Peak(NamedTuple):
    lag: float  # to about a hundredth of a sample, on a clean signal
    inverted: bool
    rival: float | None  # another lag that fits as well


def best_peak(reference: Floats, other: Floats, low: float, high: float, *, phat: bool) -> Peak:
    """The lag of `other`, from `low` to `high`, at which the two are most alike."""
    first = max(math.floor(low), 1 - len(reference))
    lags = np.arange(first - SIDE, min(math.ceil(high), len(other) - 1) + SIDE + 1)
    if phat:
        curve = _correlation(_tapered(reference), _tapered(other), lags, phat=True)
        scale = share = np.ones(len(lags))
    else:
        curve, scale, share = _normalized_correlation(reference, other, lags)

    def evidence(heights: Floats, at: Indexes) -> Floats:
        """The log-likelihood of a match, which grows with its correlation and its overlap."""
        residual = np.maximum(1 - (heights / scale[at]) ** 2, RESIDUAL_FLOOR)
        return -share[at] * np.log(residual) * np.where(curve[at] < 0, INVERTED_HANDICAP, 1)

    peaks = _peaks(curve)
    if len(peaks) > CANDIDATES:
        rough = evidence(_sinusoid_heights(curve, peaks), peaks)
        peaks = peaks[np.argpartition(rough, -CANDIDATES)[-CANDIDATES:]]
    offsets, heights = _interpolated(curve, peaks)
    scores, found = evidence(heights, peaks), lags[peaks] + offsets
    best, *rest = np.argsort(-scores)
    is_close = scores > RIVAL_SHARE * scores[best]
    if phat:  # whitening gives the noise floor a known level, whatever the signals are
        is_close |= heights > heights[best] - PHAT_MARGIN / math.sqrt(len(reference) + len(other))
    rivals = (
        float(found[k]) for k in rest if is_close[k] and _crosses_zero(curve, peaks[best], peaks[k])
    )
    return Peak(float(found[best]), bool(curve[peaks[best]] < 0), next(rivals, None))


def taper(frames: int, ramp: int, shift: float = 0.0) -> Floats:
    """A Tukey window. A `shift` of up to one frame keeps it inside the signal."""
    inside = np.arange(frames) - shift
    window = np.minimum(inside, frames - 1 - inside) / max(ramp, 1)
    ramps = window < 1
    window[ramps] = np.sin(0.5 * np.pi * window[ramps].clip(0)) ** 2
    return np.asarray(np.minimum(window, 1) if ramp else np.ones(frames))


def ramp_for(signal: Floats) -> int:
    """The length of a taper's ramps: none if they would erase the signal, as in an impulse
    response that starts at once."""
    ramp, power = min(len(signal) // 8, MAX_RAMP), (signal - signal.mean()) ** 2
    return ramp if power @ taper(len(signal), ramp) ** 2 > 0.05 * power.sum() else 0


def phat_weights(cross: NDArray[np.complex128]) -> Floats:
    """The phase transform (GCC-PHAT): whiten the cross-spectrum."""
    magnitude = np.abs(cross)
    return np.asarray(1 / (magnitude + PHAT_FLOOR * magnitude.mean() + np.finfo(float).tiny))


def _tapered(signal: Floats) -> Floats:
    return signal * taper(len(signal), ramp_for(signal))


def _correlation(reference: Floats, other: Floats, lags: Indexes, *, phat: bool) -> Floats:
    """The sum of reference[n] * other[n + lag], for each lag."""
    unwrapped = max(len(other) - min(lags[0], 0), len(reference) + max(lags[-1], 0))
    size = fft.next_fast_len(unwrapped, real=True)
    cross = fft.rfft(other, size) * fft.rfft(reference, size).conj()
    if phat:
        cross *= phat_weights(cross)
    return np.asarray(fft.irfft(cross, size).take(lags, mode="wrap"))


def _normalized_correlation(
    reference: Floats, other: Floats, lags: Indexes
) -> tuple[Floats, Floats, Floats]:
    """For each lag: the covariance of the overlapping parts, the product of their norms, and
    their share of a signal's energy. Normalising keeps a loud passage from beating the right one.
    """
    start, end = -lags, len(other) - lags
    sums, energies, shares = _moments(reference, start, end)
    other_sums, other_energies, other_shares = _moments(other, lags, lags + len(reference))
    curve = _correlation(reference, other, lags, phat=False) - sums * other_sums
    return curve, np.sqrt(energies * other_energies), np.maximum(shares, other_shares)


def _moments(signal: Floats, start: Indexes, end: Indexes) -> tuple[Floats, Floats, Floats]:
    """Of each stretch: its sum over the root of its length, its energy about its mean, and that
    as a share of the whole."""
    start, end = start.clip(0, len(signal)), end.clip(0, len(signal))
    sums, squares = (np.concatenate([[0], np.cumsum(part)]) for part in (signal, signal**2))
    scaled_sum = (sums[end] - sums[start]) / np.sqrt(np.maximum(end - start, 1))
    energy = np.maximum(squares[end] - squares[start] - scaled_sum**2, ENERGY_FLOOR * squares[-1])
    return scaled_sum, energy, energy / squares[-1]


def _peaks(curve: Floats) -> Indexes:
    """The positive maxima and negative minima, and the two ends of the range."""
    rising = np.diff(curve[SIDE - 1 : 1 - SIDE]) > 0
    turns = (rising[:-1] != rising[1:]) & (rising[:-1] == (curve[SIDE:-SIDE] > 0))
    turns[[0, -1]] = True
    return np.flatnonzero(turns) + SIDE


def _sinusoid_heights(curve: Floats, peaks: Indexes) -> Floats:
    """The height of a sinusoid through three points. The samples of a bright signal's true peak
    can be lower than those of its neighbours."""
    before, at, after = curve[peaks - 1], curve[peaks], curve[peaks + 1]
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
    fine *= np.sign(curve[peaks, np.newaxis])
    rows, top = np.arange(len(peaks)), fine.argmax(axis=1).clip(1, STEPS - 1)
    before, at, after = (fine[rows, top + step] for step in (-1, 0, 1))
    slope, curvature = (after - before) / 2, 2 * at - before - after
    step = np.divide(slope, curvature, out=np.zeros(len(peaks)), where=curvature > 0).clip(-1, 1)
    return offsets[top] + step / STEPS, at + slope * step - curvature * step**2 / 2


def _crosses_zero(curve: Floats, one: int, another: int) -> bool:
    """Whether two peaks are on separate lobes, and not just noise on top of one."""
    between = curve[min(one, another) : max(one, another) + 1]
    return bool(between.min() <= 0.1 * between.max() and between.max() >= 0.1 * between.min())
