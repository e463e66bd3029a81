"""Put one recording in step with another."""

from __future__ import annotations

import math
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from fdengine import checks
from fdengine.checks import Samples
from fdengine.errors import Error
from fdengine.files.output import Output, Progress, write_blocks
from fdengine.files.seekable import FileRecording
from fdengine.formats.atomic import AtomicFile
from fdengine.formats.audio import containers
from fdengine.formats.audio.containers import SampleFormatName
from fdengine.formats.audio.reader import Reader
from fdengine.formats.metadata.markers import moved, warped
from fdengine.formats.metadata.model import Metadata
from fdengine.formats.problems import STANDARD_STREAM, PathLike, explained, file_name
from fdengine.timing.alignment import PPM, Aligner, Finding
from fdengine.timing.drift import Task
from fdengine.timing.matching import is_phat
from fdengine.timing.search import MAX_DRIFT, Trend
from fdengine.timing.tracking.tracked_delay import Jump


@dataclass(frozen=True, kw_only=True)
class Alignment:
    """What `align` found. Frame n of the reference is heard at
    `n * (1 + drift_ppm / 1e6) + delay` in the other, both counted at `sample_rate`.

    With `follow`, that holds up to the first of the `jumps`, and 99% of the time to within `wander`
    samples. Without `follow`, `jumps` and `wander` say what remains in the output.
    """

    delay: float
    drift_ppm: float
    inverted: bool
    sample_rate: int
    jumps: tuple[Jump, ...] = ()  # the defaults also serve pickles from release 0.1
    wander: float = 0.0


def align(
    reference: PathLike,
    other: PathLike,
    target: PathLike | None = None,
    *,
    drift: bool = False,
    follow: bool = False,
    max_delay_s: float | None = None,
    weighting: Literal["phat"] | None = None,
    sample_format: SampleFormatName | None = None,
    dither: bool = False,
    normalize: bool = False,
    gain_db: float | None = None,
    progress: Progress | None = None,
) -> Alignment:
    """Measure how late the file `other` is, and write it to `target` in step with `reference`.

    The output has the reference's sample rate and length. It keeps the channels, sample format,
    polarity and metadata of `other`, and markers move with the sound. Files of any length work.

    Args:
        target: Without one, nothing is written.
        drift: Also measure and remove a steady difference between the clocks, up to 1%.
        follow: Remove wow, drift and jumps, piece by piece. What is missing from `other` is left
            silent, and what was added to it is skipped.
        max_delay_s: Look no further than this, early or late.
        weighting: As in `estimate_delay`.
        sample_format, dither, normalize, gain_db: As in `render`.
        progress: Called with the work done and the total.

    Raises:
        Error: A file is silent, the two have nothing in common, or their speeds differ by more
            than 1%. Nothing is written then.
        FileError: A file cannot be read or written.

    Example:
        found = fd.align("camera.wav", "recorder.wav", "in_step.wav", drift=True)
    """
    checks.switches(drift=drift, follow=follow)
    phat = is_phat(weighting)
    limit_s = math.inf if max_delay_s is None else checks.number("max_delay_s", max_delay_s, 0)
    output = Output(
        sample_format=sample_format, dither=dither, normalize=normalize, gain_db=gain_db
    )
    target = _checked_names(reference, other, target)
    report = progress or (lambda done, total: None)
    with Reader(reference, seekable=True) as first, Reader(other, seekable=True) as second:
        rate = first.sample_rate
        early, late = open_recording(first, rate), open_recording(second, rate)
        work, done = early.frames * (1 if target is None else 2), 0  # searching, then writing

        def searched(share: float) -> None:
            nonlocal done
            report(done := max(done, round(share * early.frames)), work)

        longest = min(limit_s * rate, early.frames + late.frames)
        limit = Trend(longest, MAX_DRIFT if drift and not follow else 0.0)
        names = f"{first.name} and {second.name}"
        aligner = Aligner(Task(early, late, limit, phat, drift), rate, names, max_delay_s)
        found = aligner.followed(searched) if follow else aligner.steady(searched)
        first.close()
        if found.doubt:
            warnings.warn(f"{names} {found.doubt}", stacklevel=2)
        if target is not None:
            blocks, metadata = _in_step(found, late, second, early.frames, rate, output)
            write_blocks(
                blocks,
                target,
                second,
                output,
                frames=early.frames,
                sample_rate=rate,
                metadata=metadata,
                progress=lambda written, _: report(early.frames + written, work),
            )
    report(work, work)
    return Alignment(
        delay=found.trend.delay,
        drift_ppm=found.trend.drift / PPM,
        inverted=found.inverted,
        sample_rate=rate,
        jumps=found.jumps,
        wander=found.wander,
    )


def _in_step(
    found: Finding, recording: FileRecording, file: Reader, frames: int, rate: int, output: Output
) -> tuple[Iterator[Samples], Metadata]:
    """The moved sound, and metadata whose markers have moved with it."""
    (delay, drift), warp, dtype = found.trend, found.warp, output.working_type(file)
    scale, shift = 1 / (1 + drift) / recording.speed, -delay / (1 + drift)
    metadata = file.metadata
    if warp:  # first what departs from the trend, which then moves the clock and the rate too
        metadata = warped(
            metadata,
            lambda frame: (warp.moved(frame / recording.speed) - shift) / scale,
            tempo_ratio=1.0,
        )
    new_rate = None if recording.speed == 1 else rate
    metadata = moved(metadata, scale=scale, shift=shift, sample_rate=new_rate)
    if warp:
        return recording.blocks_at(warp.runs(frames), dtype), metadata
    return recording.blocks(delay, frames, 1 + drift, dtype), metadata


def require_two_inputs(reference: PathLike, other: PathLike) -> None:
    if file_name("the reference", reference) == file_name("the input", other) == STANDARD_STREAM:
        raise ValueError("only one of the two recordings can be standard input; name the other")


def _checked_names(reference: PathLike, other: PathLike, target: PathLike | None) -> str | None:
    """Refuse what can be refused before a long search."""
    require_two_inputs(reference, other)
    if target is None:
        return None
    target = file_name("the output", target)
    with explained("write", target):
        containers.container_of(target)
        if target != STANDARD_STREAM and (Path(target).is_file() or not Path(target).exists()):
            AtomicFile(target).discard()
    return target


def open_recording(file: Reader, sample_rate: int) -> FileRecording:
    recording = FileRecording(file, sample_rate)
    if not recording.levels.any():
        raise Error(f"{file.name} is silent, so it has no delay; give a file with sound")
    return recording
