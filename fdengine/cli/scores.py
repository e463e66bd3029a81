"""Write what instruments play to an audio file: a strum, or a MIDI file."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from fdengine import checks
from fdengine.checks import Samples
from fdengine.errors import FileError
from fdengine.files.output import Output, Progress, write_sound
from fdengine.formats.midi import Timed, is_note, read_midi
from fdengine.formats.problems import PathLike, python_warning
from fdengine.processor import Chain, Format, Running
from fdengine.processor.container import Container
from fdengine.processor.playing.dispatch import FREE
from fdengine.processor.playing.events import CHANNELS
from fdengine.processor.playing.keyboard import keyboards_in
from fdengine.processor.playing.notes import key_frequency
from fdengine.processor.playing.playable import Playable
from fdengine.processor.tree import walk

BLOCK_FRAMES = 1 << 12
MAX_STRUM_MS = 60_000
MAX_SECONDS = 24 * 3600
# A longer wait is far more likely to be a damaged time than a rest, and would fill the disk.
MAX_REST_S = 3600
HOLD_S = 1.0  # of a note that would never end by itself
MAX_RELEASE_S = 60.0  # of a voice that does not fall silent once it is released
SILENT = 1e-5  # a note's level: about 90 dB below one that is played hard
FADE_OUT_S = 0.01  # so that a sound which is cut short does not end in a click


def _keys_of(timed: list[Timed]) -> set[int]:
    return {each.message[1] for each in timed if is_note(each.message)}


class Score:
    """The notes for a chain that holds an instrument, and how long they sound.

    The notes end once all are silent, which is sought from `earliest_end_s` to `latest_end_s`.
    The tails of the other effects follow.
    """

    def __init__(self, chain: Chain, audio: Format) -> None:
        self.chain, self.audio = chain, audio
        self.effects = [effect for _, effect in walk(chain) if not isinstance(effect, Container)]
        self.players = [effect for effect in self.effects if isinstance(effect, Playable)]
        self.instruments = [player for player in self.players if player.is_instrument]
        self.earliest_end_s = self.latest_end_s = 0.0

    def strum(self, notes_hz: Sequence[float], apart_ms: float, hold_s: float | None) -> None:
        """Play notes in turn. Unless `hold_s` is given, those that die by themselves ring on."""
        apart_s = checks.number("--strum-ms", apart_ms, 0, MAX_STRUM_MS) / 1000
        if hold_s is None and self._ring_s(notes_hz[0]) == math.inf:
            hold_s = HOLD_S
        for k, hz in enumerate(notes_hz):
            # On its own channel, a repeated note is a second string, and does not stop the first.
            start_s, channel = k * apart_s, k % CHANNELS
            for player in self.players:
                player.note_on(hz, frame=self._frame(start_s), channel=channel)
            if hold_s is None:
                self.latest_end_s = max(self.latest_end_s, start_s + self._ring_s(hz))
                self.earliest_end_s = self.latest_end_s
                continue
            end_s = start_s + checks.number("--hold", hold_s, 0, MAX_REST_S)
            for player in self.players:
                player.note_off(hz, frame=self._frame(end_s), channel=channel)
            self.earliest_end_s, self.latest_end_s = end_s, end_s + MAX_RELEASE_S

    def play_midi(self, path: PathLike) -> None:
        timed = self._within_range(read_midi(path), path)
        last_note_s = 0.0
        for seconds, _ in (each for each in timed if is_note(each.message)):
            if seconds - last_note_s > MAX_REST_S or seconds > MAX_SECONDS:
                raise FileError(
                    f"cannot play {path}: after {last_note_s:.1f} s it goes on at "
                    f"{seconds / 3600:.1f} hours, so a time in it is probably damaged; "
                    "export it again"
                )
            last_note_s = seconds
        timed = [each for each in timed if each.seconds <= last_note_s + MAX_REST_S]
        for seconds, message in timed:
            for player in self.players:
                player.receive_midi(message, frame=self._frame(seconds))
        last_s = max(timed[-1].seconds, last_note_s + HOLD_S)
        ring_s = max(self._ring_s(key_frequency(key)) for key in _keys_of(timed))
        if ring_s == math.inf:
            self._release_all(last_s)
            ring_s = MAX_RELEASE_S
        self.earliest_end_s, self.latest_end_s = last_note_s, last_s + ring_s

    def write(
        self, target: PathLike, output: Output, seconds: float | None, progress: Progress
    ) -> None:
        """Write it with its peak at -1 dBFS or the output's `gain_db`: whole, or for `seconds`."""
        effects = Chain(*(effect for effect in self.effects if effect not in self.instruments))
        earliest, latest = self._frame(self.earliest_end_s), self._frame(self.latest_end_s)
        tail = math.ceil(effects._longest_tail(self.audio, latest))
        if seconds is not None:
            earliest = latest = self._frame(checks.number("--seconds", seconds, 0, MAX_SECONDS))
            tail = 0
        write_sound(
            self._blocks(earliest, max(latest, 1), tail),
            target,
            replace(output, normalize=True),
            sample_rate=self.audio.sample_rate,
            channels=self.audio.channels,
            frames=max(latest, 1) + tail,
            progress=progress,
        )

    def _frame(self, seconds: float) -> int:
        return round(seconds * self.audio.sample_rate)

    def _ring_s(self, hz: float) -> float:
        return max(
            instrument._with(case)._ring_s(hz)
            for instrument in self.instruments
            for case in instrument._cases(self.audio)
        )

    def _release_all(self, seconds: float) -> None:
        for player in self.players:
            player.all_notes_off(frame=self._frame(seconds))
            for channel in range(CHANNELS):
                player.sustain(False, frame=self._frame(seconds), channel=channel)

    def _within_range(self, timed: list[Timed], path: PathLike) -> list[Timed]:
        """Leave out the notes that cannot be played, with a warning."""
        ranges = [player._pitch_range(self.audio.sample_rate) for player in self.players]
        keys = _keys_of(timed)
        beyond = {key for key in keys if not all(r.holds(key_frequency(key)) for r in ranges)}
        kept, left_out = list[Timed](), list[Timed]()
        for each in timed:
            (left_out if is_note(each.message) and each.message[1] in beyond else kept).append(each)
        if left_out:
            seconds, message = left_out[0]
            hz = key_frequency(message[1])
            why = next(reach.refusal(hz) for reach in ranges if not reach.holds(hz))
            if beyond == keys:
                raise ValueError(f"no note of {path} can be played: {why}")
            python_warning(
                f"{len(left_out)} note(s) of {path} were left out; at {seconds:.2f} s, {why}"
            )
        return kept

    def _blocks(self, earliest: int, latest: int, tail: int) -> Iterator[Samples]:
        running = Running(self.chain, self.audio)
        notes = [note for keyboard in keyboards_in(running.instance) for note in keyboard.notes]
        fade_frames = math.ceil(FADE_OUT_S * self.audio.sample_rate)
        start, end = -running.latency, latest + tail
        while start < end:
            block = running.process(np.zeros((min(BLOCK_FRAMES, end - start), self.audio.channels)))
            stop = start + len(block)
            if stop > end - fade_frames:
                to_go = end - 1 - np.arange(start, stop)[:, np.newaxis]
                block *= np.sin(np.pi / 2 * np.minimum(to_go / fade_frames, 1)) ** 2
            if stop > 0:
                yield block[max(-start, 0) :]
            if stop > earliest and all(n.status == FREE or n.level < SILENT for n in notes):
                end = min(end, stop + tail + fade_frames)
            start = stop
