"""The delay and the drift between two long recordings, in bounded memory.

A search finds the offset, however large. Windows all along the overlap then each give an exact
delay, and a linear trend through those gives the drift. That is repeated with the trend taken
out, since drift smears the delay within a window.
"""

import itertools
import math
from dataclasses import dataclass, replace

import numpy as np

from fdengine.checks import Floats
from fdengine.timing.matching import Match, is_silent, match
from fdengine.timing.search import MAX_DRIFT, Recording, Report, Trend, loudest_windows, search

WINDOW = 1 << 15  # frames
MAX_WINDOWS = 128
MIN_WINDOW = 256
MAX_ROUNDS = 4
# Frames on each side of the trend in which a peak is sought. The first is wide, to show a dropout.
FIRST_REACH, LATER_REACH = 1 << 14, 16
MIN_CLEAR = 0.25  # the share of windows that must have one best delay
SETTLED = 2e-4  # samples: a correction that needs no further round
ON_TREND = 2.0  # samples
OUTLIER = 4.0  # standard deviations


@dataclass(frozen=True)
class Timing:
    """What the windows showed. Times are frames of the reference."""

    trend: Trend
    drift_uncertainty: float  # infinite if there is only one window
    middle: float  # the time at which the trend is most certain
    span: float  # from the first window on the trend to the last
    scatter: float  # of the windows about the trend, in samples
    inverted: bool
    off_trend: float  # the share of windows that clearly have another delay
    repeats: bool  # most windows fit as well at another delay


@dataclass(frozen=True)
class _Measurement:
    start: int  # of its window
    time: float
    match: Match  # its delay is the whole delay at that time


@dataclass(frozen=True)
class _Fit:
    trend: Trend
    uncertainty: float  # of the drift
    middle: float
    scatter: float  # of the measurements about the trend, in samples
    near: list[_Measurement]


@dataclass(frozen=True)
class _Task:
    reference: Recording
    other: Recording
    limit: Trend  # the longest delay allowed at each time, either way
    phat: bool
    drift: bool


def measure(
    reference: Recording,
    other: Recording,
    *,
    max_delay: float,
    phat: bool,
    drift: bool,
    report: Report,
) -> Timing | None:
    """None if the two have nothing in common. With `drift`, `max_delay` holds at the start."""
    task = _Task(reference, other, Trend(max_delay, MAX_DRIFT if drift else 0.0), phat, drift)
    for trend, anchors in search(reference, other, task.limit, report):
        if timing := _refine(task, trend, anchors):
            return timing
    return None


def _refine(task: _Task, trend: Trend, anchors: Floats) -> Timing | None:
    """Refine a rough trend, which is known to hold at the times in `anchors`."""
    starts, frames = _windows(task, trend)
    reaches = [FIRST_REACH + MAX_DRIFT * np.abs(anchors - start).min() for start in starts]
    clear: set[int] | None = None
    for _ in range(MAX_ROUNDS):
        measurements = [
            measured
            for start, reach in zip(starts, reaches, strict=True)
            if (measured := _measure_window(task, trend, start, frames, math.ceil(reach)))
        ]
        if not measurements:
            return None
        if clear is None:  # only the first round looks far enough to tell
            clear = {measured.start for measured in measurements if measured.match.rival is None}
            repeats = len(clear) < MIN_CLEAR * len(measurements)
        fit = _fit(measurements)
        moved = max(abs(fit.trend.at(r.time) - trend.at(r.time)) for r in measurements)
        trend, reaches = fit.trend, [LATER_REACH + OUTLIER * fit.scatter] * len(starts)
        if moved < SETTLED + fit.scatter / 2:
            break
    off_trend = (clear or set()) - {measured.start for measured in fit.near}
    return Timing(
        trend=trend,
        drift_uncertainty=fit.uncertainty,
        middle=fit.middle,
        scatter=fit.scatter,
        span=fit.near[-1].time - fit.near[0].time,
        inverted=2 * sum(measured.match.inverted for measured in fit.near) > len(fit.near),
        off_trend=len(off_trend) / (len(off_trend) + len(fit.near)),
        repeats=repeats,
    )


