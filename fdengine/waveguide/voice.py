"""One voice: a loop, and the note that it plays.

A voice keeps its own tick, which starts with its note and again with each event for it. So it
sounds the same whenever it is played, and however the stream is cut into blocks. Once it is
inaudible it sleeps, and costs nothing until a pluck or the input wakes it.
"""

import math

from fdengine.checks import Floats
from fdengine.core.blocks.rows import fill
from fdengine.native.compiler import kernel
from fdengine.native.memory import item
from fdengine.native.routine import run
from fdengine.native.state import Fields, State
from fdengine.native.views import span
from fdengine.waveguide.excitation import add_pluck, make_excitation, smoothstep7
from fdengine.waveguide.loop import TICK, begin_tick, ramped, run_loop, silence
from fdengine.waveguide.poles import NEPERS_IN_60_DB
from fdengine.waveguide.slides import make_slide, semitones_at
from fdengine.waveguide.tuning import sections_for

# What a voice is doing. From SUSTAINED on, its damper is off, and the input drives it.
FREE, STOLEN, RELEASED, SUSTAINED, HELD, OPEN = range(6)

INAUDIBLE = 1e-10  # -200 dB, so that a decay can be measured as well as heard
FADE_S = 0.01  # of a stolen voice
# The most that a period changes in one tick. It limits the speed of the read position.
MAX_PERIOD_STEP = TICK / 4
# A vibrato in time with the loop would amplify its top octave parametrically, above all through
# Thiran's step at half a sample. So each reversal of a bend adds a loss at Nyquist, in nepers,
# which is applied with this time constant until what remains is negligible.
LOSS_PER_REVERSAL, NEGLIGIBLE_LOSS, TOP_LOSS_S = 0.5, 0.1, 0.05


def make_voice(loop: State, open_hz: float | None = None) -> State:
    return State(
        loop=loop,
        status=FREE if open_hz is None else OPEN,
        hz=open_hz or 0.0,
        channel=0,
        slide=make_slide(),  # away from `hz`
        pluck=make_excitation(),
        is_awake=False,
        needs_tick=False,  # an event has cut its tick short
        level=0.0,  # an estimate, from its pluck, its input and its decay
        input_sum=0.0,  # the sum of the input's magnitude in this tick
        quiet=0,  # frames for which that estimate has been inaudible
        faded=0,  # frames since it was stolen
        period_step=0.0,  # the period's last change
        top_loss_due=0.0,  # nepers that the top of the band has yet to lose
        # What the loop is tuned for.
        period=1.0,
        loss=0.0,
        brightness=0.0,
        top_loss=0.0,
        pickup=0.0,
    )


@kernel
def _wanted_period(player: Fields, voice: Fields, frame: int) -> float:
    semitones = semitones_at(voice.slide, frame)
    if voice.status != OPEN:
        semitones += semitones_at(player.bends[voice.channel], frame)
    period = player.sample_rate / voice.hz
    if semitones:
        period *= 2.0 ** (-semitones / 12)
    return min(max(period, player.shortest_period), player.longest_period)


@kernel
def _retune(player: Fields, voice: Fields, n: int, period: float, top_loss: float) -> bool:
    """Tune the loop for a period and the controls of frame n. Returns whether anything changed."""
    loop, decay_s = voice.loop, player.decay_s[n]
    if voice.status == RELEASED:
        decay_s = min(decay_s, player.release_s[n])
    loss = NEPERS_IN_60_DB / (decay_s * player.sample_rate)
    wanted = period, loss, player.brightness[n], top_loss, player.pickup[n]
    present = voice.period, voice.loss, voice.brightness, voice.top_loss, voice.pickup
    if wanted == present and (loop.after.coupling > 0) == (voice.status >= SUSTAINED):
        return False
    voice.period, voice.loss, voice.brightness, voice.top_loss, voice.pickup = wanted
    run(player.tuner, loop.after, period, loss, voice.brightness, top_loss, loop.sections)
    loop.after.pickup = max(voice.pickup * period, 1.0)
    if voice.status < SUSTAINED:
        loop.after.coupling = 0.0
    return True


