"""Send one file through a processor, in blocks."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from pathlib import Path

import fdengine  # for `Stretch`, which is slow to import, and so is named only in annotations
from fdengine import checks
from fdengine.files.output import Output, Progress, write_blocks
from fdengine.files.pipeline import Sound
from fdengine.formats.audio import containers
from fdengine.formats.audio.containers import SampleFormatName
from fdengine.formats.audio.reader import Reader, block_frames
from fdengine.formats.problems import PathLike, Warn, explained, file_name, python_warning
from fdengine.processor import Processor, Tempo
from fdengine.processor.base import checked_processor
from fdengine.timing.resampling.quality import Quality, checked_quality

# A sample rate that is one of these was nearly always meant as kilohertz.
_KILOHERTZ = 8, 11.025, 16, 22.05, 24, 32, 44.1, 48, 88.2, 96, 176.4, 192


def render(
    source: PathLike,
    target: PathLike,
    processor: Processor | None = None,
    *,
    stretch: fdengine.Stretch | None = None,
    channels: int | None = None,
    sample_rate: float | None = None,
    quality: Quality = "high",
    keep_length: bool = False,
    sample_format: SampleFormatName | None = None,
    dither: bool = False,
    normalize: bool = False,
    gain_db: float | None = None,
    bpm: float | None = None,
    plot: PathLike | None = None,
    progress: Progress | None = None,
) -> None:
    """Send an audio file through a processor, and write the result.

    The output keeps the input's rate, channels, sample format and metadata. It is longer by the
    processor's tail, and has none of its latency. Memory does not depend on the length.

    Args:
        source: The input, or "-" for standard input.
        target: The output, whose extension picks the container, or "-" for WAV on standard
            output. It may be the source. After any failure it is as it was.
        processor: The effect or chain. Without one, the file is only converted.
        stretch: A change of speed before the effect, such as `fd.Stretch(0.75)`.
        channels: Copy mono to this many channels before the effect, or mix down to 1.
        sample_rate: Resample to this rate after the effect. Markers move with the sound.
        quality: Of that resampling: "high" or "best", as in `resample`.
        keep_length: Cut off the tail.
        sample_format: Such as "pcm16", "pcm24" or "float32".
        dither: Add TPDF noise before rounding to integers.
        normalize: Scale the peak to -1 dBFS, or to `gain_db` if that is given.
        gain_db: Change the level, after the effect.
        bpm: The tempo, which overrides that of each `Beats`.
        plot: A picture in which to draw spectrograms of before and after.
        progress: Called with the frames done and the total, which is None if unknown.

    Raises:
        FileError: A file cannot be read or written. Clipping, a cut-off input and metadata
            that the output cannot hold are warnings.

    Example:
        fd.render("guitar.wav", "wide.flac", fd.Chorus(), channels=2)
    """
    output = Output(
        sample_format=sample_format, dither=dither, normalize=normalize, gain_db=gain_db
    )
    job = Job(processor, channels, sample_rate, keep_length, output, bpm, stretch, quality)
    job.run(source, target, plot=plot, progress=progress)


@dataclass(frozen=True)
class Job:
    """What to do to a file. It is checked once, and can travel to other processes."""

    processor: Processor | None = None
    channels: int | None = None
    sample_rate: float | None = None
    keep_length: bool = False
    output: Output = field(default_factory=Output)
    bpm: float | None = None
    stretch: fdengine.Stretch | None = None
    quality: Quality = "high"

    def __post_init__(self) -> None:
        if self.processor is not None:
            checked_processor(self.processor)
        if self.channels is not None:
            checks.whole_number("channels", self.channels, 1, checks.MAX_CHANNELS)
        if self.sample_rate is not None:
            checks.sample_rate(self.sample_rate)
        checked_quality(self.quality)
        checks.switches(keep_length=self.keep_length)
        Tempo(self.bpm)
        if self.stretch is not None and not hasattr(self.stretch, "_add_to"):
            raise TypeError(f"stretch must be such as fd.Stretch(0.75), not {self.stretch!r}")

    def run(
        self,
        source: PathLike,
        target: PathLike,
        *,
        plot: PathLike | None = None,
        progress: Progress | None = None,
        warn: Warn = python_warning,
    ) -> None:
        target = file_name("the output", target)
        with explained("write", target):
            containers.container_of(target)  # before an effect takes seconds to compile
        if plot is not None:
            from fdengine.plot import figure, spectrogram

            figure.check_destination(plot)
        with Reader(source, warn=warn) as reader:
            sound = self._open(reader)
            if plot is not None:
                before = spectrogram.Spectrogram(reader.sample_rate)
                after = spectrogram.Spectrogram(self.sample_rate or reader.sample_rate)
                sound.watch(before.add)
            if self.stretch is not None:
                self.stretch._add_to(sound)
            if self.channels is not None:
                sound.remix(int(self.channels))
            if self.processor is not None:
                sound.process(self.processor, self.bpm, keep_length=self.keep_length, warn=warn)
            if self.sample_rate in _KILOHERTZ and reader.sample_rate > _KILOHERTZ[-1] * 10:
                warn(
                    f"the sample rate {self.sample_rate:g} is in hertz; "
                    f"for {self.sample_rate:g} kHz, give {1000 * self.sample_rate:g}"
                )
            if self.sample_rate is not None:
                sound.resample(float(self.sample_rate), self.quality)
            write_blocks(
                sound.blocks,
                target,
                reader,
                self.output,
                frames=sound.frames,
                sample_rate=sound.sample_rate,
                channels=sound.channels,
                metadata=sound.metadata,
                progress=progress,
                watch=None if plot is None else after.add,
                warn=warn,
            )
        if plot is not None:
            panels = {f"Before: {Path(reader.name).name}": before}
            panels[f"After: {Path(target).name}"] = after
            figure.save_figure(spectrogram.draw(panels), plot)

    def _open(self, reader: Reader) -> Sound:
        """Read in blocks that have the usual size once they are upmixed and resampled."""
        widest = max(reader.channels, int(self.channels or 1))
        upsampling = math.ceil((self.sample_rate or 1) / reader.sample_rate)
        step = max(1, block_frames(widest) // upsampling)
        return Sound(reader, step, self.output.working_type(reader))
