"""What stands in for the dashboard without a terminal: plain lines."""

from collections.abc import Callable

from fdengine.cli.live import wording
from fdengine.cli.live.desk import Desk
from fdengine.cli.messages import note

LOOK_S = 0.05


class Lines:
    def __init__(self, desk: Desk, tell: Callable[[str], None]) -> None:
        self._desk, self._tell = desk, tell
        self._told_xruns = self._told_seconds = 0

    def follow(self) -> None:
        """Describe the stream, and then report on it until it ends."""
        desk = self._desk
        for heading, fact in wording.describe(desk.live).items():
            self._tell(f"{heading}: {fact}")
        if desk.has_midi:
            self._list_controllers()
        while not desk.live.wait(LOOK_S):
            self.catch_up()

    def catch_up(self) -> None:
        """A line for each dropout, and one for each second."""
        live, stats = self._desk.live, self._desk.live.stats
        seconds = int(stats.frames / live.sample_rate)
        time = wording.clock(seconds)
        while self._desk.news:
            note(f"warning: {self._desk.news.popleft()}")
        while self._told_xruns < stats.xruns:
            self._told_xruns += 1
            self._tell(f"{time}  dropout {self._told_xruns}")
        if seconds > self._told_seconds:
            self._told_seconds = seconds
            self._tell(
                f"{time}  in {wording.level(stats.input_peaks)}, out {wording.level(stats.peaks)}, "
                f"load {stats.load:.1%}{', bypassed' if live.bypass else ''}"
            )

    def _list_controllers(self) -> None:
        desk = self._desk
        for knob in desk.knobs:
            for controller in desk.controllers_of(knob):
                self._tell(f"controller {controller}: {knob.effect.word}.{knob.name}")
        if desk.midi.bypass is not None:
            self._tell(f"controller {desk.midi.bypass}: bypass")
