"""Spectrograms of sounds of any length, accumulated block by block in fixed memory."""

from typing import TYPE_CHECKING

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from fdengine.checks import Floats, Samples
from fdengine.plot.figure import import_matplotlib, new_figure, plain_text

if TYPE_CHECKING:
    from matplotlib.figure import Figure

WINDOW_SECONDS = 0.08  # resolves the low notes of a guitar
MIN_WINDOW, MAX_WINDOW = 64, 4096
MAX_COLUMNS = 1024  # about one a pixel
RANGE_DB = 100
_OVERLAP = 4
_SILENCE = 1e-30


class Spectrogram:
    """Power over time and frequency, averaged over channels. A full-scale sine is 0 dB."""

    def __init__(self, sample_rate: float) -> None:
        self.sample_rate = sample_rate
        self.frames = 0
        size = 2 ** round(np.log2(np.clip(sample_rate * WINDOW_SECONDS, MIN_WINDOW, MAX_WINDOW)))
        window = np.blackman(size + 1)[:-1]
        self._window, self._hop = window * 2 / window.sum(), size // _OVERLAP
        self._pending: Samples | None = None  # FIFO of the frames that later windows overlap
        self._sums = np.zeros((MAX_COLUMNS, size // 2 + 1))
        self._windows, self._windows_per_column = 0, 1

    def add(self, block: Samples) -> None:
        """Take in the next (frames, channels) of the sound."""
        self.frames += len(block)
        self._analyse(block)

    def finish(self) -> tuple[Floats, Floats, Floats]:
        """The edges of the columns in seconds, those of the rows in hertz, and decibels."""
        size = len(self._window)
        channels = 1 if self._pending is None else self._pending.shape[1]
        self._analyse(np.zeros((size // 2, channels)))
        each = self._windows_per_column
        counts = np.diff(np.arange(0, self._windows, each), append=self._windows)
        power = self._sums[: len(counts)] / counts[:, np.newaxis]
        times = (np.arange(len(counts) + 1) * each - 0.5) * self._hop / self.sample_rate
        frequencies = (np.arange(size // 2 + 2) - 0.5) * self.sample_rate / size
        return times, frequencies, 10 * np.log10(power.T + _SILENCE)

    def _analyse(self, block: Samples) -> None:
        size = len(self._window)
        if self._pending is None:  # centre the first window on frame 0
            self._pending = np.zeros((size // 2, block.shape[1]))
        signal = self._pending = np.concatenate([self._pending, block])
        if len(signal) < size:
            return
        windows = sliding_window_view(signal, size, axis=0)[:: self._hop]
        self._pending = signal[len(windows) * self._hop :]
        for power in (np.abs(np.fft.rfft(windows * self._window)) ** 2).mean(axis=1):
            if self._windows == MAX_COLUMNS * self._windows_per_column:
                self._merge_columns()
            self._sums[self._windows // self._windows_per_column] += power
            self._windows += 1

    def _merge_columns(self) -> None:
        """Halve the time resolution, to free half of the columns."""
        merged = self._sums[0::2] + self._sums[1::2]
        self._sums = np.concatenate([merged, np.zeros_like(merged)])
        self._windows_per_column *= 2


def draw(panels: dict[str, Spectrogram]) -> "Figure":
    """One spectrogram above another, by title, on the same scales. This finishes them."""
    results = [spectrogram.finish() for spectrogram in panels.values()]
    top_db = 10 * np.ceil(max(-RANGE_DB, *(levels.max() for _, _, levels in results)) / 10)
    figure = new_figure(10, 3.2 * len(panels))
    all_axes = figure.subplots(len(panels), sharex=True, sharey=True, squeeze=False)[:, 0]
    for axes, title, result in zip(all_axes, panels, results, strict=True):
        mesh = axes.pcolormesh(
            *result, cmap="magma", vmin=top_db - RANGE_DB, vmax=top_db, rasterized=True
        )
        axes.set(title=plain_text(title), ylabel="Frequency (Hz)", facecolor="0.85")
    axes.set(
        xlabel="Time (s)",
        xlim=(0, max(max(each.frames, 1) / each.sample_rate for each in panels.values())),
        yscale="log",
        ylim=(
            min(frequencies[3] for _, frequencies, _ in results),
            max(each.sample_rate for each in panels.values()) / 2,
        ),
    )
    axes.yaxis.set_major_formatter(import_matplotlib("ticker").EngFormatter(sep=""))
    figure.colorbar(mesh, ax=all_axes, label="Level (dBFS)")
    return figure
