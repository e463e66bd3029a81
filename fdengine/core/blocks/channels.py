"""Deinterleaving (frames, channels) arrays of any strides into contiguous rows, and back."""

from fdengine.checks import Samples
from fdengine.core.blocks.rows import copy
from fdengine.native.compiler import kernel
from fdengine.native.memory import load, store
from fdengine.native.shuffles import deinterleave, interleave
from fdengine.native.vectors import LANES
from fdengine.native.views import memory_at, start_of


@kernel
def is_contiguous(audio: Samples) -> bool:
    """Whether the frames of one channel are neighbours in memory."""
    return audio.strides[0] == audio.itemsize


@kernel
def is_packed(audio: Samples) -> bool:
    """Whether it is interleaved, with no gaps."""
    channels, size = audio.shape[1], audio.itemsize
    return audio.strides[0] == channels * size and (channels == 1 or audio.strides[1] == size)


@kernel
def _extent(audio: Samples) -> tuple[int, int]:
    """The first address that the audio takes up, and the one after its last."""
    down = (audio.shape[0] - 1) * audio.strides[0]
    across = (audio.shape[1] - 1) * audio.strides[1]
    first = start_of(audio) + min(down, 0) + min(across, 0)
    return first, first + abs(down) + abs(across) + audio.itemsize


@kernel
def may_overlap(a: Samples, b: Samples) -> bool:
    (a_first, a_end), (b_first, b_end) = _extent(a), _extent(b)
    return (a.size > 0) & (b.size > 0) & (a_first < b_end) & (b_first < a_end)


@kernel
def is_same(a: Samples, b: Samples) -> bool:
    """Whether two arrays of one shape are the same elements."""
    same_across = a.shape[1] == 1 or a.strides[1] == b.strides[1]
    return start_of(a) == start_of(b) and a.strides[0] == b.strides[0] and same_across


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
    if len(rows) == 2 and is_packed(audio):
        pairs, left, right = memory_at(audio, start, 0, rows.size), rows[0], rows[1]
        whole = len(left) & -LANES
        for n in range(0, whole, LANES):
            lefts, rights = deinterleave(load(pairs, 2 * n), load(pairs, 2 * n + LANES))
            store(left, n, lefts)
            store(right, n, rights)
        for n in range(whole, whole + (len(left) & (LANES - 1))):
            left[n], right[n] = pairs[2 * n], pairs[2 * n + 1]
    else:
        for channel in range(len(rows)):
            take_channel(audio, start, channel, rows[channel])


@kernel
def put_rows(rows: Samples, audio: Samples, start: int) -> None:
    """Copy (channels, frames) rows into the audio, from frame `start` on."""
    if len(rows) == 2 and is_packed(audio):
        pairs, left, right = memory_at(audio, start, 0, rows.size), rows[0], rows[1]
        whole = len(left) & -LANES
        for n in range(0, whole, LANES):
            first, second = interleave(load(left, n), load(right, n))
            store(pairs, 2 * n, first)
            store(pairs, 2 * n + LANES, second)
        for n in range(whole, whole + (len(left) & (LANES - 1))):
            pairs[2 * n], pairs[2 * n + 1] = left[n], right[n]
    else:
        for channel in range(len(rows)):
            put_channel(rows[channel], audio, start, channel)
