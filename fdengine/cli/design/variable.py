"""Farrow filters measured over every fraction, as text, CSV, JSON and a figure."""

import json
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from fdengine import analysis, design, plot
from fdengine.checks import Floats
from fdengine.cli.design.methods import farrow_matrix
from fdengine.cli.design.options import Request
from fdengine.cli.design.reports import aligned, columns_as_csv, measurement_headings, short_number
from fdengine.design import matrices
from fdengine.plot.figure import new_figure

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FRACTIONS = 65  # at which the usable bandwidth and the peak gain are measured


@dataclass(frozen=True)
class VariableResult:
    """A matrix, and the worst of its measurements at any fraction."""

    method: str
    taps: int
    degree: int
    band: float
    exact_whole_delays: bool
    multiplications: int
    peak_error_db: float
    error_db: float
    usable_bandwidth: float
    peak_gain: float
    matrix: Floats


def design_all(methods: list[str], request: Request) -> list[VariableResult]:
    return [_design(method, request) for method in methods]


def _design(method: str, request: Request) -> VariableResult:
    matrix = farrow_matrix(method, request)
    taps, degree = request.taps, len(matrix) - 1
    delays = taps / 2 - 1 + np.linspace(0, 1, FRACTIONS)
    filters = design.farrow_taps(matrix, delays)
    usable = analysis.usable_bandwidth(filters, delays, error_db=request.error_db)
    return VariableResult(
        method,
        taps,
        degree,
        request.band,
        request.exact_whole_delays,
        matrices.multiplications(taps, degree),
        peak_error_db=matrices.decibels(matrices.peak_error(matrix, request.band)),
        error_db=request.error_db,
        usable_bandwidth=float(usable.min()),
        peak_gain=float(analysis.peak_gain(filters).max()),
        matrix=matrix,
    )


def as_text(results: list[VariableResult], request: Request) -> str:
    blocks = []
    summary = [["method", "taps", "degree", "multiplications", *measurement_headings(request)]]
    for result in results:
        rows = [["n", *(f"u^{m}" for m in range(result.degree + 1))]]
        rows += [[str(n), *map(short_number, tap)] for n, tap in enumerate(result.matrix.T)]
        title = f"{result.method}: the taps for a delay of {result.taps / 2 - 1:g} + u, 0 <= u <= 1"
        blocks.append(f"{title}\n{aligned(rows)}")
        summary.append(
            [
                result.method,
                *map(str, (result.taps, result.degree, result.multiplications)),
                f"{result.peak_error_db:.2f} dB",
                f"{result.usable_bandwidth:.3f}",
                f"{result.peak_gain:#.7g}",
            ]
        )
    return "\n\n".join([*blocks, aligned(summary)])


def as_csv(results: list[VariableResult], request: Request) -> str:
    return columns_as_csv(
        {f"{each.method}_{m}": row for each in results for m, row in enumerate(each.matrix)}
    )


def as_json(results: list[VariableResult], request: Request) -> str:
    records = [vars(result) | {"matrix": result.matrix.tolist()} for result in results]
    return json.dumps(records, indent=2, allow_nan=False)


WRITERS = {"text": as_text, "csv": as_csv, "json": as_json}


def draw(results: list[VariableResult], request: Request) -> "Figure":
    """A column for each method: magnitude, phase delay and the map of the error."""
    figure = new_figure(2 + 5.5 * len(results), 9)
    columns = figure.subplots(3, len(results), sharex=True, squeeze=False).T
    for result, (top, middle, bottom) in zip(results, columns, strict=True):
        plot.family(result.matrix, axes=[top, middle])
        plot.error_map(result.matrix, band=result.band, ax=bottom)
        middle.set_xlabel("")
        top.set_title(f"{result.method}: peak error {result.peak_error_db:.1f} dB")
        for ax in top, middle:
            ax.axvspan(result.band, 1, color="0.93", zorder=0)
    maps = [bottom.collections[0] for bottom in columns[:, 2]]
    lows, highs = zip(*(each.get_clim() for each in maps), strict=True)
    for each in maps:  # the same colours for all, so that they can be compared
        each.set_clim(min(lows), max(highs))
    figure.suptitle(f"{request.taps} taps, degree {results[0].degree}, band {request.band:.6g}")
    return figure
