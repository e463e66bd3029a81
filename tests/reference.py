"""A slow, plain delay line that shares no code with the kernels, and measures of error."""

import math

import numpy as np
from scipy.signal import lfilter

import fdengine as fd
from fdengine.core.interpolators.tables import default_band

EVERY = (
    *(f"lagrange{order}" for order in range(1, 16)),
    *(f"thiran{order}" for order in range(1, 9)),
    *(f"sinc{taps}" for taps in range(8, 129, 8)),
    *(f"oversampled{taps}" for taps in (32, 40, 48, 64)),
)
FIR = "linear", "lagrange3", "lagrange4", "sinc32", "oversampled40"
KINDS = *FIR, "thiran3"  # one of each kind of kernel


def decibels(ratio):
    return 20 * math.log10(max(float(ratio), 1e-300))


def peak_db(error):
    return decibels(np.abs(error).max())


def noise(*shape, dtype="float32", seed=0):
    return np.random.default_rng(seed).uniform(-1, 1, shape).astype(dtype)


def lagrange_taps(order, delay):
    taps = range(order + 1)
    return np.array([math.prod((delay - i) / (k - i) for i in taps if i != k) for k in taps])


def thiran_denominator(order, delay):
    def product(k):
        return math.prod((delay - order + i) / (delay - order + k + i) for i in range(order + 1))

    return np.array(
        [1, *((-1) ** k * math.comb(order, k) * product(k) for k in range(1, order + 1))]
    )


def filter_for(name, delay):
    """(whole samples, b, a) of the filter that the contracts ask for at one delay."""
    whole = math.floor(delay)
    if delay == whole:
        return whole, [1.0], [1.0]
    family = "lagrange" if name == "linear" else name.rstrip("0123456789")
    size = 1 if name == "linear" else int(name.removeprefix(family))
    if family == "oversampled":
        interpolator = fd.Oversampled(size)
        first = whole - interpolator.full_quality_delay
        if first >= 0:  # its one equivalent filter, which the accuracy tests hold against a sine
            segment, place = divmod(2 * (delay - whole), 1)
            return first, np.polyval(interpolator.matrices[int(segment), ::-1], place), [1.0]
        taps = 2 * whole + 2
        if taps >= 8:
            return 0, fd.design.oetken(taps, delay, band=default_band(min(taps, size))), [1.0]
        return 0, lagrange_taps(taps - 1, delay), [1.0]
    if family == "thiran" and delay >= 0.5:
        nearest = math.floor(delay + 0.5)
        order = min(size, nearest)
        a = thiran_denominator(order, delay - nearest + order)
        return nearest - order, a[::-1], a
    taps = {"lagrange": size + 1, "sinc": size, "thiran": 2}[family]
    if delay < taps / 2 - 1:
        taps = 2 * whole + 2
    first = math.floor(delay - (taps / 2 - 1))
    if family == "sinc" and taps >= 8:
        return first, fd.design.oetken(taps, delay - first, band=default_band(taps)), [1.0]
    return first, lagrange_taps(taps - 1, delay - first), [1.0]


def held(name, x, delay):
    """The output of a filter that has always been at one delay."""
    whole, b, a = filter_for(name, delay)
    return lfilter(b, a, np.r_[np.zeros(whole), x][: len(x)].astype(float))


def moving(name, x, delays):
    """Each frame as if the filter had always been at that frame's delay."""
    return np.array([held(name, x[: n + 1], delay)[n] for n, delay in enumerate(delays)])


def in_blocks(process, sizes, *arrays):
    """Feed arrays to a stream in blocks of these sizes, and then the rest."""
    edges = np.cumsum(sizes).astype(int)
    blocks = zip(*(np.split(array, edges) for array in arrays), strict=True)
    return np.concatenate([process(*block) for block in blocks])
