"""A source on any path, heard by microphones in free field."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.interpolate import CubicSpline
from scipy.signal import firwin, oaconvolve

from fdengine import checks
from fdengine.checks import Floats, Samples
from fdengine.core.antialiased import MAX_SPEED
from fdengine.core.kernels.antialiased_taps import BETA
from fdengine.core.whole_signal import delay

MIN_DISTANCE_M = 0.001  # the gain, 1 / distance, has no limit nearer in
MAX_MACH = 1 - 1 / MAX_SPEED  # an approach at Mach M is a read at speed 1 / (1 - M)
# A moving source is read at twice the rate. There a pitch that passes the Nyquist frequency does
# not fold, and a low-pass can remove it: flat up to 0.89, and 100 dB down from 1.
MARGIN = 64  # frames on each side of that filter's centre
LOW_PASS = firwin(4 * MARGIN + 1, 0.945 / 2, window=("kaiser", BETA))
# Up to this speed, what folds at twice the rate still lands above the low-pass.
UNFILTERED_SPEED = 3.0


def propagate(
    x: ArrayLike,
    sample_rate: float,
    source: ArrayLike,
    microphones: ArrayLike,
    *,
    sound_speed_m_s: float = 343,
) -> Samples:
    """Return what microphones at rest hear of a source in free field, as (frames, M).

    The gain is 1 / distance, so 1 at one metre. A moving source has its exact Doppler shift, and
    does not alias. Sound that arrives after the last frame is lost, so pad `x` with zeros.

    Args:
        x: The mono signal that the source emits.
        source: In metres: one position (3,), or (frames, 3) for where each frame is emitted.
        microphones: Their positions in metres, (M, 3).

    Raises:
        ValueError: The source is as fast as sound, or comes within 1 mm of a microphone.

    Example:
        pair = fd.propagate(x, 48000, [3, 4, 0], [[-0.1, 0, 0], [0.1, 0, 0]])
    """
    signal = _mono(x)
    sample_rate = checks.sample_rate(sample_rate)
    sound_speed = checks.number("sound_speed_m_s", sound_speed_m_s, 1e-3)
    path, listeners = _path(source, len(signal)), _microphones(microphones)
    _require_subsonic(path, sample_rate, sound_speed)
    out = np.empty((len(signal), len(listeners)), signal.dtype)
    for number, listener in enumerate(listeners if len(signal) else ()):
        distances = _distances(path, listener, number)
        emitted = (signal / distances).astype(signal.dtype)
        travel = distances * (sample_rate / sound_speed)  # in frames, for each emitted frame
        at_rest = travel.min() == travel.max()
        out[:, number] = delay(emitted, travel[0]) if at_rest else _heard(emitted, travel)
    return out


def _heard(emitted: Samples, travel: Floats) -> Samples:
    """Frame k arrives at k + travel[k]. A spline through those arrivals gives, for any time of
    hearing, how long ago the sound was emitted."""
    frames = np.arange(-MARGIN, len(emitted) + MARGIN)
    travel = np.pad(travel, MARGIN, "reflect", reflect_type="odd")  # the motion goes on smoothly
    arrivals = frames + travel
    times = frames[0] + np.arange(2 * len(frames)) / 2
    ages = CubicSpline(arrivals, travel)(times.clip(arrivals[0], arrivals[-1]))
    doubled = np.zeros(len(times), emitted.dtype)
    doubled[2 * MARGIN : -2 * MARGIN : 2] = 2 * emitted
    is_fast = np.diff(arrivals).min() < 1 / UNFILTERED_SPEED
    heard = delay(_low_passed(doubled), 2 * ages, antialias=bool(is_fast))
    return _low_passed(heard)[2 * MARGIN : -2 * MARGIN : 2]


def _low_passed(signal: Samples) -> Samples:
    return np.asarray(oaconvolve(signal, LOW_PASS.astype(signal.dtype), "same"))


def _mono(x: ArrayLike) -> Samples:
    columns = checks.columns(checks.audio("x", x))
    if columns.shape[1] > 1:
        raise ValueError(
            f"x has {columns.shape[1]} channels, and a source emits one; "
            "mix it down, or propagate each channel and add the results"
        )
    _require_finite("x", columns)
    return columns[:, 0]


def _path(source: ArrayLike, frames: int) -> Floats:
    path = checks.real_array("source", source).astype(np.float64)
    if path.shape not in ((3,), (1, 3), (frames, 3)):
        raise ValueError(
            f"source has shape {path.shape}; give one position in metres, (3,), "
            f"or one for each frame of x, ({frames}, 3)"
        )
    return _require_finite("source", np.atleast_2d(path))


def _microphones(microphones: ArrayLike) -> Floats:
    positions = np.atleast_2d(checks.real_array("microphones", microphones)).astype(np.float64)
    if positions.shape[1:] != (3,) or not len(positions):
        raise ValueError(
            f"microphones has shape {np.shape(microphones)}; give (M, 3), "
            "a row of x, y and z in metres for each"
        )
    return _require_finite("microphones", positions)


def _require_finite(name: str, rows: Samples) -> Samples:
    if not np.isfinite(rows).all():
        row = np.argwhere(~np.isfinite(rows))[0, 0]
        raise ValueError(f"{name}[{row}] holds NaN or infinity; give finite numbers")
    return rows


def _require_subsonic(path: Floats, sample_rate: float, sound_speed: float) -> None:
    speeds = np.linalg.norm(np.diff(path, axis=0), axis=1) * sample_rate
    if len(too_fast := np.flatnonzero(speeds > MAX_MACH * sound_speed)):
        raise ValueError(
            f"the source moves at {speeds[too_fast[0]]:.6g} m/s at frame {too_fast[0]}, and a "
            f"supersonic path cannot be heard in order; keep below {MAX_MACH * sound_speed:.4g} "
            "m/s, and give positions in metres, without jumps"
        )


def _distances(path: Floats, listener: Floats, number: int) -> Floats:
    distances: Floats = np.linalg.norm(path - listener, axis=1)
    if distances.min() < MIN_DISTANCE_M:
        raise ValueError(
            f"the source comes within {1000 * MIN_DISTANCE_M:g} mm of microphones[{number}] at "
            f"frame {distances.argmin()}, where the gain has no limit; move one of them aside"
        )
    return distances
