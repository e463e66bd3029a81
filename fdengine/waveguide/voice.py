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
from fdengine.waveguide.excitation import add_pluck, make_excitation, smooth_step
from fdengine.waveguide.loop import TICK, begin_tick, on_the_way, silence, sound
from fdengine.waveguide.poles import NEPERS_IN_60_DB
from fdengine.waveguide.slides import make_slide, semitones_at
from fdengine.waveguide.tuning import sections_for

# What a voice is doing. From SUSTAINED on, its damper is off, and the input drives it.
FREE, STOLEN, RELEASED, SUSTAINED, HELD, OPEN = range(6)

INAUDIBLE = 1e-10  # -200 dB, so that a decay can be measured as well as heard
FADE_S = 0.01  # of a stolen voice
# The most that a period changes in one tick. The read position then never stalls or races.
MAX_STRETCH = TICK / 4
# A bend that goes to and fro in time with the loop would pump up its top octave without end,
# above all through Thiran's step at half a sample. So each turn of a bend costs the top of the
# band these nepers, which are paid off with this time constant, all but a small rest.
LOSS_PER_TURN, FORGIVEN, PAYMENT_S = 0.5, 0.1, 0.05


def make_voice(loop: State, open_hz: float | None = None) -> State:
    return State(
        loop=loop,
        status=FREE if open_hz is None else OPEN,
        hz=open_hz or 0.0,
        channel=0,
        slide=make_slide(),  # away from `hz`
        pluck=make_excitation(),
        is_awake=False,
        is_due=False,  # an event has cut its tick short
        level=0.0,  # an estimate, from its pluck, its input and its decay
        heard=0.0,  # the sum of the input's magnitude in this tick
        quiet=0,  # frames for which that estimate has been inaudible
        faded=0,  # frames since it was stolen
        stretch=0.0,  # the period's last change
        debt=0.0,  # nepers that the top of the band has yet to lose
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
    """Aim the loop at a period and at the controls of frame n. Returns whether anything changed."""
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
    voice.period, voice.stretch, voice.debt = 0.0, 0.0, 0.0
    _retune(player, voice, n, period, 0.0)
    loop.is_moving, loop.elapsed = False, 0
    voice.is_awake, voice.is_due = True, False
    voice.level, voice.heard, voice.quiet = 0.0, 0.0, 0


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
    voice.level += 2 * voice.heard * loop.after.coupling / voice.period
    is_driven = voice.heard > 0 and voice.status >= SUSTAINED
    voice.quiet = 0 if is_driven or voice.level >= INAUDIBLE else voice.quiet + loop.elapsed
    has_faded = voice.status == STOLEN and voice.faded >= FADE_S * player.sample_rate
    # What is in the loop may take a period to meet its loss, and another to pass the pickup.
    if has_faded or voice.quiet > 2 * voice.period:
        put_to_sleep(voice)
        return
    voice.is_due, voice.heard = False, 0.0
    voice.debt = max(voice.debt - voice.top_loss * loop.elapsed, 0.0)
    begin_tick(loop)
    period = _wanted_period(player, voice, player.frame + n + TICK)
    period = min(max(period, voice.period - MAX_STRETCH), voice.period + MAX_STRETCH)
    if _retune(player, voice, n, period, _top_loss(player, voice, period - voice.period)):
        loop.is_moving = True


@kernel
def _top_loss(player: Fields, voice: Fields, stretch: float) -> float:
    if stretch * voice.stretch < 0:
        voice.debt += LOSS_PER_TURN
    if stretch != 0:
        voice.stretch = stretch
    return voice.debt / (PAYMENT_S * player.sample_rate) if voice.debt > FORGIVEN else 0.0


@kernel
def _drive(player: Fields, voice: Fields, n: int, drive: Floats) -> None:
    loop, heard = voice.loop, player.heard[n + len(drive)] - player.heard[n]
    voice.heard += heard
    if player.heard[n + len(drive)] == 0:
        fill(drive, 0.0)
    else:
        after, elapsed, source = loop.after.coupling, loop.elapsed, player.input
        before = loop.before.coupling if loop.is_moving else after
        for k in range(len(drive)):
            drive[k] = on_the_way(before, after, elapsed + k) * item(source, n + k)
    add_pluck(voice.pluck, drive)


@kernel
def _fade(voice: Fields, frames: float, samples: Floats) -> None:
    for k in range(len(samples)):
        voice.faded += 1
        samples[k] *= smooth_step(1 - voice.faded / frames)


@kernel
def play(player: Fields, voice: Fields, n: int, end: int) -> None:
    """Add a voice to frames n to `end` of the player's output."""
    while n < end:
        if voice.is_awake and (voice.is_due or voice.loop.elapsed == TICK):
            _tick(player, voice, n)
        if not voice.is_awake:
            if voice.status < SUSTAINED or player.heard[end] == 0:
                return
            while n < end and player.input[n] == 0:
                n += 1
            if n == end:
                return
            wake(player, voice, n)
        samples = span(player.samples, 0, min(end - n, TICK - voice.loop.elapsed))
        _drive(player, voice, n, samples)
        sound(player.sounder, voice.loop, samples)
        if voice.status == STOLEN:
            _fade(voice, FADE_S * player.sample_rate, samples)
        output = span(player.output, n, len(samples))
        for k in range(len(samples)):
            output[k] += samples[k]
        n += len(samples)
