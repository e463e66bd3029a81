"""Transpose beside both engines of the rubberband command: R2 (--fast) and R3 (--fine).

    python -m benchmarks.bench_transpose [FOLDER OF RECORDINGS]

Signals and measures are in shift_quality.py. Rubber Band runs offline on float WAV files, with its
default options. Times are CPU time, the least of three, on 8 s of stereo. Rubber Band's include
reading and writing, and so do those of fd.render. A block's time is the least of several identical
runs, called from Python, and the table has the dearest block.

The recordings are optional. If there are any, each is shifted by all three, and their spectrograms
are drawn in build/benchmarks/.
"""

import resource
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

import numpy as np
import soundfile

import fdengine as fd
from benchmarks import shift_quality as quality
from benchmarks.measure import BUILD, print_table, require, verdict
from benchmarks.shift_peers import rubberband, run_rubberband
from benchmarks.shift_quality import CHORDS, RATE, ahead_db, behind_db, chord, spurious_db
from fdengine.plot.figure import save_figure
from fdengine.plot.spectrogram import Spectrogram, draw

RECORDINGS = Path(__file__).parents[2] / "shared" / "audio" / "recordings"
SHIFTS = -12, 7, 12
BLOCK = 64


def ours(x, rate, semitones, **options):
    return fd.Transpose(semitones=semitones, **options)(x, rate)


def theirs(engine, x, rate, semitones):
    return rubberband(x, rate, engine, "--pitch", semitones)


SHIFTERS = {
    "Transpose": ours,
    "Rubber Band R2": partial(theirs, "--fast"),
    "Rubber Band R3": partial(theirs, "--fine"),
}


def spurious(shifter, names, harmonics=1):
    chords = [chord(CHORDS[name], harmonics=harmonics) for name in names]
    return [
        spurious_db(shifter(x, RATE, semitones), hertz * 2 ** (semitones / 12))
        for x, hertz in chords
        for semitones in SHIFTS
    ]


def chords():
    rows = []
    for label, harmonics in ("sine tones", 1), ("8 harmonics a note", 8):
        figures = [spurious(shifter, ["E", "Am", "C"], harmonics) for shifter in SHIFTERS.values()]
        ranges = [f"{max(each):.0f} to {min(each):.0f}" for each in figures]
        rows.append([label, *ranges, verdict(max(figures[0]) <= -40)])
    title = f"Spurious sound in dB: open E, Am and C, shifted by {SHIFTS}"
    print_table(title, ["Notes", *SHIFTERS, "At most -40"], rows)


def narrowest_gap_hz(window_ms):
    """How near two tones may come before an octave up leaves more than -40 dB."""

    def is_clean(gap, low_hz):
        x, hertz = chord(69 + 12 * np.log2(np.array([low_hz, low_hz + gap]) / 440))
        return spurious_db(ours(x, RATE, 12, window_ms=window_ms), 2 * hertz) <= -40

    gap, third_of_a_bin = 4500 / window_ms, 333 / window_ms
    while all(is_clean(0.95 * gap, 220 + k * third_of_a_bin) for k in range(3)):
        gap *= 0.95
    return gap


def windows():
    rows = []
    for window_ms in 21, 42, 85, 128, 170, 340, 1360:
        shifter = partial(ours, window_ms=window_ms)
        latency = fd.Transpose(window_ms=window_ms).prepare(RATE).latency
        worst = (f"{max(spurious(shifter, ['E', 'Am', 'C'], count)):.0f}" for count in (1, 8))
        gap = f"{narrowest_gap_hz(window_ms):.0f}"
        rows.append([window_ms, f"{1000 * latency / RATE:.0f}", gap, *worst])
    header = ["window_ms", "Latency, ms", "Closest notes, Hz", "Sine chords, dB", "Harmonics, dB"]
    print_table("What the window trades, at 48 kHz", header, rows)


def vibrato():
    rows = []
    for semitones in SHIFTS:
        shifts = [partial(shifter, rate=RATE, semitones=semitones) for shifter in SHIFTERS.values()]
        rows.append([semitones, *(f"{quality.vibrato_ripple_db(shift):.1f}" for shift in shifts)])
    print_table("Level ripple of a tone with vibrato, in dB", ["Semitones", *SHIFTERS], rows)


def attacks(recordings):
    signals = {"clicks": (*quality.clicks(), RATE), "drum hits": (*quality.drum_hits(), RATE)}
    if (recordings / "guitar.wav").exists():
        x, rate = soundfile.read(recordings / "guitar.wav", dtype="float32")
        signals["guitar.wav"] = x, quality.find_attacks(x, rate), rate
    ahead, behind = [], []
    for name, (x, onsets, rate) in signals.items():
        for semitones in SHIFTS:
            results = [x, *(shifter(x, rate, semitones) for shifter in SHIFTERS.values())]
            figures = [ahead_db(y, onsets, rate) for y in results]
            met = (verdict(figures[1] <= peer) for peer in figures[2:])
            ahead.append([name, semitones, *map(_level, figures), *met])
            if name != "guitar.wav":
                behind.append([name, semitones, *(_level(behind_db(y, onsets)) for y in results)])
    header = ["Signal", "Semitones", "Input", *SHIFTERS]
    print_table("Energy ahead of attacks, in dB", [*header, "No worse than R2", "Than R3"], ahead)
    print_table("Energy behind attacks, in dB", header, behind)


