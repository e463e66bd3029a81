"""Finding the offset between two recordings that are too long to hold in memory.

A few loud excerpts of the shorter one, the probes, are correlated with all of the longer one, a
block at a time. Music repeats, so no probe is trusted alone: the offset is the one they agree on.
"""

import itertools
import math
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy import fft

from fdengine.checks import Floats, Samples
from fdengine.timing.correlation import ramp_for, taper
from fdengine.timing.matching import is_silent, match
from fdengine.timing.recording import LEVEL_HOP, Recording

MAX_DRIFT = 1e-3  # real clocks differ by a tenth of this at most
PROBE = 1 << 15  # frames; in a longer one, drift would smear the peak
BLOCK = 1 << 18
PROBE_COUNTS = (6, 32)  # the second try finds an overlap that is a small part of both
HITS_A_BLOCK, HITS_A_PROBE = 3, 12
TRENDS_TO_TRY = 3
SMOOTHING_BANDS = 256  # in the spectrum by which a block is whitened

Report = Callable[[float], None]  # is told the share of a search that is done


class Trend(NamedTuple):
    """A delay that grows steadily with the reference's time."""

    delay: float
    drift: float

    def at(self, time: Any) -> Any:
        return self.delay + self.drift * time

    def inverse(self) -> "Trend":
        """The same relation, with the two recordings swapped."""
        return Trend(-self.delay / (1 + self.drift), -self.drift / (1 + self.drift))


class Probe(NamedTuple):
    """An excerpt, and the first and the last frame of a recording at which it may start."""

    samples: Samples
    low: float
    high: float


class _Hit(NamedTuple):
    score: float
    time: float  # of the probe's middle
    lag: float


def search(
    reference: Recording, other: Recording, limit: Trend, report: Report
) -> Iterator[tuple[Trend, Floats]]:
    """Yield rough trends, the likeliest first, each with the times at which it was seen."""
    if max(reference.frames, other.frames) <= BLOCK:
        early, late = (recording.mono(0, recording.frames) for recording in (reference, other))
        if not (is_silent(early) or is_silent(late)):
            furthest = limit.at(reference.frames)
            found = match(early, late, -furthest, furthest, phat=False)
            if found.related and not found.at_limit:
                yield Trend(found.delay, 0.0), np.array([reference.frames / 2])
    swapped = other.frames < reference.frames
    short, long = (other, reference) if swapped else (reference, other)
    frames = min(PROBE, short.frames)
    for count in PROBE_COUNTS:
        starts = loudest_windows(short, 0, short.frames, frames, count)
        probes = {
            start: Probe(samples, start - reach, start + reach)
            for start in starts
            for reach in [limit.at(start + frames) + 1]
            if not is_silent(samples := short.mono(start, start + frames))
        }
        hits = [
            _Hit(score, start + frames / 2, at - start)
            for start, found in zip(probes, scan(long, list(probes.values()), report), strict=True)
            for score, at in found
        ]
        for trend, times in itertools.islice(_consensus_trends(hits), TRENDS_TO_TRY):
            yield (trend.inverse(), times + trend.at(times)) if swapped else (trend, times)


