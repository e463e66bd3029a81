from pathlib import Path

from fdengine.cli import file_options as options
from fdengine.cli.progress import progress_bar


def command(
    source: options.Source,
    target: options.Target,
    effects: options.Effects = None,
    preset: options.Preset = None,
    load: options.Load = None,
    bpm: options.Bpm = None,
    channels: options.Channels = None,
    sample_rate: options.SampleRate = None,
    quality: options.Quality = "high",
    keep_length: options.KeepLength = False,
    sample_format: options.SampleFormat = None,
    dither: options.Dither = False,
    normalize: options.Normalize = False,
    gain_db: options.GainDb = None,
    plot: options.Plot = None,
) -> None:
    """Send an audio file through effects.

    The result keeps the input's rate, channels, sample format and metadata. IN and OUT may be
    the same file. With no effect, the file is only converted.

    \b
    fdengine render in.wav out.wav delay samples=0,0.37
    fdengine render in.wav out.flac pitch semitones=7 chorus rate_hz=0.8
    """
    from fdengine.files.render import render
    from fdengine.timing.resampling.quality import checked_quality

    _require_two_files(target, effects or [])
    with progress_bar(Path(target).name) as progress:
        render(
            source,
            target,
            options.chosen_processor(effects, preset),
            channels=channels,
            sample_rate=sample_rate,
            quality=checked_quality(quality),
            keep_length=keep_length,
            sample_format=sample_format,
            dither=dither,
            normalize=normalize,
            gain_db=gain_db,
            bpm=bpm,
            plot=plot,
            progress=progress,
        )


def _require_two_files(target: str, effects: list[str]) -> None:
    """Say so if OUT was left out, or if a wildcard gave more files, before an effect is blamed."""
    from fdengine.formats.audio.containers import EXTENSIONS, READ_ONLY_EXTENSIONS, container_of
    from fdengine.formats.problems import explained

    with explained("write", target):
        container_of(target)
    for word in effects:
        if "=" not in word and Path(word).suffix.lower() in (*EXTENSIONS, *READ_ONLY_EXTENSIONS):
            raise ValueError(
                f"{word} is a third file; give IN and OUT before the effects, "
                "or use 'fdengine batch' for a folder"
            )
