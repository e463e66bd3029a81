"""Praat, Rubber Band and Signalsmith Stretch, each as a function of an array and its rate."""

import importlib
import subprocess
import tempfile
from pathlib import Path

import numpy as np
import soundfile

import fdengine as fd
from benchmarks.measure import MissingPeer


def _package(name):
    try:
        return importlib.import_module(name)
    except ImportError:
        raise MissingPeer(f"{name} is missing; install fdengine[bench]") from None


def praat_shift(x, rate, semitones):
    """Its pitch-synchronous overlap-add, offline, on one channel."""
    parselmouth = _package("parselmouth")
    call, sound = parselmouth.praat.call, parselmouth.Sound(x.astype(float), rate)
    manipulation = call(sound, "To Manipulation", 0.01, 60, 600)
    pitches = call(manipulation, "Extract pitch tier")
    call(pitches, "Multiply frequencies", 0, sound.duration, 2 ** (semitones / 12))
    call([pitches, manipulation], "Replace pitch tier")
    return call(manipulation, "Get resynthesis (overlap-add)").values[0]


def agreement_with_praat(x, rate):
    """Of the frames that both call voiced: the share within 50 cents, and their share of all that
    Praat calls voiced."""
    x = x.reshape(len(x), -1).mean(axis=1)
    sound = _package("parselmouth").Sound(x.astype(float), rate)
    theirs = sound.to_pitch(time_step=0.01, pitch_floor=60, pitch_ceiling=1100)
    ours, their_hz = fd.track_pitch(x, rate), theirs.selected_array["frequency"]
    our_hz = np.interp(theirs.xs(), ours.time_s, ours.hz)
    both = (their_hz > 0) & (our_hz > 0)
    cents = 1200 * np.log2(our_hz[both] / their_hz[both])
    return np.mean(np.abs(cents) < 50), both.sum() / np.count_nonzero(their_hz)


def run_rubberband(source, target, *options):
    command = ["rubberband", "--quiet", *map(str, options), source, target]
    subprocess.run(command, check=True, capture_output=True)


def rubberband(x, rate, *options):
    with tempfile.TemporaryDirectory() as folder:
        source, target = Path(folder, "in.wav"), Path(folder, "out.wav")
        soundfile.write(source, x, rate, "FLOAT")
        run_rubberband(source, target, *options)
        return soundfile.read(target)[0]


def signalsmith_stretch(x, rate, speed):
    rows = np.ascontiguousarray(x.reshape(len(x), -1).T)
    stretcher = _package("python_stretch").Signalsmith.Stretch()
    stretcher.preset(len(rows), rate)
    stretcher.timeFactor = speed
    return stretcher.process(rows).T.reshape(-1, *x.shape[1:])
