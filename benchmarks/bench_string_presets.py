"""The string presets beside recorded notes that their fit did not use, the default, and STK.

Bands: the rms difference of the third-octave levels of the first half second, at equal total
power. Decay: how far the first eight partials' times of decay are from the recording's. Wobble: how
far a partial's level leaves a straight line. The last row of each instrument takes the recording of
the next lower note, resampled to the pitch, as a sampler would: it shows how real notes differ.
"""

import copy
import ctypes

import numpy as np

import fdengine as fd
from benchmarks import sampled_notes as notes
from benchmarks.bench_strings import DOUBLES, load_stk
from benchmarks.measure import BUILD, print_table
from benchmarks.sampled_notes import RATE

VELOCITY = 0.8


def ours(strings, hz, frames):
    strings = copy.copy(strings)
    strings.note_on(hz, VELOCITY)
    return strings(np.zeros(frames), RATE)


def players(name, stk):
    def guitar(hz, frames):
        sound = np.zeros(frames)
        stk.guitar_note(RATE, hz, VELOCITY, sound, frames)
        return sound

    def sampler(hz, frames):
        lower = [each for each in notes.recordings(name) if each.hz < hz][-1]
        return fd.resample(lower.sound, round(RATE * hz / lower.hz), RATE)[:frames]

    return {
        f"`{name}`": lambda hz, frames: ours(fd.load_preset(name)[0], hz, frames),
        "The default `Strings`": lambda hz, frames: ours(fd.Strings(), hz, frames),
        "STK `Guitar`": guitar,
        "The next recording": sampler,
    }


def judged(play, recordings):
    bands, decays, wobbles = [], [], []
    for recording in recordings:
        sound = play(recording.hz, len(recording.sound))
        recording = recording._replace(sound=recording.sound[: len(sound)])
        pair, spans = (sound, recording.sound), notes.clear_spans(recording)
        bands += [*notes.band_errors(*(notes.band_levels(notes.attack_power(y)) for y in pair))]
        rate, wanted = (notes.decay_rates(y, recording.hz, spans) for y in pair)
        decays += [*abs(wanted / rate - 1)]
        wobbles += [*notes.wobbles(sound, recording.hz, spans)]
    return (
        f"{np.sqrt(np.mean(np.square(bands))):.1f}",
        f"{np.median(decays):.0%}",
        f"{np.mean(np.array(decays) <= 0.25):.0%}",
        f"{np.median(wobbles):.2f}",
    )


def draw(stk):
    import matplotlib.pyplot as plt

    figure, grid = plt.subplots(len(notes.SAMPLES), 4, figsize=(15, 10), layout="constrained")
    for name, row in zip(notes.SAMPLES, grid, strict=True):
        note = notes.recordings(name)[3]
        sounds = {key: play(note.hz, len(note.sound)) for key, play in players(name, stk).items()}
        for axes, (title, y) in zip(row, {note.name: note.sound, **sounds}.items(), strict=False):
            axes.specgram(y / y.std(), NFFT=2048, Fs=RATE, noverlap=1792, vmin=-90, vmax=-10)
            axes.set(title=title.replace("`", ""), ylim=(0, 6000))
    figure.supxlabel("Time (s)")
    figure.supylabel("Frequency (Hz)")
    figure.savefig(BUILD / "string_presets.png", dpi=80)
    print(f"\nSpectrograms are in {BUILD / 'string_presets.png'}")


def main():
    stk, rows = load_stk(), []
    stk.guitar_note.argtypes = *[ctypes.c_double] * 3, DOUBLES, ctypes.c_int
    for name in notes.SAMPLES:
        unseen = notes.recordings(name)[1::2]
        real = np.concatenate([notes.wobbles(r.sound, r.hz, notes.clear_spans(r)) for r in unseen])
        rows.append((f"{len(unseen)} {name} notes", "", "", "", "", f"{np.median(real):.2f}"))
        rows += [("", key, *judged(play, unseen)) for key, play in players(name, stk).items()]
    header = "Recordings", "Played by", "Bands, dB rms", "Decay, median miss", "Within 25%"
    print_table("Aim: bands within 4 dB, and decays within 25%", [*header, "Wobble, dB"], rows)
    draw(stk)


if __name__ == "__main__":
    main()
