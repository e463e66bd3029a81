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
from fdengine.timing.recording import LEVEL_HOP, Recording
from fdengine.timing.search import MAX_DRIFT, Report, Trend, loudest_windows, search

WINDOW = 1 << 15  # frames
MAX_WINDOWS = 128
MIN_WINDOW = 256
MAX_ROUNDS = 4
# Frames on each side of the trend in which a peak is sought. The first is wide, to show a dropout.
FIRST_REACH, LATER_REACH = 1 << 14, 16
MIN_CLEAR = 0.25  # the share of windows that must have one best delay
SETTLED = 2e-4  # samples: a correction that needs no further round
ON_TREND = 2.0  # samples
EVEN = 0.1  # samples; a jump of half a sample puts some window further off
LOUD = 0.1  # of the usual power of a window that matches
AUDIBLE = 0.01  # of the same
END_WINDOW = 1 << 12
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
    unmatched: float  # the share of loud windows that are not on the trend
    is_even: bool  # every window with sound in it lies closely on the trend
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
class Task:
    reference: Recording
    other: Recording
    limit: Trend  # the longest delay allowed at each time, either way
    phat: bool
    drift: bool


def measure(task: Task, report: Report) -> Timing | None:
    """None if the two have nothing in common."""
    for trend, anchors in search(task.reference, task.other, task.limit, report):
        if timing := refine(task, trend, anchors, (0, task.reference.frames), MAX_DRIFT):
            return timing
    return None


def refine(
    task: Task, trend: Trend, anchors: Floats | None, span: tuple[float, float], max_drift: float
) -> Timing | None:
    """Refine a rough trend within a span of the reference. It is known to hold at the times in
    `anchors`, or else throughout."""
    starts, frames = _windows(task, trend, span)
    reaches: list[float] = [
        FIRST_REACH + (0 if anchors is None else MAX_DRIFT * np.abs(anchors - start).min())
        for start in starts
    ]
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
        fit = _fit(measurements, max_drift)
        moved = max(abs(fit.trend.at(r.time) - trend.at(r.time)) for r in measurements)
        trend, reaches = fit.trend, [LATER_REACH + OUTLIER * fit.scatter] * len(starts)
        if moved < SETTLED + fit.scatter / 2:
            break
    near = {measured.start for measured in fit.near}
    off_trend = (clear or set()) - near
    levels = {start: _levels(task, trend, start, frames) for start in starts}
    usual = np.median([levels[start] for start in near], axis=0)
    loud = near | {start for start in starts if (levels[start] > LOUD * usual).all()}
    # In a long recording, a quiet window may well hold nothing but each recorder's own noise.
    least = usual * (LOUD if len(starts) >= MAX_WINDOWS else 0)
    expected = {start for start in starts if (levels[start] > least).any()}
    is_even = near >= expected and all(_is_on(trend, measured) for measured in fit.near)
    return Timing(
        trend=trend,
        drift_uncertainty=fit.uncertainty,
        middle=fit.middle,
        scatter=fit.scatter,
        span=fit.near[-1].time - fit.near[0].time,
        inverted=2 * sum(measured.match.inverted for measured in fit.near) > len(fit.near),
        off_trend=len(off_trend) / (len(off_trend) + len(fit.near)),
        unmatched=1 - len(near) / len(loud),
        is_even=is_even and _ends_agree(task, trend, AUDIBLE * usual),
        repeats=repeats,
    )


