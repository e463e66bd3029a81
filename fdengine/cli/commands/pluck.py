from pathlib import Path
from typing import Annotated

import typer

from fdengine.cli import file_options as options
from fdengine.cli.progress import progress_bar

STRUM_MS = 40.0
VOICES = 128  # enough for a piano piece with the pedal down


def command(
    target: options.Target,
    words: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="[NOTE]... [KEY=VALUE]...",
            help="Notes, as in E2, F#3, Bb2 or 440, and values for the strings, as in "
            "brightness=0.8. 'fdengine effects strings' lists those.",
            show_default=False,
        ),
    ] = None,
    midi: Annotated[
        str | None, typer.Option(metavar="FILE", help="Play a MIDI file instead of notes.")
    ] = None,
    strum_ms: Annotated[
        float, typer.Option(metavar="MS", help="The time from one note to the next.")
    ] = STRUM_MS,
    seconds: Annotated[
        float | None,
        typer.Option(metavar="S", help="The length. By default, until the last note dies away."),
    ] = None,
    sample_rate: Annotated[float, typer.Option(metavar="HZ", help="The sample rate.")] = 48000,
    sample_format: Annotated[
        str | None,
        typer.Option(metavar="FORMAT", help="pcm16, pcm24, float32... By default, pcm24."),
    ] = None,
    dither: options.Dither = False,
    gain_db: Annotated[
        float | None, typer.Option(metavar="DB", help="The level of the peak. By default, -1.")
    ] = None,
) -> None:
    """Strum notes on waveguide strings, or play a MIDI file on them.

    \b
    fdengine pluck out.wav E2 A2 D3
    fdengine pluck out.wav A4 decay_s=5 brightness=0.8
    fdengine pluck out.wav --midi song.mid
    """
    notes = [word for word in words or [] if "=" not in word]
    _require_one_source(target, notes, midi)

    from fdengine import checks
    from fdengine.cli import scores
    from fdengine.files.output import Output
    from fdengine.presets.words import parse_effect
    from fdengine.waveguide.strings import Strings

    output = Output(sample_format=sample_format, dither=dither, gain_db=gain_db)
    rate = checks.sample_rate(sample_rate, "--sample-rate")
    pairs = [word for word in words or [] if "=" in word]
    strings = parse_effect(Strings, pairs, voices=VOICES, open_strings=())
    if midi is None:
        length_s = scores.score_strum(strings, notes, rate, strum_ms)
    else:
        length_s = scores.score_midi(strings, midi, rate)
    length_s = length_s if seconds is None else seconds
    with progress_bar(Path(target).name) as progress:
        scores.perform(strings, target, length_s, rate, output, progress)


def _require_one_source(target: str, notes: list[str], midi: str | None) -> None:
    if notes and midi is not None:
        raise ValueError(f"give notes or --midi, not both; {notes[0]!r} was taken for a note")
    if not notes and midi is None:
        raise ValueError("there is nothing to play; give notes, as in: out.wav E2 A2 D3, or --midi")
    for name in target, *notes:
        if name.lower().endswith((".mid", ".midi")):
            raise ValueError(f"{name} is a MIDI file; play it with: pluck out.wav --midi {name}")