@kernel
def wake(player: Fields, voice: Fields, n: int) -> None:
    """Tune a silent voice at once, at frame n of the block."""
    loop, period = voice.loop, _wanted_period(player, voice, player.frame + n)
    loop.sections = sections_for(period, player.shortest_period) if player.is_stiff else 0
    voice.period, voice.period_step, voice.top_loss_due = 0.0, 0.0, 0.0
    _retune(player, voice, n, period, 0.0)
    loop.is_moving, loop.elapsed = False, 0
    voice.is_awake, voice.needs_tick = True, False
    voice.level, voice.input_sum, voice.quiet = 0.0, 0.0, 0


@kernel
def put_to_sleep(voice: Fields) -> None:
    if voice.is_awake:
        silence(voice.loop)
    voice.is_awake, voice.level, voice.pluck.frames = False, 0.0, 0
    if voice.status < SUSTAINED:
        voice.status = FREE


@kernel
def _tick(player: Fields, voice: Fields, n: int) -> None:
    loop = voice.loop
    # A tone of this mean magnitude has about twice that peak, and adds it once a period.
    voice.level *= math.exp(-voice.loss * loop.elapsed)
    voice.level += 2 * voice.input_sum * loop.after.coupling / voice.period
    is_driven = voice.input_sum > 0 and voice.status >= SUSTAINED
    voice.quiet = 0 if is_driven or voice.level >= INAUDIBLE else voice.quiet + loop.elapsed
    has_faded = voice.status == STOLEN and voice.faded >= FADE_S * player.sample_rate
    # What is in the loop may take a period to meet its loss, and another to pass the pickup.
    if has_faded or voice.quiet > 2 * voice.period:
        put_to_sleep(voice)
        return
    voice.needs_tick, voice.input_sum = False, 0.0
    voice.top_loss_due = max(voice.top_loss_due - voice.top_loss * loop.elapsed, 0.0)
    begin_tick(loop)
    period = _wanted_period(player, voice, player.frame + n + TICK)
    period = min(max(period, voice.period - MAX_PERIOD_STEP), voice.period + MAX_PERIOD_STEP)
    if _retune(player, voice, n, period, _top_loss(player, voice, period - voice.period)):
        loop.is_moving = True


@kernel
def _top_loss(player: Fields, voice: Fields, period_step: float) -> float:
    if period_step * voice.period_step < 0:
        voice.top_loss_due += LOSS_PER_REVERSAL
    if period_step != 0:
        voice.period_step = period_step
    return (
        voice.top_loss_due / (TOP_LOSS_S * player.sample_rate)
        if voice.top_loss_due > NEGLIGIBLE_LOSS
        else 0.0
    )


@kernel
def _drive(player: Fields, voice: Fields, n: int, drive: Floats) -> None:
    loop, heard = voice.loop, player.input_sum[n + len(drive)] - player.input_sum[n]
    voice.input_sum += heard
    if player.input_sum[n + len(drive)] == 0:
        fill(drive, 0.0)
    else:
        after, elapsed, source = loop.after.coupling, loop.elapsed, player.input
        before = loop.before.coupling if loop.is_moving else after
        for k in range(len(drive)):
            drive[k] = ramped(before, after, elapsed + k) * item(source, n + k)
    add_pluck(voice.pluck, drive)


@kernel
def _fade(voice: Fields, frames: float, samples: Floats) -> None:
    for k in range(len(samples)):
        voice.faded += 1
        samples[k] *= smoothstep7(1 - voice.faded / frames)


@kernel
def play(player: Fields, voice: Fields, n: int, end: int) -> None:
    """Add a voice to frames n to `end` of the player's output."""
    while n < end:
        if voice.is_awake and (voice.needs_tick or voice.loop.elapsed == TICK):
            _tick(player, voice, n)
        if not voice.is_awake:
            if voice.status < SUSTAINED or player.input_sum[end] == 0:
                return
            while n < end and player.input[n] == 0:
                n += 1
            if n == end:
                return
            wake(player, voice, n)
        samples = span(player.samples, 0, min(end - n, TICK - voice.loop.elapsed))
        _drive(player, voice, n, samples)
        run_loop(player.loop_workspace, voice.loop, samples)
        if voice.status == STOLEN:
            _fade(voice, FADE_S * player.sample_rate, samples)
        output = span(player.output, n, len(samples))
        for k in range(len(samples)):
            output[k] += samples[k]
        n += len(samples)
