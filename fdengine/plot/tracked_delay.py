"""A delay against time, with its jumps and its confidence."""

from typing import TYPE_CHECKING

import numpy as np

from fdengine.checks import Floats
from fdengine.plot.figure import new_figure, plain_text

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MAX_LABELS = 12


def draw(
    title: str, times: Floats, delays: Floats, confidences: Floats, jumps: list[tuple[float, float]]
) -> "Figure":
    """`jumps` are (time, size). They would dwarf the rest, so a second panel leaves them out."""
    figure = new_figure(10, 7 if jumps else 5)
    heights = [3, 3, 1.2] if jumps else [3, 1.2]
    panels = figure.subplots(len(heights), sharex=True, height_ratios=heights)
    jump_times, sizes = np.reshape(jumps, (-1, 2)).T
    passed = jump_times.searchsorted(times)
    breaks = np.flatnonzero(np.diff(passed)) + 1
    curves = {"Delay (samples)": delays}
    if jumps:
        curves["Without the jumps (samples)"] = delays - np.r_[0, sizes.cumsum()][passed]
    for axes, (label, values) in zip(panels, curves.items(), strict=False):
        axes.plot(np.insert(times, breaks, np.nan), np.insert(values, breaks, np.nan), linewidth=1)
        axes.set(ylabel=label)
        axes.ticklabel_format(axis="y", style="plain", useOffset=False)
        low, high = axes.get_ylim()
        if high - low < 0.1:  # rounding noise is not worth the whole panel
            axes.set_ylim((low + high) / 2 - 0.05, (low + high) / 2 + 0.05)
    for axes in panels:
        axes.grid(alpha=0.3)
        axes.vlines(jump_times, 0, 1, "C3", ":", transform=axes.get_xaxis_transform())
    for time, size in sorted(jumps, key=lambda jump: -abs(jump[1]))[:MAX_LABELS]:
        place = panels[0].get_xaxis_transform()
        panels[0].text(
            time,
            0.5,
            f"{size:+.1f}",
            transform=place,
            color="C3",
            rotation=90,
            ha="right",
            va="center",
        )
    panels[0].set_title(plain_text(title))
    panels[-1].fill_between(times, confidences, color="0.6", linewidth=0)
    panels[-1].set(xlabel="Time (s)", ylabel="Confidence", ylim=(0, 1.05), xlim=(0, times[-1]))
    return figure
