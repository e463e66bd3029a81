"""The arguments and options that the commands which write audio files share."""

from typing import TYPE_CHECKING, Annotated

import typer

if TYPE_CHECKING:
    from fdengine.processor import Processor


def _load_effects(paths: list[str] | None) -> list[str] | None:
    for path in paths or ():
        from fdengine.presets.catalogue import load_effects

        load_effects(path)
    return paths


Source = Annotated[
    str, typer.Argument(metavar="IN", help="The audio file to read, or - for standard input.")
]
Target = Annotated[
    str,
    typer.Argument(
        metavar="OUT",
        help="The file to write; its extension picks the type. - is WAV on standard output.",
    ),
]
Effects = Annotated[
    list[str] | None,
    typer.Argument(
        metavar="EFFECT",
        help="Effects in order, each followed by its KEY=VALUE pairs; see 'fdengine effects'.",
        show_default=False,
    ),
]
Preset = Annotated[
    list[str] | None,
    typer.Option(metavar="PRESET", help="Take the effects from a preset. Repeat it to chain them."),
]
Load = Annotated[
    list[str] | None,
    typer.Option(
        metavar="FILE",
        callback=_load_effects,
        help="Run this Python file first, so that its effects can be named. It may be repeated.",
    ),
]
Bpm = Annotated[
    float | None,
    typer.Option("--bpm", metavar="BPM", help="The tempo, for note values such as time_ms=1/8d."),
]
Channels = Annotated[
    int | None,
    typer.Option(metavar="N", help="Copy mono to N channels first, or mix down to 1."),
]
SampleRate = Annotated[
    float | None, typer.Option(metavar="HZ", help="Resample the result to this rate.")
]
Quality = Annotated[
    str,
    typer.Option(
        metavar="high|best",
        help="Of resampling. With best, nothing above -140 dB folds back from past Nyquist.",
    ),
]
KeepLength = Annotated[
    bool, typer.Option("--keep-length", help="End where the input ends, without the tail.")
]
SampleFormat = Annotated[
    str | None,
    typer.Option(
        metavar="FORMAT",
        help="pcm8, pcm16, pcm24, pcm32, float32, float64, ulaw, alaw... By default, the input's.",
    ),
]
Dither = Annotated[
    bool, typer.Option("--dither", help="Add TPDF dither before rounding to integers.")
]
Normalize = Annotated[
    bool, typer.Option("--normalize", help="Scale the peak to -1 dBFS, or to --gain-db.")
]
GainDb = Annotated[float | None, typer.Option(metavar="DB", help="Change the level of the result.")]
Plot = Annotated[
    str | None, typer.Option(metavar="FILE", help="Draw spectrograms of before and after.")
]


def chosen_processor(effects: list[str] | None, presets: list[str] | None) -> "Processor | None":
    """None if no effect is asked for, so that a file is only converted."""
    if not effects and not presets:
        return None
    from fdengine.presets import parse_effects

    return parse_effects(effects or [], presets)
