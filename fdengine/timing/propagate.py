"""A source and microphones on any paths, in free field."""

from __future__ import annotations

import functools
import math

import numpy as np
from numpy.typing import ArrayLike

from fdengine import checks
from fdengine.checks import Floats, Samples, SampleType
from fdengine.core.antialiased import MAX_SPEED, antialias_reach
from fdengine.core.interpolators import Farrow, as_interpolator
from fdengine.core.ring import REACH
from fdengine.core.signal_arrays import excerpt, first_bad_row, require_sane_size, working_type
from fdengine.core.whole_signal import read_speeds
from fdengine.core.whole_signal_kernel import SignalReader
from fdengine.design import least_squares
from fdengine.timing.curves.piecewise import Shape
from fdengine.timing.double_rate import MARGIN, decimated, doubled, with_midpoints
from fdengine.timing.paths import Path, Paths
from fdengine.timing.travel_time import emission_bounds, travel_times

MIN_DISTANCE_M = 0.001  # the gain, 1 / distance, has no limit nearer in
BLOCK = 15_000  # frames of output at a time; the working arrays then stay in the CPU's cache
MAX_EMITTED = 1 << 17  # frames of input under one block; a fast approach gets shorter blocks
# A moving path is read at twice the rate. There a pitch that passes the Nyquist frequency does
# not alias, and a low-pass can remove it. The signal fills half the band, so a short filter serves.
TAPS = 16
# Up to this speed, what aliases at twice the rate still lands above the low-pass.
UNFILTERED_SPEED = 3.0
_AS_A_PATH = (
    "each row of microphones is a microphone at rest, so for one that moves give (frames, 1, 3), "
    "as path[:, None]"
)


def propagate(
    x: ArrayLike,
    sample_rate: float,
    source: ArrayLike,
    microphones: ArrayLike,
    *,
    sound_speed_m_s: float = 343,
    time_s: ArrayLike | None = None,
    shape: Shape | None = None,
) -> Samples:
    """Return what microphones hear of a source in free field, as (frames, M).

    The gain is 1 / distance, so 1 at one metre. Motion has its exact Doppler shift, and does not
    alias. Sound that arrives after the last frame is lost, so pad `x` with zeros.

    Args:
        x: The mono signal that the source emits.
        source: In metres: one position (3,), or (frames, 3) for where each frame is emitted.
        microphones: In metres: (M, 3) at rest, or (frames, M, 3) for where each frame is heard.
        time_s: The rising times of K waypoints. Whatever moves then has K rows, not one a frame,
            and rests before the first time and after the last.
        shape: How waypoints are joined: "spline" (the default), "monotone" or "linear".

    Raises:
        ValueError: A path is as fast as sound, or the source comes within 1 mm of a microphone.

    Example:
        pair = fd.propagate(x, 48000, [3, 4, 0], [[-0.1, 0, 0], [0.1, 0, 0]])
        car = fd.propagate(x, 48000, [[-60, 4, 0], [60, 4, 0]], [0, 0, 0], time_s=[0, 4])
    """
    signal = _mono(x)
    sample_rate = checks.sample_rate(sample_rate)
    sound_speed = checks.number("sound_speed_m_s", sound_speed_m_s, 1e-3)
    paths = Paths(len(signal), sample_rate, sound_speed, time_s, shape)
    emitter = paths.through("the source", _source(source, paths))
    points = _microphones(microphones, paths, sound_speed / sample_rate)
    size, dtype = (len(signal), points.shape[1]), working_type(signal.dtype)
    require_sane_size(size, len(signal), dtype, _AS_A_PATH)
    listeners = [paths.through(f"microphones[{m}]", points[:, m]) for m in range(size[1])]
    scene, out = _Scene(signal, emitter, sample_rate / sound_speed), np.empty(size, dtype)
    for listener, column in zip(listeners, out.T, strict=True):
        hear = scene.hear_moving if emitter.mach or listener.mach else scene.hear_at_rest
        for start in range(0, len(column), BLOCK):
            hear(listener, start, column[start : start + BLOCK])
    return out


