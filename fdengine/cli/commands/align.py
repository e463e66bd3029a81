from pathlib import Path
from typing import Annotated

import typer

from fdengine.cli import file_options as options
from fdengine.cli.messages import note, say
from fdengine.cli.progress import progress_bar


def command(
    reference: Annotated[
        str, typer.Argument(metavar="REFERENCE", help="The recording that keeps its time.")
    ],
    other: Annotated[str, typer.Argument(metavar="OTHER", help="The recording to move.")],
    target: Annotated[
        str | None,
        typer.Argument(
            metavar="[OUT]", help="The file to write. Without one, the delay is only printed."
        ),
    ] = None,
    drift: Annotated[
        bool, typer.Option("--drift", help="Also remove the difference between two clocks.")
    ] = False,
    max_delay_s: Annotated[
        float | None, typer.Option(metavar="SECONDS", help="Look no further, early or late.")
    ] = None,
    weighting: Annotated[
        str | None, typer.Option(metavar="phat", help="Favour the direct sound in a room.")
    ] = None,
    sample_format: options.SampleFormat = None,
    dither: options.Dither = False,
    normalize: options.Normalize = False,
    gain_db: options.GainDb = None,
) -> None:
    """Put one recording in step with another.

    Prints how late OTHER is, to a fraction of a sample. OUT has the sample rate and the length
    of REFERENCE, and the channels, sample format and metadata of OTHER.

    \b
    fdengine align close.wav room.wav out.wav --weighting phat
    fdengine align camera.wav recorder.wav out.wav --drift
    """
    from fdengine.files.align import align

    with progress_bar(Path(other).name) as progress:
        found = align(
            reference,
            other,
            target,
            drift=drift,
            max_delay_s=max_delay_s,
            weighting=weighting,
            sample_format=sample_format,
            dither=dither,
            normalize=normalize,
            gain_db=gain_db,
            progress=progress,
        )
    show = note if target == "-" else say
    milliseconds = 1000 * found.delay / found.sample_rate
    show(f"delay: {found.delay:z.4f} samples ({milliseconds:z.5f} ms)")
    if drift:
        show(f"drift: {found.drift_ppm:+z.4f} ppm")
    if found.inverted:
        show("polarity: inverted (left as it is)")
