"""Start-up: whole commands, beside the least that any Numba program pays.

The bare script imports numba and soundfile, and calls one cached kernel. A first run starts with
an empty cache of its own. Warm times are the least of several turns.
"""

import os
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import soundfile

from benchmarks.measure import least_times, print_table, verdict

BARE = """
import numba, soundfile

@numba.njit(cache=True)
def halve(x):
    return x / 2

halve(1.0)
"""
EFFECTS = "chorus", "delay samples=0.37", "pitch semitones=7", "transpose semitones=7", "strings"


def main():
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "bare.py").write_text(BARE)
        noise = np.random.default_rng(0).uniform(-0.1, 0.1, (48000, 2))
        soundfile.write(Path(folder, "in.wav"), noise, 48000)

        def python(words, cache):
            environment = os.environ | {"NUMBA_CACHE_DIR": str(Path(folder, cache))}
            options = {"cwd": folder, "env": environment, "check": True, "capture_output": True}
            return partial(subprocess.run, [sys.executable, *words.split()], **options)

        jobs = {"bare": python("bare.py", "bare"), "help": python("-m fdengine --help", "help")}
        for effect in EFFECTS:
            jobs[effect] = python(f"-m fdengine render in.wav out.wav {effect}", effect)
        first, warm = least_times(jobs, rounds=1), least_times(jobs, rounds=7)

    rows = [["the bare script", f"{first['bare']:.1f}", f"{warm['bare']:.2f}", "1", ""]]
    rows.append(
        ["`fdengine --help`", "", f"{warm['help']:.2f}", f"{warm['help'] / warm['bare']:.2f}", ""]
    )
    for effect in EFFECTS:
        ratio = warm[effect] / warm["bare"]
        times = f"{first[effect]:.1f}", f"{warm[effect]:.2f}", f"{ratio:.2f}"
        rows.append([f"`{effect}`", *times, verdict(ratio <= 1.5 and first[effect] < 15)])
    header = ["Command", "First run, s", "Warm, s", "Times the bare script", "Under 15 s and 1.5"]
    print_table("Rendering one second of stereo", header, rows)
