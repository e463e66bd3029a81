"""Delaying a whole signal, with non-causal filters and delays of either sign."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fdengine import checks
from fdengine.checks import Floats, Samples
from fdengine.core.antialiased import MAX_SPEED, antialias_reach, make_antialiased, start_over
from fdengine.core.delay_shapes import as_delays, require_finite
from fdengine.core.interpolators import Interpolator, as_interpolator, new_reader
from fdengine.core.ring import make_rings
from fdengine.core.whole_signal_kernel import SignalReader

MAX_FRAMES = (1 << 30) - (1 << 16)  # six hours at 48 kHz


def delay(
    x: ArrayLike,
    delay: ArrayLike,
    interpolator: str | Interpolator = "sinc64",
    *,
    antialias: bool = False,
) -> NDArray[Any]:
    """Return y[n] = x(n - delay[n]), of the same length, taking x as zero outside.

    `x` is (frames,) or (frames, channels), real or complex. Single and double precision come
    back as they went in, and all else becomes float64. `delay` is in samples, of either sign: a
    number, one value a frame, or a shape that broadcasts to (frames, channels). Mono fans out to
    one channel for each of its columns.

    A delay that shrinks raises the pitch. `antialias=True` removes what would then alias
    from above the Nyquist frequency.

    >>> stereo = delay(mono, [[0, 0.37]])
    """
    if np.iscomplexobj(x := checks.array("x", x)):
        return _delay_complex(x, delay, interpolator, antialias)
    signal = checks.audio("x", x)
    if len(signal) > MAX_FRAMES:
        raise ValueError(
            f"x has {len(signal)} frames, over {MAX_FRAMES}; use a DelayLine on blocks"
        )
    inputs = checks.columns(signal)
    delays = as_delays(delay, len(signal), inputs.shape[1] if inputs.shape[1] > 1 else None)
    require_finite(delays)
    out = np.empty((len(signal), max(inputs.shape[1], delays.shape[1])), signal.dtype)
    speeds = _speeds(delays) if antialias else None
    _read_channels(inputs, delays, speeds, as_interpolator(interpolator), out)
    return out[:, 0] if signal.ndim == 1 and np.ndim(delay) < 2 else out


def _delay_complex(
    x: NDArray[Any], delays: ArrayLike, interpolator: str | Interpolator, antialias: bool
) -> NDArray[Any]:
    real, imaginary = (
        delay(part, delays, interpolator, antialias=antialias) for part in (x.real, x.imag)
    )
    result = real.astype(np.result_type(real, np.complex64))
    result.imag = imaginary
    return result


def _speeds(delays: Floats) -> Floats | None:
    """How fast the read position moves, as (columns, frames); None if the delay is at rest."""
    if len(delays) < 2:
        return None
    with np.errstate(over="ignore"):
        return np.ascontiguousarray(np.abs(1 - np.gradient(delays, axis=0)).T).clip(max=MAX_SPEED)


def _read_channels(
    inputs: Samples, delays: Floats, speeds: Floats | None, interpolator: Interpolator, out: Samples
) -> None:
    max_speed = 1.0 if speeds is None else float(speeds.max())
    margin = 2 * antialias_reach(max_speed)
    rings = make_rings(1, len(out) + margin, out.dtype, block=0, reach=margin)
    plain = new_reader(interpolator, out.dtype, causal=False)
    antialiased = None
    if speeds is not None:
        antialiased = make_antialiased(plain, max_speed, out.dtype, one_head=True)
    signal_reader = SignalReader(rings, antialiased or plain, margin, out.dtype)
    inputs, delays = np.broadcast_to(inputs, out.shape), np.broadcast_to(delays, out.shape)
    for channel in range(out.shape[1]):
        column = np.s_[:, channel : channel + 1]
        speed = np.empty(0) if speeds is None else speeds[channel % len(speeds)]
        if antialiased:
            start_over(antialiased)
        signal_reader.read(inputs[column], delays[column], speed, out[column])
