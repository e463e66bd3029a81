"""Between the caller's (frames, channels) arrays, with any strides, and contiguous rows."""

from fdengine.checks import Samples
from fdengine.kernels.blocks import copy
from fdengine.native.compiler import kernel
from fdengine.native.views import memory_at


@kernel
def is_contiguous(audio: Samples) -> bool:
    """Whether the frames of one channel are neighbours in memory."""
    return audio.strides[0] == audio.itemsize


@kernel
def is_packed(audio: Samples) -> bool:
    """Whether it lies in memory frame after frame, with no gaps."""
    channels, size = audio.shape[1], audio.itemsize
    return audio.strides[0] == channels * size and (channels == 1 or audio.strides[1] == size)


@kernel
def take_channel(audio: Samples, start: int, channel: int, row: Samples) -> None:
    """row[:] = audio[start : start + len(row), channel]"""
    if is_contiguous(audio):
        copy(memory_at(audio, start, channel, len(row)), row)
    else:
        column = audio[start:, channel]
        for n in range(len(row)):
            row[n] = column[n]


@kernel
def put_channel(row: Samples, audio: Samples, start: int, channel: int) -> None:
    """audio[start : start + len(row), channel] = row"""
    if is_contiguous(audio):
        copy(row, memory_at(audio, start, channel, len(row)))
    else:
        column = audio[start:, channel]
        for n in range(len(row)):
            column[n] = row[n]


@kernel
def take_rows(audio: Samples, start: int, rows: Samples) -> None:
    """Fill (channels, frames) rows from the audio, from frame `start` on."""
    if len(rows) == 2 and is_packed(audio):  # a stride that LLVM knows, it can vectorise
        pairs, left, right = memory_at(audio, start, 0, rows.size), rows[0], rows[1]
        for n in range(len(left)):
            left[n], right[n] = pairs[2 * n], pairs[2 * n + 1]
    else:
        for channel in range(len(rows)):
            take_channel(audio, start, channel, rows[channel])


@kernel
def put_rows(rows: Samples, audio: Samples, start: int) -> None:
    """Copy (channels, frames) rows into the audio, from frame `start` on."""
    if len(rows) == 2 and is_packed(audio):
        pairs, left, right = memory_at(audio, start, 0, rows.size), rows[0], rows[1]
        for n in range(len(left)):
            pairs[2 * n], pairs[2 * n + 1] = left[n], right[n]
    else:
        for channel in range(len(rows)):
            put_channel(rows[channel], audio, start, channel)
