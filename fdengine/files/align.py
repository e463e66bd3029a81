"""Put one recording in step with another."""

import math
import warnings
from dataclasses import dataclass
from pathlib import Path

from fdengine import checks
from fdengine.errors import Error
from fdengine.files.output import Output, Progress, write_blocks
from fdengine.files.seekable import FileRecording
from fdengine.formats.atomic import AtomicFile
from fdengine.formats.audio import containers
from fdengine.formats.audio.reader import Reader
from fdengine.formats.metadata.markers import moved
from fdengine.formats.problems import STANDARD_STREAM, PathLike, explained, file_name
from fdengine.timing.drift import OUTLIER, Timing, measure
from fdengine.timing.matching import is_phat
from fdengine.timing.search import Trend

PPM = 1e-6
WHOLE = 2e-4  # samples. A delay this near to a whole number is one, and the copy is exact.
NOTICEABLE = 0.5  # samples, over the whole overlap
MAX_OFF_TREND = 0.15  # of the windows


@dataclass(frozen=True, kw_only=True)
class Alignment:
    """What `align` found. Frame n of the reference is heard at
    `n * (1 + drift_ppm / 1e6) + delay` in the other, both counted at `sample_rate`."""

    delay: float
    drift_ppm: float
    inverted: bool
    sample_rate: int


def align(
    reference: PathLike,
    other: PathLike,
    target: PathLike | None = None,
    *,
    drift: bool = False,
    max_delay_s: float | None = None,
    weighting: str | None = None,
    sample_format: str | None = None,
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
        drift: Also measure and remove a steady difference between the clocks, up to 1000 ppm.
        max_delay_s: Look no further than this, early or late.
        weighting: As in `estimate_delay`.
        sample_format, dither, normalize, gain_db: As in `render`.
        progress: Called with the work done and the total.

    Raises:
        Error: A file is silent, or the two have nothing in common. Nothing is written then.
        FileError: A file cannot be read or written.

    Example:
        found = fd.align("camera.wav", "recorder.wav", "in_step.wav", drift=True)
    """
    checks.switches(drift=drift)
    phat = is_phat(weighting)
    limit_s = math.inf if max_delay_s is None else checks.number("max_delay_s", max_delay_s, 0)
    output = Output(
        sample_format=sample_format, dither=dither, normalize=normalize, gain_db=gain_db
    )
    target = _checked_names(reference, other, target)
    report = progress or (lambda done, total: None)
    with Reader(reference, seekable=True) as first, Reader(other, seekable=True) as second:
        rate = first.sample_rate
        early, late = _open_recording(first, rate), _open_recording(second, rate)
        work = early.frames * (1 if target is None else 2)  # searching, then writing
        timing = measure(
            early,
            late,
            max_delay=min(limit_s * rate, early.frames + late.frames),
            phat=phat,
            drift=drift,
            report=lambda share: report(round(share * early.frames), work),
        )
        first.close()
        trend = _chosen_trend(timing, f"{first.name} and {second.name}", drift, phat, max_delay_s)
        if target is not None:
            scale, dtype = 1 / (1 + trend.drift), output.working_type(second)
            write_blocks(
                late.blocks(trend.delay, early.frames, 1 + trend.drift, dtype),
                target,
                second,
                output,
                frames=early.frames,
                sample_rate=rate,
                metadata=moved(
                    second.metadata,
                    scale=scale / late.speed,
                    shift=-trend.delay * scale,
                    sample_rate=None if late.speed == 1 else rate,
                ),
                progress=lambda done, _: report(early.frames + done, work),
            )
    report(work, work)
    inverted = timing is not None and timing.inverted
    return Alignment(
        delay=trend.delay, drift_ppm=trend.drift / PPM, inverted=inverted, sample_rate=rate
    )


def _checked_names(reference: PathLike, other: PathLike, target: PathLike | None) -> str | None:
    """Refuse what can be refused before a long search."""
    if file_name("the reference", reference) == file_name("the input", other) == STANDARD_STREAM:
        raise ValueError("only one of the two recordings can be standard input; name the other")
    if target is None:
        return None
    target = file_name("the output", target)
    with explained("write", target):
        containers.container_of(target)
        if target != STANDARD_STREAM and (Path(target).is_file() or not Path(target).exists()):
            AtomicFile(target).discard()
    return target


def _open_recording(file: Reader, sample_rate: int) -> FileRecording:
    recording = FileRecording(file, sample_rate)
    if not recording.levels.any():
        raise Error(f"{file.name} is silent, so it cannot be aligned; give a file with sound")
    return recording


def _chosen_trend(
    timing: Timing | None, names: str, drift: bool, phat: bool, max_delay_s: float | None
) -> Trend:
    """The delay to take out, after whatever the user should know about it."""
    if timing is None:
        within = "" if max_delay_s is None else f" within a delay of {max_delay_s:g} s"
        raise Error(f"{names} have nothing in common{within}; check that they hold the same sound")
    if drift and math.isinf(timing.drift_uncertainty):
        raise Error(f"{names} have too little in common to show a drift; align them without it")
    if doubt := _doubt(timing, drift, phat):
        warnings.warn(f"{names} {doubt}", stacklevel=3)
    if drift:
        return timing.trend
    delay = float(timing.trend.at(timing.middle))
    return Trend(float(round(delay)) if abs(delay - round(delay)) < WHOLE else delay, 0.0)


def _doubt(timing: Timing, drift: bool, phat: bool) -> str:
    slope, uncertainty = abs(timing.trend.drift), timing.drift_uncertainty
    if timing.repeats:
        return "fit as well at other delays, since the sound repeats; limit the delay"
    if timing.off_trend > MAX_OFF_TREND:
        return (
            f"have another delay in {timing.off_trend:.0%} of the places measured, as after an "
            "edit, a dropout or a move; align the parts one by one"
        )
    if not drift and slope * timing.span > NOTICEABLE and slope > OUTLIER * uncertainty:
        return (
            f"drift apart by {slope / PPM:.3g} ppm, or {slope * timing.span:.1f} samples; "
            "remove that with --drift (drift=True in Python)"
        )
    if drift and uncertainty * timing.span > NOTICEABLE:
        return f"give a drift that is uncertain by {uncertainty / PPM:.2g} ppm; use longer files"
    if not phat and timing.scatter > NOTICEABLE:
        return (
            f"give delays that scatter by {timing.scatter:.1f} samples; if they were recorded in "
            "a room, use --weighting phat (weighting='phat' in Python)"
        )
    return ""
