"""`fdengine design`: design filters, compare them, and print their coefficients."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from fdengine.cli.messages import say


class Format(StrEnum):
    text = "text"
    csv = "csv"
    json = "json"
    c = "c"


def command(
    methods: Annotated[
        list[str],
        typer.Argument(
            metavar="METHOD",
            help="One or more of lagrange, thiran, truncated_sinc, spline_sinc, windowed_sinc, "
            "least_squares, stochastic, minimax and oetken.",
            show_default=False,
        ),
    ],
    delay: Annotated[
        float,
        typer.Option(
            help="In samples from the first tap. Best within half a sample of order / 2, or for "
            "thiran of the order."
        ),
    ],
    taps: Annotated[int | None, typer.Option(help="The filter's length.")] = None,
    order: Annotated[int | None, typer.Option(help="Instead of --taps: taps - 1.")] = None,
    band: Annotated[
        float | None,
        typer.Option(
            help="Design for, and measure over, 0 to this fraction of the Nyquist frequency.  "
            "[default: 0.8, times the cutoff]"
        ),
    ] = None,
    error_db: Annotated[
        float, typer.Option(help="The error that the usable bandwidth allows.")
    ] = -40.0,
    cutoff: Annotated[
        float | None,
        typer.Option(help="The three sincs: also a low-pass, at this fraction of Nyquist."),
    ] = None,
    window: Annotated[
        str | None,
        typer.Option(
            help="windowed_sinc: a SciPy window, such as hann, kaiser,8 or chebwin,70.  "
            "[default: the Kaiser window that suits the band]"
        ),
    ] = None,
    no_shift_window: Annotated[
        bool,
        typer.Option("--no-shift-window", help="windowed_sinc: centre the window on the filter."),
    ] = False,
    unit_gain: Annotated[
        bool, typer.Option("--unit-gain", help="windowed_sinc: make the gain 1 at 0 Hz.")
    ] = False,
    signal: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="stochastic: the sound file to design for."),
    ] = None,
    format: Annotated[
        Format,
        typer.Option(case_sensitive=False, help="All but text are at full precision."),
    ] = Format.text,
    plot: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Draw magnitude, phase delay and error: PNG, SVG, PDF."),
    ] = None,
) -> None:
    """Design fractional-delay filters, and compare them.

    Prints the coefficients, the peak error over the band, and the usable bandwidth.

    \b
    fdengine design minimax --taps 16 --delay 7.25 --band 0.8 --plot response.png
    fdengine design lagrange least_squares oetken --taps 8 --delay 3.3 --band 0.5
    fdengine design thiran --order 3 --delay 3.3 --format c
    """
    from fdengine.cli import design_methods, design_reports
    from fdengine.plot.figure import check_destination, save_figure

    if plot is not None:
        check_destination(plot)
    request = design_methods.Request(
        taps=design_methods.length(taps, order),
        delay=delay,
        band=design_methods.chosen_band(band, cutoff),
        error_db=error_db,
        cutoff=cutoff,
        window=window,
        no_shift_window=no_shift_window,
        unit_gain=unit_gain,
        signal=signal,
    )
    results = design_methods.design_all(methods, request)
    if plot is not None:
        save_figure(design_reports.draw(results, request), plot)
    say(design_reports.WRITERS[format](results, request))
