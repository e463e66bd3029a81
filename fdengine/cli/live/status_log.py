"""The status log, which replaces the dashboard when there is no terminal."""

from collections.abc import Callable, Iterator

from fdengine.cli.live import labels
from fdengine.cli.live.pedalboard import Pedalboard
from fdengine.cli.messages import note
from fdengine.live.engine import Stats

POLL_S = 0.05


class StatusLog:
    def __init__(self, board: Pedalboard, tell: Callable[[str], None]) -> None:
        self._board, self._tell = board, tell
        self._told_xruns = self._told_seconds = self._told_clipped = 0

    def follow(self) -> None:
        """Describe the stream, and then report on it until it ends."""
        board = self._board
        for heading, fact in labels.describe(board.live).items():
            self._tell(f"{heading}: {fact}")
        for number, song in enumerate(board.songs, 1):
            if len(board.songs) > 1:
                self._tell(f"preset {number}: {song.name}")
            for job in song.jobs if board.has_midi else ():
                self._tell(f"controller {job.controller}: {song.name_of(job.target)}")
        while not board.live.wait(POLL_S):
            self.catch_up()

    def catch_up(self) -> None:
        """A line for each dropout, and one for each second."""
        live, stats = self._board.live, self._board.live.stats
        seconds = int(stats.frames / live.sample_rate)
        time = labels.clock(seconds)
        while self._board.messages:
            message, is_warning = self._board.messages.popleft()
            if is_warning:
                note(f"warning: {message}")
            else:
                self._tell(f"{time}  {message}")
        while self._told_xruns < stats.xruns:
            self._told_xruns += 1
            self._tell(f"{time}  dropout {self._told_xruns}")
        if seconds > self._told_seconds:
            self._told_seconds = seconds
            self._tell(
                f"{time}  in {labels.level(stats.input_peaks)}, out {labels.level(stats.peaks)}, "
                f"load {stats.load:.1%}{''.join(f', {state}' for state in self._states(stats))}"
            )

    def _states(self, stats: Stats) -> Iterator[str]:
        live, song = self._board.live, self._board.song
        if live.bypass:
            yield "bypassed"
        yield from (f"{effect.word} off" for effect in song.effects.values() if effect.bypass)
        if bpm := live.bpm:
            yield f"{bpm:.5g} bpm"
        if (clipped := stats.clipped + stats.input_clipped) > self._told_clipped:
            self._told_clipped = clipped
            yield "clipped"