def _windows(task: Task, trend: Trend, span: tuple[float, float]) -> tuple[list[int], int]:
    """Where the windows start in the reference, and their length."""
    start, end = _overlap(task, trend)
    start, end = max(start, math.ceil(span[0])), min(end, math.floor(span[1]))
    overlap = max(0, end - start)
    frames = min(WINDOW, overlap, max(MIN_WINDOW, overlap // 4) if task.drift else overlap)
    return loudest_windows(task.reference, start, end, frames, MAX_WINDOWS), frames


def _overlap(task: Task, trend: Trend) -> tuple[int, int]:
    """The frames of the reference that the other recording holds too."""
    frames, back = task.other.frames, trend.inverse()
    end = min(task.reference.frames, frames + math.floor(back.at(frames)))
    return max(0, math.ceil(back.at(0))), end


def _is_on(trend: Trend, measured: _Measurement | None) -> bool:
    if measured is None:
        return False
    miss = abs(measured.match.delay - trend.at(measured.time))
    return bool(miss < EVEN + OUTLIER * measured.match.uncertainty)


def _ends_agree(task: Task, trend: Trend, least: Floats) -> bool:
    """Whether the first and the last sound are on the trend. A long window would hide a jump that
    is near an end, and long recordings have few windows."""
    start, end = _overlap(task, trend)
    starts = range(start, end - END_WINDOW + 1, END_WINDOW)
    for order in starts, reversed(starts):
        loud = (first for first in order if (_levels(task, trend, first, END_WINDOW) > least).any())
        first = next(loud, None)
        if first is not None and not _is_on(
            trend, _measure_window(task, trend, first, END_WINDOW, LATER_REACH)
        ):
            return False
    return True


def _levels(task: Task, trend: Trend, start: int, frames: int) -> Floats:
    """The power of each recording in a window."""
    pair = (task.reference, start), (task.other, max(0, round(start + trend.at(start))))
    parts = (each.levels[at // LEVEL_HOP : (at + frames) // LEVEL_HOP + 1] for each, at in pair)
    return np.array([part.mean() if len(part) else 0.0 for part in parts])


def _measure_window(
    task: Task, trend: Trend, start: int, frames: int, reach: int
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
    early = task.reference.mono(start, start + frames)
    late = other.at(first + rate * np.arange(-before, frames + after))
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


def _fit(measurements: list[_Measurement], max_drift: float) -> _Fit:
    """The trend that most measurements agree on."""
    times, delays, errors = np.array(
        [(r.time, r.match.delay, r.match.uncertainty) for r in measurements]
    ).T
    trend = _consensus_trend(times, delays, ON_TREND + OUTLIER * errors, max_drift)
    near = np.abs(delays - trend.at(times)) <= ON_TREND + OUTLIER * errors
    kept, scatter = near, ON_TREND
    for _ in range(MAX_ROUNDS):
        weights = kept / (errors**2 + scatter**2 + (SETTLED / 10) ** 2)
        trend, middle, uncertainty = _least_squares(times, delays, weights, max_drift)
        misses = np.abs(delays - trend.at(times))
        scatter = 1.5 * float(np.median(misses[kept]))  # a standard deviation, robustly
        kept = near & (misses <= OUTLIER * (errors + scatter) + SETTLED)
    return _Fit(trend, uncertainty, middle, scatter, list(itertools.compress(measurements, near)))


def _consensus_trend(times: Floats, delays: Floats, tolerances: Floats, max_drift: float) -> Trend:
    """Of the trends through two measurements, or level through one, that which passes the most."""
    best, most = Trend(0.0, 0.0), -1.0
    for time, delay in zip(times, delays, strict=True):
        drifts = (delays - delay) / np.where(times == time, np.inf, times - time)
        drifts = drifts[np.abs(drifts) <= max_drift]
        misses = np.abs(delays - delay - np.outer(drifts, times - time)) / tolerances
        votes = (1 - misses).clip(0).sum(axis=1)
        if votes.max() > most:
            drift, most = float(drifts[votes.argmax()]), votes.max()
            best = Trend(float(delay - drift * time), drift)
    return best


def _least_squares(
    times: Floats, delays: Floats, weights: Floats, max_drift: float
) -> tuple[Trend, float, float]:
    """The trend, the time at its centre of weight, and the standard error of its slope."""
    middle, delay = (float(np.average(values, weights=weights)) for values in (times, delays))
    if np.ptp(times[weights > 0]) < MIN_WINDOW / 2:
        return Trend(delay, 0.0), middle, math.inf
    spread = float(weights @ (times - middle) ** 2)
    drift = float(weights @ ((times - middle) * (delays - delay))) / spread
    drift = min(max(drift, -2 * max_drift), 2 * max_drift)
    return Trend(delay - drift * middle, drift), middle, spread**-0.5
