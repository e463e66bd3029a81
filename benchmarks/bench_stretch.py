"""Stretching beside Rubber Band R3 (--fine) and Signalsmith Stretch, each with its defaults.

    python -m benchmarks.bench_stretch [FOLDER OF RECORDINGS]

Signals and measures are in shift_quality.py. Times are on 6 s of a stereo chord with drums.
Beside Rubber Band they are CPU time from file to file, the least of three. Beside Signalsmith they
are from array to array, the least of fifteen in turns.
Spectrograms of the recordings, if there are any, are drawn in build/benchmarks/.
"""

import sys
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import soundfile

import fdengine as fd
from benchmarks import shift_quality as quality
from benchmarks.bench_transpose import RECORDINGS, busy_music, cpu_seconds, draw_recordings
from benchmarks.measure import least_times, print_table, require, verdict
from benchmarks.shift_peers import rubberband, run_rubberband, signalsmith_stretch
from benchmarks.shift_quality import CHORDS, RATE, chord, spurious_db

SPEEDS = 0.25, 0.5, 0.75, 1.5, 4
STRETCHERS = {
    "fd.stretch": fd.stretch,
    "Rubber Band R3": lambda x, rate, speed: rubberband(x, rate, "--fine", "--tempo", speed),
    "Signalsmith": signalsmith_stretch,
}


def chords():
    rows = []
    for speed in SPEEDS:
        sounds = [chord(CHORDS[name], seconds=max(4 * speed, 2)) for name in ("E", "Am")]
        worst = [
            max(spurious_db(stretch(x, RATE, speed), hertz) for x, hertz in sounds)
            for stretch in STRETCHERS.values()
        ]
        rows.append([speed, *(f"{db:.0f}" for db in worst), verdict(worst[0] <= -45)])
    title = "Spurious sound in dB: the worse of open E and Am, as sine tones"
    print_table(title, ["Speed", *STRETCHERS, "At most -45"], rows)


def lateness_ms(y, places):
    """The furthest that the loudest sample near each place is from it."""
    around = places[:, np.newaxis] + np.arange(-1400, 1401)
    return 1000 * np.abs(np.abs(y[around]).argmax(axis=1) - 1400).max() / RATE


def attacks():
    rows, (x, onsets) = [], quality.clicks()
    for speed in SPEEDS:
        places = np.round(onsets / speed).astype(int)
        results = [stretch(x, RATE, speed) for stretch in STRETCHERS.values()]
        off = [lateness_ms(y, places) for y in results]
        ahead = [max(quality.ahead_db(y, places), -120) for y in results]
        figures = (f"{ms:.2f}; {db:.0f}" for ms, db in zip(off, ahead, strict=True))
        rows.append([speed, *figures, verdict(off[0] <= 1)])
    title = "Clicks: ms from their places; energy ahead of them in dB"
    print_table(title, ["Speed", *STRETCHERS, "Within 1 ms"], rows)


def speed():
    x, rows = busy_music(6), []
    with tempfile.TemporaryDirectory() as folder:
        files = Path(folder, "in.wav"), Path(folder, "out.wav")
        soundfile.write(files[0], x, RATE, "FLOAT")
        for speed in SPEEDS:
            ours_file = cpu_seconds(partial(fd.render, *files, stretch=fd.Stretch(speed)))
            r3 = cpu_seconds(partial(run_rubberband, *files, "--fine", "--tempo", speed))
            jobs = {job: partial(job, x, RATE, speed) for job in (fd.stretch, signalsmith_stretch)}
            ours, signalsmith = least_times(jobs, rounds=15).values()
            ratios = f"{r3 / ours_file:.1f}", f"{signalsmith / ours:.2f}"
            met = verdict(r3 >= 4 * ours_file and signalsmith >= ours)
            rows.append([speed, f"{1e9 * ours / len(x):.0f}", *ratios, met])
    header = ["Speed", "ns a stereo frame of input", "R3 / ours", "Signalsmith / ours", "4 and 1"]
    print_table("Speed", header, rows)


def main(recordings=RECORDINGS):
    require("rubberband", "rubberband-cli")
    chords()
    attacks()
    speed()
    slowed = {name: partial(stretch, speed=0.6) for name, stretch in STRETCHERS.items()}
    draw_recordings(recordings, "stretch", slowed)


if __name__ == "__main__":
    main(*map(Path, sys.argv[1:2]))