def _windows(task: _Task, trend: Trend) -> tuple[list[int], int]:
    """Where the windows start in the reference, and their length."""
    reference, other = task.reference, task.other
    start = max(0, math.ceil(trend.inverse().at(0)))
    end = min(reference.frames, other.frames + math.floor(trend.inverse().at(other.frames)))
    overlap = max(0, end - start)
    frames = min(WINDOW, overlap, max(MIN_WINDOW, overlap // 4) if task.drift else overlap)
    return loudest_windows(reference, start, end, frames, MAX_WINDOWS), frames


def _measure_window(
    task: _Task, trend: Trend, start: int, frames: int, reach: int
) -> _Measurement | None:
    """The delay in one window, if it has one."""
    other, rate = task.other, 1 + trend.drift
    limit, expected = task.limit.at(start + frames), trend.at(start + frames / 2)
    low, high = max(-reach, -limit - expected), min(reach, limit - expected)
    if low > high:
        return None
    first = start + trend.at(start)
    # Stay inside the file: the silence outside would make a step against a DC offset.
    before = min(reach, max(0, math.floor(first / rate)))
    after = min(reach, max(0, math.floor((other.frames - first) / rate) - frames))
    early = task.reference.read(start, frames, 1.0)
    late = other.read(first - before * rate, before + frames + after, rate)
    if is_silent(early) or is_silent(late):
        return None
    found = match(early, late, before + low, before + high, phat=task.phat, band=other.band)
    if not found.related or found.at_limit or math.isinf(found.uncertainty):
        return None
    # A delay is measured where the waveform is steep, which need not be the window's middle.
    steepness = np.diff(early.astype(np.float64)) ** 2
    time = start + float(np.average(np.arange(frames - 1), weights=steepness))
    return _Measurement(
        start, time, replace(found, delay=trend.at(time) + (found.delay - before) * rate)
    )


def _fit(measurements: list[_Measurement]) -> _Fit:
    """The trend that most measurements agree on."""
    times, delays, errors = np.array(
        [(r.time, r.match.delay, r.match.uncertainty) for r in measurements]
    ).T
    trend = _consensus_trend(times, delays, ON_TREND + OUTLIER * errors)
    near = np.abs(delays - trend.at(times)) <= ON_TREND + OUTLIER * errors
    kept, scatter = near, ON_TREND
    for _ in range(MAX_ROUNDS):
        weights = kept / (errors**2 + scatter**2 + (SETTLED / 10) ** 2)
        trend, middle, uncertainty = _least_squares(times, delays, weights)
        misses = np.abs(delays - trend.at(times))
        scatter = 1.5 * float(np.median(misses[kept]))  # a standard deviation, robustly
        kept = near & (misses <= OUTLIER * (errors + scatter) + SETTLED)
    return _Fit(trend, uncertainty, middle, scatter, list(itertools.compress(measurements, near)))


def _consensus_trend(times: Floats, delays: Floats, tolerances: Floats) -> Trend:
    """Of the trends through two measurements, or level through one, that which passes the most."""
    best, most = Trend(0.0, 0.0), -1.0
    for time, delay in zip(times, delays, strict=True):
        drifts = (delays - delay) / np.where(times == time, np.inf, times - time)
        drifts = drifts[np.abs(drifts) <= MAX_DRIFT]
        misses = np.abs(delays - delay - np.outer(drifts, times - time)) / tolerances
        votes = (1 - misses).clip(0).sum(axis=1)
        if votes.max() > most:
            drift, most = float(drifts[votes.argmax()]), votes.max()
            best = Trend(float(delay - drift * time), drift)
    return best


def _least_squares(times: Floats, delays: Floats, weights: Floats) -> tuple[Trend, float, float]:
    """The trend, the time at its centre of weight, and the standard error of its slope."""
    middle, delay = (float(np.average(values, weights=weights)) for values in (times, delays))
    if np.ptp(times[weights > 0]) < MIN_WINDOW / 2:
        return Trend(delay, 0.0), middle, math.inf
    spread = float(weights @ (times - middle) ** 2)
    drift = float(weights @ ((times - middle) * (delays - delay))) / spread
    drift = min(max(drift, -2 * MAX_DRIFT), 2 * MAX_DRIFT)
    return Trend(delay - drift * middle, drift), middle, spread**-0.5
