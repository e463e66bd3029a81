"""The vocoder as a whole: from rings of input to rings of stretched sound."""

import math

from numpy.typing import DTypeLike

from fdengine.kernels import CHUNK
from fdengine.kernels.ring import make_rings
from fdengine.kernels.stretched import stretched_reach
from fdengine.kernels.vocoder.attacks import compare, make_attacks, put_back, set_aside
from fdengine.kernels.vocoder.fft import fft_length, fft_pass
from fdengine.kernels.vocoder.frames import blend, fold, make_frames, pack, unfold, unpack
from fdengine.kernels.vocoder.onsets import make_onsets, next_onset, scan
from fdengine.kernels.vocoder.phases import (
    advance,
    lock_downwards,
    lock_upwards,
    make_phases,
    rotate,
)
from fdengine.kernels.vocoder.schedule import Step, make_schedule
from fdengine.kernels.vocoder.timeline import (
    FRACTION_BITS,
    MAX_SPEED,
    make_timeline,
    samples_between,
)
from fdengine.native.compiler import kernel
from fdengine.native.state import Fields, State
from fdengine.native.views import aligned_zeros

# At the highest speed, a crossfade then reaches two thirds of the way to the window's ends.
HOPS_PER_WINDOW = 12
# The sound before an onset fades out over FADE_S, which ends CLEARANCE_S ahead of it.
FADE_S, CLEARANCE_S = 0.0027, 0.0007


def make_stretcher(
    *,
    window: float,
    lookahead: int,
    semitones: float,
    sample_rate: float,
    channels: int,
    dtype: DTypeLike,
    first_frame: int,
) -> State:
    """Write to `inputs`, extend `timeline` as far, and call `catch_up`. Then `outputs` holds all
    that belongs to the input until `latency` frames ago, and `lookahead` frames more.

    The window has at least `window` frames.
    """
    bins = fft_length(window / 2)
    hop = 2 * bins // HOPS_PER_WINDOW
    working_time = hop // 2
    # Half a window to see, the time to work on it, and a hop until the crossfade is over.
    latency = bins + working_time + hop + lookahead
    reach = math.ceil(MAX_SPEED * hop) + 1
    onsets = make_onsets(sample_rate, 2 * hop, first_frame)
    inputs = make_rings(channels, 2 * (bins + hop + onsets.tick), dtype)
    unread = MAX_SPEED * (latency - bins + hop + CHUNK)
    outputs = make_rings(channels, unread, dtype, reach=stretched_reach(MAX_SPEED))
    timeline = make_timeline(semitones, latency + hop + CHUNK, outputs[0].mask + 1)
    # The first window ends within the first hop. Centres fall on whole hops of the signal's time.
    centre = (bins - first_frame) % hop - bins
    for ring in outputs:
        ring.written = int(timeline.positions[centre - hop]) >> FRACTION_BITS
    frames = make_frames(bins, reach, dtype)
    return State(
        inputs=inputs,
        outputs=outputs,
        timeline=timeline,
        latency=latency,
        bins=bins,
        hop=hop,
        fade=FADE_S * sample_rate,
        clearance=CLEARANCE_S * sample_rate,
        frames=frames,
        onsets=onsets,
        attacks=make_attacks(bins, channels, dtype),
        phases=make_phases(bins, channels, hop, sample_rate, dtype),
        tails=aligned_zeros((channels, bins), dtype),
        schedule=make_schedule(bins, channels, len(frames.fft.radices), working_time),
        # About the window in hand:
        centre=centre,
        rise=0,  # stretched samples since the last centre,
        fall=0,  # and until the next
        onset=0,  # frames from the centre to the next onset
    )


@kernel
def catch_up(stretcher: Fields) -> None:
    """Do every task that has fallen due."""
    schedule, now = stretcher.schedule, stretcher.timeline.written
    task = schedule.next_task
    while stretcher.centre + stretcher.bins + schedule.due[task] <= now:
        if stretcher.onset < stretcher.bins or not schedule.for_attack[task]:
            _do(stretcher, task)
        task += 1
        if task == len(schedule.due):
            stretcher.onsets.passed += stretcher.onset <= 0
            stretcher.centre += stretcher.hop
            task = 0
    schedule.next_task = task


@kernel
def _do(stretcher: Fields, task: int) -> None:
    schedule, frames = stretcher.schedule, stretcher.frames
    phases, attacks = stretcher.phases, stretcher.attacks
    step, channel, for_attack = (
        schedule.step[task],
        schedule.channel[task],
        schedule.for_attack[task],
    )
    start = schedule.start[task]
    stop = start + schedule.slice_bins
    if step == Step.FFT_PASS:
        fft_pass(frames.fft, schedule.fft_pass[task], start, stop)
    elif step == Step.PLAN:
        _plan(stretcher, stop)
    elif step == Step.FOLD:
        end = stretcher.onset - stretcher.clearance if for_attack else math.inf
        fold(frames, stretcher.inputs[channel], stretcher.centre, end, stretcher.fade, start, stop)
    elif step == Step.UNPACK:
        unpack(frames, (attacks.spectra if for_attack else phases.spectra)[channel], start, stop)
    elif step == Step.COMPARE:
        compare(attacks, phases, _share_before_onset(stretcher), start, stop)
    elif step == Step.SET_ASIDE:
        set_aside(attacks, phases, start, stop)
    elif step == Step.ADVANCE:
        speed = stretcher.timeline.speeds[stretcher.centre & stretcher.timeline.mask]
        advance(phases, stretcher.rise, speed == 1, start, stop)
    elif step == Step.LOCK_UPWARDS:
        lock_upwards(phases, start, stop)
    elif step == Step.LOCK_DOWNWARDS:
        lock_downwards(phases, start, stop)
    elif step == Step.ROTATE:
        rotate(phases, start, stop)
    elif step == Step.PUT_BACK:
        if stretcher.onset < stretcher.hop + stretcher.clearance + stretcher.fade:
            put_back(attacks, phases, _attack_delay(stretcher), stretcher.onset <= 0, start, stop)
    elif step == Step.PACK:
        pack(frames, phases.spectra[channel], start, stop)
    elif step == Step.UNFOLD:
        unfold(frames, start, stop)
    else:
        tail, ring = stretcher.tails[channel], stretcher.outputs[channel]
        blend(frames, tail, ring, stretcher.rise, stretcher.fall, start, stop)


@kernel
def _plan(stretcher: Fields, stop: int) -> None:
    """Look for onsets in one slice of the hop that has come into view, and place the window."""
    centre, bins, hop = stretcher.centre, stretcher.bins, stretcher.hop
    scan(stretcher.onsets, stretcher.inputs, centre + bins - hop + hop * stop // bins)
    stretcher.onset = next_onset(stretcher.onsets) - centre
    stretcher.rise = samples_between(stretcher.timeline, centre - hop, centre)
    stretcher.fall = samples_between(stretcher.timeline, centre, centre + hop)


@kernel
def _share_before_onset(stretcher: Fields) -> float:
    half_faded = stretcher.onset - stretcher.clearance - stretcher.fade / 2
    return stretcher.frames.share_before[max(0, stretcher.bins + int(half_faded))]


@kernel
def _attack_delay(stretcher: Fields) -> int:
    """From where the window has the onset to where the stretched sound should."""
    timeline, centre, onset = stretcher.timeline, stretcher.centre, stretcher.onset
    if onset < 0:
        return -samples_between(timeline, centre + onset, centre) - onset
    return samples_between(timeline, centre, centre + onset) - onset
