"""Designing and measuring the filters that `fdengine design` is asked for."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from fdengine import analysis, checks, design
from fdengine.checks import Floats
from fdengine.cli.messages import note
from fdengine.design import arguments
from fdengine.design.windows import Window
from fdengine.formats.audio.reader import Reader

DEFAULT_BAND = 0.8
NOISE_DB = -300.0
MAX_KAISER_BETA = 25.0  # its sidelobes are close to rounding noise


@dataclass(frozen=True)
class Request:
    """The command's options. Those that only some methods take are None or False if not given."""

    taps: int
    delay: float
    band: float
    error_db: float
    cutoff: float | None
    window: str | None
    no_shift_window: bool
    unit_gain: bool
    signal: Path | None


@dataclass(frozen=True)
class Result:
    method: str
    delay: float
    b: Floats
    a: Floats
    peak_error_db: float
    usable_bandwidth: float
    peak_gain: float


def length(taps: int | None, order: int | None) -> int:
    """The number of taps, from either of the two ways to give it."""
    if order is None:
        if taps is None:
            raise ValueError("give the filter's length with --taps, or its order with --order")
        return taps
    if taps not in (None, order + 1):
        raise ValueError(f"--taps {taps} is order {taps - 1}, not {order}; give only one of them")
    return checks.whole_number("order", order, 1, arguments.MAX_TAPS - 1) + 1


def chosen_band(band: float | None, cutoff: float | None) -> float:
    top = 1.0 if cutoff is None else arguments.fraction_of_nyquist("cutoff", cutoff)
    if band is None:
        return float(f"{DEFAULT_BAND * top:.12g}")
    return arguments.fraction_of_nyquist("band", band)


def _windowed_sinc(request: Request) -> Floats:
    from scipy.optimize import minimize_scalar

    def with_window(window: Window) -> Floats:
        return design.windowed_sinc(
            request.taps,
            request.delay,
            window=window,
            cutoff=request.cutoff or 1.0,
            shift_window=not request.no_shift_window,
            unit_gain=request.unit_gain,
        )

    def kaiser_error_db(beta: float) -> float:
        taps = with_window(("kaiser", beta))
        return max(analysis.peak_error_db(taps, request.delay, band=request.band), NOISE_DB)

    if request.window is not None:
        return with_window(_window(request.window))
    best = minimize_scalar(kaiser_error_db, bounds=(0, MAX_KAISER_BETA), options={"xatol": 0.02})
    beta = round(float(best.x), 2)
    note(f"windowed_sinc uses --window kaiser,{beta:g}")
    return with_window(("kaiser", beta))


def _window(text: str) -> Window:
    """A window from its name and parameters: "hann", "kaiser,8", or as in Python."""
    words = text.translate(str.maketrans(",:=()'\"", " " * 7)).lower().split()
    try:
        name, *parameters = words
        numbers = [int(word) if word.isdigit() else float(word) for word in parameters]
    except ValueError:
        raise ValueError(
            f"--window {text!r} is not a name followed by numbers; give, for example, hann, "
            "kaiser,8 or chebwin,70"
        ) from None
    if name == "general_cosine":  # whose one parameter is a list
        return name, numbers
    return (name, *numbers) if numbers else name


def _stochastic(request: Request) -> Floats:
    if request.signal is None:
        raise ValueError("stochastic designs for a sound; name its file with --signal")
    with Reader(request.signal) as file:
        samples = np.concatenate([np.empty((0, file.channels), np.float32), *file.blocks()])
    return design.stochastic(request.taps, request.delay, samples, band=request.band)


FIR_METHODS: dict[str, Callable[[Request], Floats]] = {
    "lagrange": lambda r: design.lagrange(r.taps - 1, r.delay),
    "truncated_sinc": lambda r: design.truncated_sinc(r.taps, r.delay, cutoff=r.cutoff or 1.0),
    "spline_sinc": lambda r: design.spline_sinc(
        r.taps, r.delay, band=r.band, cutoff=r.cutoff or 1.0
    ),
    "windowed_sinc": _windowed_sinc,
    "least_squares": lambda r: design.least_squares(r.taps, r.delay, band=r.band),
    "stochastic": _stochastic,
    "minimax": lambda r: design.minimax(r.taps, r.delay, band=r.band),
    "oetken": lambda r: design.oetken(r.taps, r.delay, band=r.band),
}
METHODS = (*FIR_METHODS, "thiran")
METHODS_WITH_OPTION = {
    "cutoff": ("truncated_sinc", "spline_sinc", "windowed_sinc"),
    "window": ("windowed_sinc",),
    "no_shift_window": ("windowed_sinc",),
    "unit_gain": ("windowed_sinc",),
    "signal": ("stochastic",),
}


def design_all(words: list[str], request: Request) -> list[Result]:
    """Design and measure each method once."""
    methods = list(dict.fromkeys(_method(word) for word in words))
    for option, users in METHODS_WITH_OPTION.items():
        if getattr(request, option) not in (None, False) and not set(users) & set(methods):
            raise ValueError(
                f"--{option.replace('_', '-')} is only for {', '.join(users)}; "
                "leave it out, or add such a method"
            )
    # Every FIR method would give the same warning about the same delay.
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        results = [_design(method, request, compared=len(methods) > 1) for method in methods]
    for message in dict.fromkeys(str(warning.message) for warning in caught):
        warnings.warn(message, stacklevel=2)
    return results


def _method(word: str) -> str:
    name = word.lower().replace("-", "_")
    if name not in METHODS:
        raise ValueError(f"there is no method {word!r}; {checks.suggestion(name, METHODS)}")
    return name


def _design(method: str, request: Request, *, compared: bool) -> Result:
    if method == "thiran":
        delay = _comparable_allpass_delay(request) if compared else request.delay
        b, a = design.thiran(request.taps - 1, delay)
    else:
        delay, b, a = request.delay, FIR_METHODS[method](request), np.ones(1)
    return Result(
        method,
        delay,
        b,
        a,
        peak_error_db=analysis.peak_error_db((b, a), delay, band=request.band),
        usable_bandwidth=analysis.usable_bandwidth((b, a), delay, error_db=request.error_db),
        peak_gain=analysis.peak_gain((b, a)),
    )


def _comparable_allpass_delay(request: Request) -> float:
    """An allpass is unstable at an FIR filter's centre delay, so add whole samples to it."""
    order = request.taps - 1
    if not 0 <= request.delay <= order - 1:
        return request.delay
    delay = round(request.delay + np.ceil(order - 0.5 - request.delay), 12)
    note(f"thiran is unstable at delay {request.delay:.12g}, so it is compared at {delay:.12g}")
    return float(delay)
