"""Whole signals that may be complex, or have time along any axis."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray

from fdengine import checks
from fdengine.checks import Samples

MAX_SAMPLES = 1 << 30  # in a result that dwarfs its input
_BLOCK_SAMPLES = 1 << 18


def numbers(name: str, values: ArrayLike) -> NDArray[Any]:
    """An array of real or complex numbers, in whatever type it came."""
    array = checks.array(name, values)
    return array if array.dtype.kind == "c" else checks.real_array(name, array)


def working_type(dtype: np.dtype[Any]) -> np.dtype[Any]:
    """Single precision stays single, and all else becomes double."""
    if dtype.kind == "c":
        return np.dtype(np.complex64 if dtype.itemsize == 8 else np.complex128)
    return np.dtype(np.float32 if (dtype.kind, dtype.itemsize) == ("f", 4) else np.float64)


def as_signal(name: str, values: ArrayLike) -> NDArray[Any]:
    """A real or complex array of any shape, in its working type."""
    array = numbers(name, values)
    return np.require(array, working_type(array.dtype), "A")


def real_parts(signal: NDArray[Any]) -> tuple[Samples, ...]:
    """Views of the real and the imaginary part, or the signal itself if it is real."""
    return (signal.real, signal.imag) if signal.dtype.kind == "c" else (signal,)


def time_axis(axis: Any, shape: tuple[int, ...]) -> int:
    """Check an `axis` argument, and count it from the front."""
    if not shape:
        raise ValueError("x is a single number; give an array with time along the axis")
    return checks.whole_number("axis", axis, -len(shape), len(shape) - 1) % len(shape)


def require_sane_size(shape: tuple[int, ...], given: int, dtype: Any, remedy: str) -> None:
    """Refuse a result of gigabytes that dwarfs the `given` samples, since a slip asked for it."""
    if (size := math.prod(shape)) > max(MAX_SAMPLES, checks.MAX_CHANNELS * given):
        gibibytes = size * np.dtype(dtype).itemsize / 2**30
        raise ValueError(
            f"the result would have shape {shape} and take {gibibytes:.3g} GiB; {remedy}"
        )


def excerpt(signal: NDArray[Any], start: int, end: int, dtype: DTypeLike) -> NDArray[Any]:
    """A copy of signal[start:end], with zeros where that lies outside the signal."""
    out = np.zeros((end - start, *signal.shape[1:]), dtype)
    first, stop = max(start, 0), min(end, len(signal))
    if first < stop:
        out[first - start : stop - start] = signal[first:stop]
    return out


def first_bad_row(array: NDArray[Any]) -> int | None:
    """The first row that holds NaN or infinity. It is sought in blocks, to bound the memory."""
    rows = max(1, _BLOCK_SAMPLES // max(1, math.prod(array.shape[1:])))
    for start in range(0, len(array), rows):
        if not (finite := np.isfinite(array[start : start + rows])).all():
            return start + int(np.argwhere(~finite)[0, 0])
    return None
