"""The status log, which replaces the dashboard when there is no terminal."""

from collections.abc import Callable

from fdengine.cli.live import labels
from fdengine.cli.live.pedalboard import Pedalboard
from fdengine.cli.messages import note

POLL_S = 0.05


class StatusLog:
    def __init__(self, board: Pedalboard, tell: Callable[[str], None]) -> None:
        self._board, self._tell = board, tell
        self._told_xruns = self._told_seconds = 0

    def follow(self) -> None:
        """Describe the stream, and then report on it until it ends."""
        board = self._board
        for heading, fact in labels.describe(board.live).items():
            self._tell(f"{heading}: {fact}")
        if board.has_midi:
            self._list_controllers()
        while not board.live.wait(POLL_S):
            self.catch_up()

    def catch_up(self) -> None:
        """A line for each dropout, and one for each second."""
        live, stats = self._board.live, self._board.live.stats
        seconds = int(stats.frames / live.sample_rate)
        time = labels.clock(seconds)
        while self._board.messages:
            note(f"warning: {self._board.messages.popleft()}")
        while self._told_xruns < stats.xruns:
            self._told_xruns += 1
            self._tell(f"{time}  dropout {self._told_xruns}")
        if seconds > self._told_seconds:
            self._told_seconds = seconds
            self._tell(
                f"{time}  in {labels.level(stats.input_peaks)}, out {labels.level(stats.peaks)}, "
                f"load {stats.load:.1%}{', bypassed' if live.bypass else ''}"
            )

    def _list_controllers(self) -> None:
        board = self._board
        for knob in board.knobs:
            for controller in board.controllers_of(knob):
                self._tell(f"controller {controller}: {knob.effect.word}.{knob.name}")
        if board.midi.bypass is not None:
            self._tell(f"controller {board.midi.bypass}: bypass")