class _Scene:
    """A sounding source. Its methods fill `out` with what a microphone hears from `start` on."""

    def __init__(self, signal: Samples, source: Path, frames_per_metre: float) -> None:
        self._signal, self._source, self._frames_per_metre = signal, source, frames_per_metre
        self._dtype = dtype = working_type(signal.dtype)
        self._reader = functools.cache(functools.partial(_new_reader, dtype))

    def hear_at_rest(self, microphone: Path, start: int, out: Samples) -> None:
        distance = math.dist(self._source.at(0), microphone.at(0))
        _require_apart(distance, microphone, 0)
        whole, fraction = divmod(min(distance * self._frames_per_metre, 2.0**62), 1)
        first = start - int(whole) - REACH
        emitted = excerpt(self._signal, first, first + len(out) + 2 * REACH, np.float64) / distance
        delays = np.broadcast_to(fraction - REACH, len(out))
        self._reader("at rest").read(emitted.astype(self._dtype), delays, out)

    def hear_moving(self, microphone: Path, start: int, out: Samples) -> None:
        first, end = start - MARGIN, start + len(out) + MARGIN  # what the last low-pass needs
        apart = math.dist(self._source.at(-2 * MARGIN), microphone.at(end))
        if apart * self._frames_per_metre > end + 2 * MARGIN:  # no sound has arrived yet
            out[:] = 0
            return
        early, late = (
            emission_bounds(self._source, microphone, heard, self._frames_per_metre)[side]
            for side, heard in enumerate((first - 3, end + 3))
        )
        if late - early > MAX_EMITTED:
            half = len(out) // 2
            self.hear_moving(microphone, start, out[:half])
            self.hear_moving(microphone, start + half, out[half:])
        else:
            emitted, frames = range(early - 1, late + 1), range(first - 2, end + 3)
            travel = travel_times(self._source, emitted, microphone, frames, self._frames_per_metre)
            heard = travel[2 + MARGIN : -3 - MARGIN]
            nearest = int(heard.argmin())
            _require_apart(heard[nearest] / self._frames_per_metre, microphone, start + nearest)
            out[:] = decimated(self._read(with_midpoints(travel), first, early, late))

    def _read(self, travel: Floats, first: int, early: int, late: int) -> Samples:
        """The sound from frame `first` on, at twice the rate, given each sample's travel time."""
        is_fast = np.diff(travel).min() < (1 - UNFILTERED_SPEED) / 2
        reach = antialias_reach(MAX_SPEED) // 2 if is_fast else TAPS
        early, late = early - reach, late + reach
        emitted = doubled(excerpt(self._signal, early - MARGIN, late + MARGIN, self._dtype))
        delays, heard = 2 * (travel + (early - first)), np.empty(len(travel), self._dtype)
        speeds = read_speeds(delays) if is_fast else None
        self._reader("fast" if is_fast else "moving").read(emitted, delays, heard, speeds)
        distances = travel.astype(self._dtype) * (1 / self._frames_per_metre)
        heard /= np.maximum(distances, MIN_DISTANCE_M, out=distances)
        return heard


def _new_reader(dtype: SampleType, motion: str) -> SignalReader:
    if motion == "at rest":
        return SignalReader(as_interpolator("sinc64"), BLOCK + 2 * REACH, dtype)
    frames = 2 * (MAX_EMITTED + antialias_reach(MAX_SPEED))
    return SignalReader(_half_band_filter(), frames, dtype, MAX_SPEED if motion == "fast" else None)


@functools.cache
def _half_band_filter() -> Farrow:
    return Farrow.fit(lambda delay: least_squares(TAPS, delay, band=0.5), TAPS)


def _mono(x: ArrayLike) -> Samples:
    signal = checks.real_array("x", x)
    checks.audio_shape("x", signal.shape)
    columns = checks.columns(signal)
    if columns.shape[1] > 1:
        raise ValueError(
            f"x has {columns.shape[1]} channels, and a source emits one; "
            "mix it down, or propagate each channel and add the results"
        )
    return _finite("x", columns)[:, 0]


def _source(source: ArrayLike, paths: Paths) -> Floats:
    points = checks.real_array("source", source)
    if points.shape not in ((3,), (1, 3), (paths.rows, 3)):
        raise ValueError(
            f"source has shape {points.shape}; give one position in metres, (3,), or one for "
            f"each {paths.row_name}, ({paths.rows}, 3); waypoints need their times in time_s"
        )
    return _finite("source", np.atleast_2d(points))


def _microphones(microphones: ArrayLike, paths: Paths, metres_per_frame: float) -> Floats:
    """As (1 or rows, M, 3)."""
    given = checks.real_array("microphones", microphones)
    points = np.atleast_2d(given)[np.newaxis] if given.ndim < 3 else given
    if points.shape[2:] != (3,) or len(points) not in (1, paths.rows) or not points.shape[1]:
        raise ValueError(
            f"microphones has shape {given.shape}; give (M, 3), a row of x, y and z in metres "
            f"for each, or ({paths.rows}, M, 3) for where they are at each {paths.row_name}"
        )
    _finite("microphones", np.atleast_2d(given))
    if given.ndim == 2 and len(given) == paths.rows > checks.MAX_CHANNELS:
        steps = np.diff(given[:BLOCK].astype(np.float64), axis=0)
        if np.linalg.norm(steps, axis=1).max() < metres_per_frame:
            raise ValueError(f"microphones has shape {given.shape}, as a path has; {_AS_A_PATH}")
    return points


def _finite(name: str, rows: Samples) -> Samples:
    if (row := first_bad_row(rows)) is not None:
        raise ValueError(f"{name}[{row}] holds NaN or infinity; give finite numbers")
    return rows


def _require_apart(distance: float, microphone: Path, frame: int) -> None:
    if distance < MIN_DISTANCE_M:
        raise ValueError(
            f"the source comes within {1000 * MIN_DISTANCE_M:g} mm of {microphone.name} at "
            f"frame {frame}, where the gain has no limit; move one of them aside"
        )
