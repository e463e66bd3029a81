from pathlib import Path
from typing import Annotated

import typer

from fdengine.cli import file_options as options
from fdengine.cli.progress import progress_bar


def command(
    source: options.Source,
    target: options.Target,
    sample_rate: Annotated[
        float, typer.Option(metavar="HZ", help="The new rate, which need not be a whole number.")
    ],
    quality: options.Quality = "high",
    sample_format: options.SampleFormat = None,
    dither: options.Dither = False,
    normalize: options.Normalize = False,
    gain_db: options.GainDb = None,
    plot: options.Plot = None,
) -> None:
    """Change the sample rate of an audio file.

    No delay is added, and markers and loops move with the sound.

    \b
    fdengine resample in.wav out.wav --sample-rate 44100
    """
    from fdengine.files.render import render
    from fdengine.timing.resampling.quality import checked_quality

    with progress_bar(Path(target).name) as progress:
        render(
            source,
            target,
            sample_rate=sample_rate,
            quality=checked_quality(quality),
            sample_format=sample_format,
            dither=dither,
            normalize=normalize,
            gain_db=gain_db,
            plot=plot,
            progress=progress,
        )
