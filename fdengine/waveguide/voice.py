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
from fdengine.processor.dispatch import FREE, RELEASED, SUSTAINED
from fdengine.processor.keyboard import semitones_at
from fdengine.processor.voices import has_faded, mix_note
from fdengine.waveguide.excitation import add_pluck, begin_pluck, edge_seconds, make_excitation
from fdengine.waveguide.loop import TICK, begin_tick, ramped, run_loop, silence
from fdengine.waveguide.poles import NEPERS_IN_60_DB
from fdengine.waveguide.tuning import sections_for

INAUDIBLE = 1e-10  # -200 dB, so that a decay can be measured as well as heard
PLUCK_HEIGHT = 0.25  # at velocity 1, which leaves room for a chord
# The most that a period changes in one tick. It limits the speed of the read position.
MAX_PERIOD_STEP = TICK / 4
# A vibrato in time with the loop would amplify its top octave parametrically, above all through
# Thiran's step at half a sample. So each reversal of a bend adds a loss at Nyquist, in nepers,
# which is applied with this time constant until what remains is negligible.
LOSS_PER_REVERSAL, NEGLIGIBLE_LOSS, TOP_LOSS_S = 0.5, 0.1, 0.05


def make_voice(note: State, loop: State) -> State:
    """`note.level` is an estimate, from the pluck, the input and the decay."""
    return State(
        note=note,
        loop=loop,
        pluck=make_excitation(),
        is_clean=True,  # the loop holds nothing
        input_sum=0.0,  # the sum of the input's magnitude in this tick
        quiet=0,  # frames for which the level has been inaudible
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
    semitones = semitones_at(player.keyboard, voice.note, frame)
    period = player.sample_rate / voice.note.hz
    if semitones:
        period *= 2.0 ** (-semitones / 12)
    return min(max(period, player.shortest_period), player.longest_period)


@kernel
def _retune(player: Fields, voice: Fields, n: int, period: float, top_loss: float) -> bool:
    """Tune the loop for a period and the controls of frame n. Returns whether anything changed."""
    loop, decay_s = voice.loop, player.decay_s[n]
    if voice.note.status == RELEASED:
        decay_s = min(decay_s, player.release_s[n])
    loss = NEPERS_IN_60_DB / (decay_s * player.sample_rate)
    wanted = period, loss, player.brightness[n], top_loss, player.pickup[n]
    present = voice.period, voice.loss, voice.brightness, voice.top_loss, voice.pickup
    if wanted == present and (loop.after.coupling > 0) == (voice.note.status >= SUSTAINED):
        return False
    voice.period, voice.loss, voice.brightness, voice.top_loss, voice.pickup = wanted
    run(player.tuner, loop.after, period, loss, voice.brightness, top_loss, loop.sections)
    loop.after.pickup = max(voice.pickup * period, 1.0)
    if voice.note.status < SUSTAINED:
        loop.after.coupling = 0.0
    return True


@kernel
def _wake(player: Fields, voice: Fields, n: int) -> None:
    """Tune a silent voice at once, at frame n of the block."""
    loop, period = voice.loop, _wanted_period(player, voice, player.keyboard.frame + n)
    loop.sections = sections_for(period, player.shortest_period) if player.is_stiff else 0
    voice.period, voice.period_step, voice.top_loss_due = 0.0, 0.0, 0.0
    _retune(player, voice, n, period, 0.0)
    loop.is_moving, loop.elapsed = False, 0
    voice.note.is_sounding, voice.note.has_changed, voice.is_clean = True, False, False
    voice.note.level, voice.input_sum, voice.quiet = 0.0, 0.0, 0


@kernel
def _put_to_sleep(voice: Fields) -> None:
    if not voice.is_clean:
        silence(voice.loop)
        voice.is_clean = True
    voice.note.is_sounding, voice.note.level, voice.pluck.frames = False, 0.0, 0
    if voice.note.status < SUSTAINED:
        voice.note.status = FREE


@kernel
def _tick(player: Fields, voice: Fields, n: int) -> None:
    loop = voice.loop
    # A tone of this mean magnitude has about twice that peak, and adds it once a period.
    voice.note.level *= math.exp(-voice.loss * loop.elapsed)
    voice.note.level += 2 * voice.input_sum * loop.after.coupling / voice.period
    is_driven = voice.input_sum > 0 and voice.note.status >= SUSTAINED
    voice.quiet = 0 if is_driven or voice.note.level >= INAUDIBLE else voice.quiet + loop.elapsed
    # What is in the loop may take a period to meet its loss, and another to pass the pickup.
    if has_faded(player.keyboard, voice.note) or voice.quiet > 2 * voice.period:
        _put_to_sleep(voice)
        return
    voice.note.has_changed, voice.input_sum = False, 0.0
    voice.top_loss_due = max(voice.top_loss_due - voice.top_loss * loop.elapsed, 0.0)
    begin_tick(loop)
    period = _wanted_period(player, voice, player.keyboard.frame + n + TICK)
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
def start(player: Fields, voice: Fields, n: int) -> None:
    """Pluck the voice's new note. At velocity 0 it sleeps until the input wakes it."""
    _put_to_sleep(voice)
    note = voice.note
    if note.velocity > 0:
        _wake(player, voice, n)
        note.level = PLUCK_HEIGHT * note.velocity
        edge = edge_seconds(note.velocity, voice.brightness) * player.sample_rate
        begin_pluck(voice.pluck, note.level, player.position[n], voice.period, edge, voice.loss)


@kernel
def play(player: Fields, voice: Fields, n: int, end: int) -> None:
    """Add a voice to frames n to `end` of the keyboard's mix."""
    while n < end:
        if voice.note.is_sounding and (voice.note.has_changed or voice.loop.elapsed == TICK):
            _tick(player, voice, n)
        if not voice.note.is_sounding:
            if voice.note.status < SUSTAINED or player.input_sum[end] == 0:
                return
            while n < end and player.input[n] == 0:
                n += 1
            if n == end:
                return
            _wake(player, voice, n)
        samples = span(player.samples, 0, min(end - n, TICK - voice.loop.elapsed))
        _drive(player, voice, n, samples)
        run_loop(player.loop_workspace, voice.loop, samples)
        mix_note(player.keyboard, voice.note, n, samples)
        n += len(samples)
