"""One polarisation of a string: a loop, kept in tune with its note and the controls.

It keeps its own tick, which starts with its note and again with each event for it. So it sounds
the same whenever it is played, and however the stream is cut into blocks. Once it is inaudible it
sleeps, and costs nothing until a pluck or the input wakes it.
"""

import math

from fdengine.checks import Floats
from fdengine.core.blocks.rows import fill
from fdengine.native.compiler import kernel
from fdengine.native.memory import item
from fdengine.native.routine import run
from fdengine.native.state import Fields, State
from fdengine.native.views import span
from fdengine.processor.playing.dispatch import RELEASED, SUSTAINED
from fdengine.processor.playing.keyboard import semitones_at
from fdengine.processor.playing.voices import has_faded, mix_note
from fdengine.waveguide.excitation import add_pluck, make_excitation
from fdengine.waveguide.loop import TICK, begin_tick, ramped, run_loop, silence
from fdengine.waveguide.poles import NEPERS_IN_60_DB
from fdengine.waveguide.tuning import sections_for

INAUDIBLE = 1e-10  # -200 dB, so that a decay can be measured as well as input_sum
# Decay and brightness tilt about this note, A3, over so many octaves down and up.
PIVOT_HZ, LOWEST_OCTAVE, HIGHEST_OCTAVE = 220.0, -2.5, 4.0
# The most that a period changes in one tick. It limits the speed of the read position.
MAX_PERIOD_STEP = TICK / 4
# A vibrato in time with the loop would amplify its top octave parametrically, above all through
# Thiran's step at half a sample. So each reversal of a bend adds a loss at Nyquist, in nepers,
# which is applied with this time constant until what remains is negligible.
LOSS_PER_REVERSAL, NEGLIGIBLE_LOSS, TOP_LOSS_S = 0.5, 0.1, 0.05


