"""The work of one hop, as small tasks that fall due one after another.

A task is one slice of one step. It falls due at a fixed frame, so no block gets much more than
its share, and how the stream is cut into blocks changes nothing.
"""

import enum
from typing import NamedTuple

import numpy as np

from fdengine.native.state import State

LONGEST_SLICE = 2048  # bins: a few microseconds of any step


class Step(enum.IntEnum):
    SCAN = enum.auto()
    PLAN = enum.auto()
    FOLD = enum.auto()
    FFT_PASS = enum.auto()
    UNPACK = enum.auto()
    COMPARE = enum.auto()
    SET_ASIDE = enum.auto()
    ADVANCE = enum.auto()
    LOCK_UPWARDS = enum.auto()
    LOCK_DOWNWARDS = enum.auto()
    ROTATE = enum.auto()
    PUT_BACK = enum.auto()
    PACK = enum.auto()
    UNFOLD = enum.auto()
    BLEND = enum.auto()


class _Work(NamedTuple):
    step: Step
    cost: float  # roughly, in passes of the FFT
    channel: int = 0
    fft_pass: int = 0
    gated: bool = False  # skipped unless an attack is in view


def _one_hop(channels: int, passes: int) -> list[_Work]:
    def fft(gated: bool) -> list[_Work]:
        return [_Work(Step.FFT_PASS, 1 if n else 3, fft_pass=n, gated=gated) for n in range(passes)]

    work = [_Work(Step.SCAN, 1 + channels), _Work(Step.PLAN, 0)]
    for channel in range(channels):
        for gated in False, True:
            work.append(_Work(Step.FOLD, 2 + gated, channel, gated=gated))
            work += fft(gated)
            work.append(_Work(Step.UNPACK, 1, channel, gated=gated))
    work += [
        _Work(Step.COMPARE, channels, gated=True),
        _Work(Step.SET_ASIDE, channels, gated=True),
        _Work(Step.ADVANCE, 7 + 2 * channels),
        _Work(Step.LOCK_UPWARDS, 5),
        _Work(Step.LOCK_DOWNWARDS, 5),
        _Work(Step.ROTATE, 2 + channels),
        _Work(Step.PUT_BACK, 4 + 2 * channels, gated=True),
    ]
    for channel in range(channels):
        work += [_Work(Step.PACK, 1, channel), *fft(False)]
        work += [_Work(Step.UNFOLD, 1), _Work(Step.BLEND, 2, channel)]
    return work


def make_schedule(bins: int, channels: int, passes: int, frames: int) -> State:
    """A column for each property of a task. All are due within `frames` of the window's end."""
    slices = 1
    while bins // slices > LONGEST_SLICE:
        slices *= 2
    work = _one_hop(channels, passes)
    step, cost, channel, fft_pass, gated = (
        np.repeat(column, slices) for column in zip(*work, strict=True)
    )
    return State(
        step=step,
        channel=channel,
        fft_pass=fft_pass,
        gated=gated,
        start=np.tile(np.arange(slices) * (bins // slices), len(work)),
        slice_bins=bins // slices,
        due=((np.cumsum(cost) - cost) * (frames / cost.sum())).astype(np.int64),
        next_task=0,
    )
