"""The work of one hop, as small tasks that fall due one after another.

A task is one slice of one step. It falls due at a fixed frame, so no block gets much more than
its share, and how the stream is cut into blocks changes nothing.
"""

import enum
from typing import NamedTuple

import numpy as np

from fdengine.effects.transpose.chirps import SHORTER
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
    SEED_TURNS = enum.auto()
    ADVANCE = enum.auto()
    SUM_FLUX = enum.auto()
    DETECT_CHIRPS = enum.auto()
    LOCK_UPWARDS = enum.auto()
    LOCK_DOWNWARDS = enum.auto()
    FOLLOW_CHIRPS = enum.auto()
    ROTATE = enum.auto()
    PUT_BACK = enum.auto()
    PACK = enum.auto()
    UNFOLD = enum.auto()
    CROSSFADE = enum.auto()


class _Work(NamedTuple):
    step: Step
    cost: float  # roughly, in passes of an FFT over the same bins
    channel: int = 0
    fft_pass: int = 0
    gated: bool = False  # skipped unless an attack is in the window
    short: bool = False  # on the bins of the short window


def _fft(passes: int) -> list[_Work]:
    return [_Work(Step.FFT_PASS, 1 if number else 3, fft_pass=number) for number in range(passes)]


def _analysis(channels: int, passes: int) -> list[_Work]:
    steps = [_Work(Step.FOLD, 2.5), *_fft(passes), _Work(Step.UNPACK, 1)]
    return [work._replace(channel=channel) for channel in range(channels) for work in steps]


def _synthesis(channels: int, passes: int) -> list[_Work]:
    steps = [_Work(Step.PACK, 1), *_fft(passes), _Work(Step.UNFOLD, 1), _Work(Step.CROSSFADE, 2)]
    return [work._replace(channel=channel) for channel in range(channels) for work in steps]


def _gated(*steps: _Work) -> list[_Work]:
    return [work._replace(gated=True) for work in steps]


def _short(*steps: _Work) -> list[_Work]:
    return [work._replace(short=True, cost=work.cost / SHORTER) for work in steps]


def _one_hop(channels: int, passes: int, short_passes: int) -> list[_Work]:
    advance = _Work(Step.ADVANCE, 7 + 2 * channels)
    lock = _Work(Step.LOCK_UPWARDS, 5), _Work(Step.LOCK_DOWNWARDS, 5)
    return [
        _Work(Step.SCAN, 1 + channels),
        _Work(Step.PLAN, 0),
        *_short(*_analysis(channels, short_passes), _Work(Step.SEED_TURNS, 2), advance),
        *_analysis(channels, passes),
        *_gated(*_analysis(channels, passes)),
        *_gated(_Work(Step.COMPARE, channels), _Work(Step.SET_ASIDE, 1.5 * channels)),
        advance,
        *lock,
        *_short(
            _Work(Step.SUM_FLUX, 3),
            _Work(Step.DETECT_CHIRPS, 3),
            *lock,
            _Work(Step.FOLLOW_CHIRPS, 2),
        ),
        _Work(Step.ROTATE, 2 + channels),
        *_gated(_Work(Step.PUT_BACK, 4 + 2 * channels)),
        *_synthesis(channels, passes),
    ]


def make_schedule(long_fft: State, short_fft: State, channels: int, frames: int) -> State:
    """A column for each property of a task. All are due within `frames` of the window's end."""
    slices = 1
    while long_fft.length // slices > LONGEST_SLICE:
        slices *= 2
    work = _one_hop(channels, len(long_fft.radices), len(short_fft.radices))
    step, cost, channel, fft_pass, gated, short = (
        np.repeat(column, slices) for column in zip(*work, strict=True)
    )
    slice_bins = np.where(short, short_fft.length, long_fft.length) // slices
    start = np.tile(np.arange(slices), len(work)) * slice_bins
    return State(
        step=step,
        channel=channel,
        fft_pass=fft_pass,
        gated=gated,
        short=short,
        start=start,
        stop=start + slice_bins,
        due=((np.cumsum(cost) - cost) * (frames / cost.sum())).astype(np.int64),
        next_task=0,
    )