def _level(db):
    return f"{db:.1f}" if db > -120 else "below -120"


def busy_music(seconds, rate=RATE):
    """A chord with drum hits, so that the dearer path for attacks runs most of the time."""
    notes, drums = chord(CHORDS["E"], harmonics=8, seconds=2)[0] / 4, quality.drum_hits()[0]
    return np.resize(np.stack([notes + drums, drums - notes], axis=1), (round(seconds * rate), 2))


def cpu_seconds(job):
    def used():
        return time.process_time() + sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])

    times = []
    for _ in range(3):
        began = used()
        job()
        times.append(used() - began)
    return min(times)


def speed():
    x, rows = busy_music(8), []
    with tempfile.TemporaryDirectory() as folder:
        files = Path(folder, "in.wav"), Path(folder, "out.wav")
        soundfile.write(files[0], x, RATE, "FLOAT")
        for semitones in SHIFTS:
            jobs = [partial(fd.render, *files, fd.Transpose(semitones=semitones))]
            jobs += [
                partial(run_rubberband, *files, flag, "-p", semitones) for flag in ("-2", "-3")
            ]
            times = [cpu_seconds(job) / len(x) * 1e9 for job in jobs]
            ratios = (f"{peer / times[0]:.1f}" for peer in times[1:])
            met = verdict(times[2] >= 3 * times[0])
            rows.append([semitones, *(f"{ns:.0f}" for ns in times), *ratios, met])
    header = ["Semitones", *SHIFTERS, "R2 / ours", "R3 / ours", "3 times R3"]
    print_table("File to file, in ns a stereo frame", header, rows)


def load():
    sound, rows = busy_music(4), []
    fading = sound * np.geomspace(1e-10, 1e-45, len(sound), dtype=np.float32)[:, np.newaxis]
    for semitones in 0, -12, 7, 24:
        effect = fd.Transpose(semitones=semitones).prepare(RATE, 2)
        shares = [cpu_seconds(partial(effect.process, x)) / 4 for x in (sound, fading, 0 * sound)]
        met = verdict(max(shares) < 0.01) if semitones == 0 else ""
        rows.append([semitones, *(f"{share:.2%}" for share in shares), met])
    header = ["Semitones", "Sound", "Fading out", "Silence", "Under 1% at defaults"]
    print_table("Share of one core, stereo at 48 kHz", header, rows)


def block_times(x, rate, first, then):
    effect = fd.Transpose(semitones=first).prepare(rate, 2)
    effect.semitones = then
    out, times = np.empty((BLOCK, 2), np.float32), []
    for block in x.reshape(-1, BLOCK, 2):
        began = time.perf_counter()
        effect.process(block, out=out)
        times.append(time.perf_counter() - began)
    return times


def dearest_blocks():
    rows = []
    for rate in 48000, 192000, 384000:
        x, shares = busy_music(0.6, rate), []
        for first, then in (-24, -24), (7, 7), (24, 24), (0, 24):
            least = np.min([block_times(x, rate, first, then) for _ in range(5)], axis=0)
            shares.append(least.max() * rate / BLOCK)
        rows.append([rate, *(f"{share:.1%}" for share in shares), verdict(max(shares) <= 0.25)])
    header = ["Sample rate", "-24", "+7", "+24", "Moved to +24", "At most 25%"]
    print_table(f"The dearest block of {BLOCK} stereo frames, as a share of its time", header, rows)


def draw_recordings(recordings, title, processes, seconds=4):
    """For each recording in mono, its spectrogram and one of each `process(x, rate)` of it."""
    for path in sorted(p for p in recordings.glob("*") if p.suffix in (".wav", ".ogg", ".flac")):
        x, rate = soundfile.read(path, dtype="float32", always_2d=True)
        x, panels = x[: seconds * rate].mean(axis=1), {}
        sounds = {name: process(x, rate) for name, process in processes.items()}
        for name, sound in ({path.name: x} | sounds).items():
            panels[name] = Spectrogram(rate)
            panels[name].add(sound[:, np.newaxis])
        BUILD.mkdir(parents=True, exist_ok=True)
        save_figure(draw(panels), BUILD / f"{title}-{path.stem}.png")


def main(recordings=RECORDINGS):
    require("rubberband", "rubberband-cli")
    chords()
    windows()
    vibrato()
    attacks(recordings)
    speed()
    load()
    dearest_blocks()
    shifted = {name: partial(shift, semitones=5) for name, shift in SHIFTERS.items()}
    draw_recordings(recordings, "transpose", shifted)


if __name__ == "__main__":
    main(*map(Path, sys.argv[1:2]))
