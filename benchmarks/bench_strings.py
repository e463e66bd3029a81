"""Strings beside STK's Twang: time per voice, and tuning.

Time: voices on MIDI notes 30 to 93, all sounding, at 48 kHz, mixed to mono in blocks of 256.
Twang runs in both loop orders, and the faster one counts. Both decay slowly enough to sound to
the end. Each figure is the least of many rounds, taken in turns.

Tuning: from the sound of one note. Windows a fixed step apart are projected on the fundamental,
and the turn from one to the next gives its frequency.
"""

import ctypes

import numba
import numpy as np

import fdengine as fd
from benchmarks.measure import PEERS, build_peer, least_times, print_table, require, verdict
from fdengine import kit
from tests.waveguide.partials import cents, key_hz, measure_partial

RATE = 48000
FRAMES = 4096
ROUNDS = 40
KEYS = 21, 40, 64, 88, 100, 108
DOUBLES = np.ctypeslib.ndpointer(np.float64, flags="C")


def load_stk():
    require("/usr/include/stk/Twang.h", "libstk-dev")
    stk = build_peer(PEERS / "stk_twang.cpp", "-lstk")
    stk.twang_new.argtypes = ctypes.c_double, DOUBLES, ctypes.c_int
    stk.twang_new.restype = ctypes.c_void_p
    stk.twang_delete.argtypes = (ctypes.c_void_p,)
    for play in stk.twang_by_string, stk.twang_by_frame:
        play.argtypes = ctypes.c_void_p, DOUBLES, ctypes.c_int
    return stk


def chord(voices):
    return key_hz(30 + np.arange(voices) % 64)


def our_job(voices, /, *, sounding=True, sliding=False, **settings):
    strings = fd.Strings(**{"open_strings": ()} | settings | {"voices": voices, "decay_s": 100})
    for k, hz in enumerate(chord(voices) if sounding else ()):
        strings.note_on(hz, channel=k // 64)
    if sliding:
        strings.bend(2, seconds=60)
    strings.prepare(RATE)
    silence, out = np.zeros((2, FRAMES), np.float32)
    return lambda: strings.process(silence, out=out)


@numba.njit
def kit_loop(line, out):
    for n in range(len(out)):
        out[n] = kit.read(line, 200.3)
        kit.write(line, 0.99 * out[n] + (n == 0))


def kit_job(interpolator):
    line, out = kit.Line(201, interpolator=interpolator), np.zeros(FRAMES)
    return lambda: kit_loop(line, out)


def report_time(stk):
    banks = [stk.twang_new(RATE, chord(64), 64) for _ in range(2)]
    out = np.zeros(FRAMES)
    (preset,) = fd.load_preset("steel")
    steel = {each.name: getattr(preset, each.name) for each in preset.declarations()}
    jobs = {
        ("STK Twang, string by string", 64): lambda: stk.twang_by_string(banks[0], out, FRAMES),
        ("STK Twang, frame by frame", 64): lambda: stk.twang_by_frame(banks[1], out, FRAMES),
        ("Strings", 64): our_job(64),
        ("Strings", 256): our_job(256),
        ("The preset steel", 64): our_job(64, **steel),
        ("The preset steel, stiff", 64): our_job(64, **steel | {"stiffness": 0.3}),
        ("Strings, stiff", 64): our_job(64, stiffness=0.5),
        ("Strings, lagrange3", 64): our_job(64, interpolator="lagrange3"),
        ("Strings, all sliding", 64): our_job(64, sliding=True),
        ("Strings, all idle", 256): our_job(256, sounding=False),
        ("A kit loop, lagrange3", 1): kit_job("lagrange3"),
        ("A kit loop, thiran3", 1): kit_job("thiran3"),
    }
    per_frame = {job: seconds / FRAMES for job, seconds in least_times(jobs, ROUNDS).items()}
    for bank in banks:
        stk.twang_delete(bank)
    rows = [
        (name, voices, f"{1e9 * seconds / voices:.2f}", f"{seconds * RATE:.1%}")
        for (name, voices), seconds in per_frame.items()
    ]
    print_table("Strings at 48 kHz", ["", "Voices", "ns a voice and frame", "Of one core"], rows)
    twang = min(list(per_frame.values())[:2])
    ratio, full = twang / per_frame["Strings", 64], twang / per_frame["The preset steel", 64]
    load = per_frame["Strings", 256] * RATE
    targets = [
        ("64 voices at least 2 times as fast as Twang", f"{ratio:.2f}", verdict(ratio >= 2)),
        ("64 steel voices at least as fast as Twang", f"{full:.2f}", verdict(full >= 1)),
        ("256 voices under 15% of one core", f"{load:.1%}", verdict(load < 0.15)),
    ]
    print_table("Targets", ["Target", "Measured", ""], targets)


def twang_error(stk, hz):
    bank, sound = stk.twang_new(RATE, np.array([hz]), 1), np.zeros(2 * RATE)
    stk.twang_by_frame(bank, sound, len(sound))
    stk.twang_delete(bank)
    return cents(measure_partial(sound, RATE, hz).hz, hz)


def our_error(hz, rate=RATE, **options):
    return cents(measure_partial(fd.pluck(hz, 50 / hz, rate, **options), rate, hz).hz, hz)


def report_tuning(stk):
    rows = [
        ("STK Twang", *(f"{twang_error(stk, key_hz(key)):+.1f}" for key in KEYS)),
        ("pluck", *(f"{our_error(key_hz(key)):+.0e}" for key in KEYS)),
    ]
    print_table("Tuning at 48 kHz, in cents", ["MIDI note", *KEYS], rows)
    rows = []
    for interpolator in "thiran3", "lagrange3":
        worst = max(
            abs(our_error(key_hz(key), rate, brightness=brightness, interpolator=interpolator))
            for key in range(21, 109)
            for rate in (44100, 48000, 96000)
            for brightness in (0, 0.5, 1)
        )
        rows.append((interpolator, f"{worst:.0e}", verdict(worst < 0.02)))
    title = "Worst tuning of MIDI 21 to 108, at 44.1, 48 and 96 kHz, and brightness 0, 0.5 and 1"
    print_table(title, ["Interpolator", "Cents", "Within 0.02"], rows)


def main():
    stk = load_stk()
    report_time(stk)
    report_tuning(stk)


if __name__ == "__main__":
    main()