def loudest_windows(
    recording: Recording, start: int, end: int, frames: int, most: int
) -> list[int]:
    """Cut a range into zones, and return where the loudest window of each starts."""
    room = end - start - frames
    if frames <= 0 or room < 0:
        return []
    zones = min(most, 1 + 2 * room // frames)
    if zones < most and room < most * LEVEL_HOP:  # few enough to take them all
        return sorted({round(first) for first in np.linspace(start, start + room, zones + 1)})
    hops = max(1, frames // LEVEL_HOP)
    loudness = np.convolve(np.sqrt(recording.levels), np.hanning(hops + 2)[1:-1], "valid")
    edges = np.linspace(start, start + room, zones + 1) / LEVEL_HOP
    starts = set()
    for low, high in itertools.pairwise(edges.astype(int).clip(0, len(loudness) - 1)):
        loudest = int(low + loudness[low : max(high, low + 1)].argmax()) * LEVEL_HOP
        starts.add(min(max(loudest, start), start + room))
    return sorted(starts)


def scan(
    recording: Recording, probes: list[Probe], report: Report
) -> list[list[tuple[float, int]]]:
    """For each probe, its best scores and where it then starts. The probes are equally long."""
    if not probes:
        return []
    frames, hits = len(probes[0].samples), [list[tuple[float, int]]() for _ in probes]
    size = min(BLOCK, 16 * frames, recording.frames + 2 * frames)
    size = fft.next_fast_len(max(size, LEVEL_HOP), real=True)
    spectra, lags = [_probe_spectrum(probe.samples, size) for probe in probes], size - frames
    for first in range(-frames // 2, recording.frames - frames // 2, lags):
        near = [k for k, probe in enumerate(probes) if probe.low - lags <= first <= probe.high]
        if not near or is_silent(block := recording.mono(first, first + size)):
            continue
        report(max(0, first) / recording.frames)
        spectrum = _whitened(block, size)
        scale = _inverse_norms(fft.irfft(spectrum, size), frames)
        for k in near:
            scores = np.abs(fft.irfft(spectrum * spectra[k], size)[:lags]) * scale
            scores[: max(0, math.ceil(probes[k].low - first))] = 0
            scores[math.floor(probes[k].high - first) + 1 :] = 0
            found = [(score, first + at) for score, at in _highest_peaks(scores)]
            hits[k] = sorted(hits[k] + found, reverse=True)[:HITS_A_PROBE]
    return hits


def _probe_spectrum(probe: Samples, size: int) -> Samples:
    centred = probe.astype(np.float64) - probe.mean()
    spectrum = _whitened(centred * taper(len(probe), ramp_for(centred)), size)
    return np.asarray(spectrum.conj() / np.linalg.norm(fft.irfft(spectrum, size)))


def _whitened(signal: Samples, size: int) -> Samples:
    """The spectrum, whitened halfway in decibels, so that neither hum nor hiss dominates."""
    centred = signal - signal.mean()
    spectrum = fft.rfft((centred / np.abs(centred).max()).astype(np.float32), size)
    bands = np.arange(0, len(spectrum), max(8, len(spectrum) // SMOOTHING_BANDS))
    widths = np.diff(bands, append=len(spectrum))
    levels = np.add.reduceat(np.abs(spectrum), bands) / widths
    gains = (levels + 1e-4 * levels.max()) ** -0.5
    return np.asarray(spectrum * np.repeat(gains.astype(np.float32), widths))


def _inverse_norms(signal: Samples, frames: int) -> Samples:
    """One over the norm of each window, which normalises a correlation with it."""
    sums = np.cumsum(signal**2, dtype=np.float64)
    energy = (sums[frames:] - sums[:-frames] + 1e-7 * sums[-1]).astype(np.float32)
    return np.asarray(1 / np.sqrt(energy))


def _highest_peaks(scores: Samples) -> Iterator[tuple[float, int]]:
    """The highest few peaks that lie apart. It clears them as it goes."""
    for _ in range(HITS_A_BLOCK):
        at = int(scores.argmax())
        if scores[at] > 0:
            yield float(scores[at]), at
        scores[max(0, at - LEVEL_HOP) : at + LEVEL_HOP] = 0


def _consensus_trends(hits: list[_Hit]) -> Iterator[tuple[Trend, Floats]]:
    """Trends through the hits, in order of the evidence on them."""
    tolerance = MAX_DRIFT * PROBE  # frames; drift moves a peak this far within one probe
    while hits:
        scores, times, lags = np.array(hits).T
        best, on_best, most = Trend(0.0, 0.0), scores > 0, -1.0
        for time, lag in zip(times, lags, strict=True):
            apart = np.abs(times - time) > PROBE
            drifts = np.append((lags - lag)[apart] / (times - time)[apart], 0.0)
            for drift in drifts[np.abs(drifts) <= MAX_DRIFT]:
                misses = np.abs(lags - lag - drift * (times - time)) / tolerance
                evidence = scores**2 @ (1 - misses**2).clip(0)
                if evidence > most:
                    best, on_best, most = Trend(lag - drift * time, drift), misses < 1, evidence
        yield Trend(float(best.delay), float(best.drift)), times[on_best]
        hits = list(itertools.compress(hits, ~on_best))