def make_polarisation(note: State, loop: State, is_main: bool) -> State:
    return State(
        note=note,
        loop=loop,
        is_main=is_main,
        detune=0.0,  # in semitones
        decay_scale=1.0,
        brightness_offset=0.0,
        pluck=make_excitation(),
        is_awake=False,
        needs_tick=False,  # an event has cut its tick short
        level=0.0,  # an estimate, from its pluck, its input and its decay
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


def octaves_from_pivot(hz: float) -> float:
    return min(max(math.log2(hz / PIVOT_HZ), LOWEST_OCTAVE), HIGHEST_OCTAVE)


octaves_up = kernel(octaves_from_pivot)


@kernel
def _is_driven(string: Fields) -> bool:
    return string.is_main and string.note.status >= SUSTAINED


@kernel
def _wanted_period(player: Fields, string: Fields, frame: int) -> float:
    semitones = semitones_at(player.keyboard, string.note, frame) + string.detune
    period = player.sample_rate / string.note.hz
    if semitones:
        period *= 2.0 ** (-semitones / 12)
    return min(max(period, player.shortest_period), player.longest_period)


@kernel
def _retune(player: Fields, string: Fields, n: int, period: float, top_loss: float) -> bool:
    """Tune the loop for a period and the controls of frame n. Returns whether anything changed."""
    loop, decay_s = string.loop, player.decay_s[n] * string.decay_scale
    if string.note.status == RELEASED:
        decay_s = min(decay_s, player.release_s[n])
    loss = NEPERS_IN_60_DB / (decay_s * player.sample_rate)
    brightness = min(max(player.brightness[n] + string.brightness_offset, 0.0), 1.0)
    wanted = period, loss, brightness, top_loss, player.pickup[n]
    present = string.period, string.loss, string.brightness, string.top_loss, string.pickup
    if wanted == present and (loop.after.coupling > 0) == _is_driven(string):
        return False
    string.period, string.loss, string.brightness, string.top_loss, string.pickup = wanted
    run(player.tuner, loop.after, period, loss, string.brightness, top_loss, loop.sections)
    loop.after.pickup = max(string.pickup * period, 1.0)
    if not _is_driven(string):
        loop.after.coupling = 0.0
    return True


@kernel
def wake(player: Fields, string: Fields, n: int) -> None:
    """Tune a silent loop at once, at frame n of the block."""
    octaves = octaves_up(string.note.hz)
    string.decay_scale = 2.0 ** (player.decay_tilt * octaves)
    string.decay_scale *= 1.0 if string.is_main else player.prompt_decay
    string.brightness_offset = player.brightness_tilt * octaves
    loop, period = string.loop, _wanted_period(player, string, player.keyboard.frame + n)
    loop.sections = sections_for(period, player.shortest_period) if player.is_stiff else 0
    string.period, string.period_step, string.top_loss_due = 0.0, 0.0, 0.0
    _retune(player, string, n, period, 0.0)
    loop.is_moving, loop.elapsed = False, 0
    string.is_awake, string.needs_tick = True, False
    string.level, string.input_sum, string.quiet = 0.0, 0.0, 0


@kernel
def put_to_sleep(string: Fields) -> None:
    if string.is_awake:
        silence(string.loop)
    string.is_awake, string.level, string.pluck.frames = False, 0.0, 0


@kernel
def _tick(player: Fields, string: Fields, n: int) -> None:
    loop = string.loop
    # A tone of this mean magnitude has about twice that peak, and adds it once a period.
    string.level *= math.exp(-string.loss * loop.elapsed)
    string.level += 2 * string.input_sum * loop.after.coupling / string.period
    is_driven = string.input_sum > 0 and _is_driven(string)
    string.quiet = 0 if is_driven or string.level >= INAUDIBLE else string.quiet + loop.elapsed
    # What is in the loop may take a period to meet its loss, and another to pass the pickup.
    is_over = has_faded(player.keyboard, string.note, player.keyboard.frame + n)
    if is_over or string.quiet > 2 * string.period:
        put_to_sleep(string)
        return
    string.needs_tick, string.input_sum = False, 0.0
    string.top_loss_due = max(string.top_loss_due - string.top_loss * loop.elapsed, 0.0)
    begin_tick(loop)
    period = _wanted_period(player, string, player.keyboard.frame + n + TICK)
    period = min(max(period, string.period - MAX_PERIOD_STEP), string.period + MAX_PERIOD_STEP)
    if _retune(player, string, n, period, _top_loss(player, string, period - string.period)):
        loop.is_moving = True


@kernel
def _top_loss(player: Fields, string: Fields, period_step: float) -> float:
    if period_step * string.period_step < 0:
        string.top_loss_due += LOSS_PER_REVERSAL
    if period_step != 0:
        string.period_step = period_step
    return (
        string.top_loss_due / (TOP_LOSS_S * player.sample_rate)
        if string.top_loss_due > NEGLIGIBLE_LOSS
        else 0.0
    )


@kernel
def _drive(player: Fields, string: Fields, n: int, drive: Floats) -> None:
    loop, input_sum = string.loop, player.input_sum[n + len(drive)] - player.input_sum[n]
    string.input_sum += input_sum
    if player.input_sum[n + len(drive)] == 0 or not string.is_main:
        fill(drive, 0.0)
    else:
        after, elapsed, source = loop.after.coupling, loop.elapsed, player.input
        before = loop.before.coupling if loop.is_moving else after
        for k in range(len(drive)):
            drive[k] = ramped(before, after, elapsed + k) * item(source, n + k)
    add_pluck(string.pluck, drive)


@kernel
def play_polarisation(player: Fields, string: Fields, n: int, end: int) -> None:
    """Add it to frames n to `end` of the keyboard's mix."""
    while n < end:
        if string.is_awake and (string.needs_tick or string.loop.elapsed == TICK):
            _tick(player, string, n)
        if not string.is_awake:
            if not _is_driven(string) or player.input_sum[end] == 0:
                return
            while n < end and player.input[n] == 0:
                n += 1
            if n == end:
                return
            wake(player, string, n)
        samples = span(player.samples, 0, min(end - n, TICK - string.loop.elapsed))
        _drive(player, string, n, samples)
        run_loop(player.loop_workspace, string.loop, samples)
        mix_note(player.keyboard, string.note, n, samples)
        if player.bridge_gain > 0 and not string.is_main:
            bridge = span(player.bridge, n, len(samples))
            for k in range(len(samples)):
                bridge[k] += samples[k]
        n += len(samples)
