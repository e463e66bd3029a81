"""Write what `Strings` plays to an audio file: a strum, or a MIDI file."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from fdengine import checks
from fdengine.checks import Samples
from fdengine.errors import FileError
from fdengine.files.output import NORMAL_PEAK_DB, Output, Progress
from fdengine.formats.audio.quantise import peak_of
from fdengine.formats.audio.writer import Writer
from fdengine.formats.midi import is_note, read_midi
from fdengine.formats.problems import PathLike
from fdengine.processor import TAIL_DB, Format, Running
from fdengine.processor.midi import PEDAL_DOWN, SUSTAIN_PEDAL
from fdengine.processor.notes import Note, frequency, key_frequency
from fdengine.waveguide.player import CHANNELS
from fdengine.waveguide.strings import Strings, require_playable

BLOCK_FRAMES = 1 << 15
MAX_STRUM_MS = 60_000
MAX_SECONDS = 24 * 3600
# A longer wait is far more likely to be a damaged time than a rest, and would fill the disk.
MAX_REST_S = 3600
FADE_OUT_S = 0.01  # so that a sound which is cut short does not end in a click


def score_strum(strings: Strings, notes: Sequence[Note], rate: float, apart_ms: float) -> float:
    """Pluck notes in turn, and let them ring. Returns the seconds until the last has died away."""
    apart_s = checks.number("--strum-ms", apart_ms, 0, MAX_STRUM_MS) / 1000
    for k, hz in enumerate(map(frequency, notes)):
        # On its own channel, a repeated note is a second string, and does not stop the first.
        strings.note_on(hz, frame=round(k * apart_s * rate), channel=k % CHANNELS)
    return (len(notes) - 1) * apart_s + strings.decay_s


def score_midi(strings: Strings, path: PathLike, rate: float) -> float:
    """Play a MIDI file. Returns the seconds until its last note has died away."""
    held: set[tuple[int, int]] = set()
    pedals: dict[int, bool] = {}
    last_s = 0.0
    for seconds, message in read_midi(path):
        if seconds - last_s > MAX_REST_S or seconds > MAX_SECONDS:
            raise FileError(
                f"cannot play {path}: after {last_s:.1f} s it goes on at {seconds / 3600:.1f} "
                "hours, so a time in it is probably damaged; export it again"
            )
        if is_note(message):
            _require_playable(strings, message.note, rate, f"{path} at {seconds:.2f} s")
            held.add((message.channel, message.note))
        elif message.type in ("note_on", "note_off"):
            held.discard((message.channel, message.note))
        elif message.is_cc(SUSTAIN_PEDAL):
            pedals[message.channel] = message.value >= PEDAL_DOWN
        strings.receive_midi(message, frame=round(seconds * rate))
        last_s = seconds
    rings_on = bool(held) or any(pedals.values())
    released_s = min(strings.release_s, strings.decay_s) * TAIL_DB / 60
    return last_s + (strings.decay_s if rings_on else released_s)


def _require_playable(strings: Strings, key: int, rate: float, where: str) -> None:
    try:
        require_playable([key_frequency(key)], strings.interpolator, rate)
    except ValueError as error:
        raise ValueError(f"{where}: {error}") from None


def perform(
    strings: Strings,
    target: PathLike,
    seconds: float,
    rate: float,
    output: Output,
    progress: Progress,
) -> None:
    """Write the score in mono, with its peak at -1 dBFS, or at the output's `gain_db`.

    It is played twice, the first time to find that peak, so memory does not depend on its length.
    """
    frames = max(round(checks.number("--seconds", seconds, 0, MAX_SECONDS) * rate), 1)
    peak_db = NORMAL_PEAK_DB if output.gain_db is None else output.gain_db
    with Writer(
        target,
        rate,
        1,
        sample_format=output.sample_format,
        frames=frames,
        dither=output.dither,
        gain_db=peak_db,
    ) as writer:
        peak, done = 0.0, 0
        for block in _blocks(strings, frames, rate):
            peak, done = max(peak, peak_of(block)), done + len(block)
            progress(done, 2 * frames)
        gain = 10 ** (peak_db / 20) / peak if peak else 1.0
        for block in _blocks(strings, frames, rate):
            writer.write(gain * block)
            progress(frames + writer.frames, 2 * frames)


def _blocks(strings: Strings, frames: int, rate: float) -> Iterator[Samples]:
    running = Running(strings, Format(rate, 1, np.float64))
    fade_frames = math.ceil(FADE_OUT_S * rate)
    for start in range(0, frames, BLOCK_FRAMES):
        block = running.process(np.zeros(min(BLOCK_FRAMES, frames - start)))
        if start + len(block) > frames - fade_frames:
            to_go = frames - 1 - start - np.arange(len(block))
            block *= np.sin(np.pi / 2 * np.minimum(to_go / fade_frames, 1)) ** 2
        yield block
