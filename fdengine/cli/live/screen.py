"""Draws the dashboard. Everything is `Text`, so no name is ever taken for markup."""

from rich.console import ConsoleOptions
from rich.text import Text

from fdengine.cli.live import labels
from fdengine.cli.live.knobs import Knob
from fdengine.cli.live.pedalboard import Pedalboard
from fdengine.cli.messages import printable
from fdengine.live.engine import Stats

HEADING_WIDTH = 9
METER_WIDTH, DIAL_WIDTH = 48, 16
METER_FLOOR_DB = -60
METER_COLOURS = {"green": -12, "yellow": -3, "red": 0}  # each up to this level in dB
METERS_A_SIDE = 2  # more channels than this share one
LEAST_KNOB_ROWS = 3
KEYS = "arrows select, change (shift fine, PgUp coarse)  space bypass  s save  q quit"
SHORT_KEYS = "arrows select, change   space bypass   s save   q quit"
MIDI_KEYS = "m learn a controller for this row   f learn the footswitch"


class Screen:
    def __init__(self, board: Pedalboard) -> None:
        self._board, self._facts = board, labels.describe(board.live)
        self._xruns, self._last_xrun = 0, ""
        self._full, self._empty = "#", "."

    def draw(self, notice: str, terminal: ConsoleOptions) -> Text:
        if not terminal.ascii_only:
            self._full, self._empty = "━", "·"
        width, height = terminal.size
        stats = self._board.live.stats
        facts = [_headed(heading, Text(_plain(fact))) for heading, fact in self._facts.items()]
        meters = self._meters("out", stats.peaks, width)
        if self._facts["input"] != labels.NO_INPUT:
            meters = self._meters("in", stats.input_peaks, width) + meters
        title, footer = self._title(stats), self._footer(notice, terminal)
        top = [title, *facts, Text(), *meters, self._health(stats), Text()]
        if height - len(top) - len(footer) < LEAST_KNOB_ROWS:
            top = [title, self._health(stats)]
        lines = [*top, *self._knobs(max(1, height - len(top) - len(footer))), *footer]
        return Text("\n", no_wrap=True, overflow="crop").join(lines)

    def _title(self, stats: Stats) -> Text:
        live = self._board.live
        state = (" BYPASSED ", "bold reverse yellow") if live.bypass else ("playing", "green")
        title = Text.assemble(("fdengine live", "bold"), "  ", self._time(stats), "  ", state)
        if self._board.has_midi and self._board.midi.bypass is not None:
            title.append(f"  footswitch: CC {self._board.midi.bypass}", "dim")
        return title

    def _time(self, stats: Stats) -> str:
        return labels.clock(stats.frames / self._board.live.sample_rate)

    def _meters(self, side: str, peaks: tuple[float, ...], width: int) -> list[Text]:
        named = {f"{side} {n}": peak for n, peak in enumerate(peaks, 1)}
        if len(peaks) > METERS_A_SIDE:
            named = {side: max(peaks)}
        columns = max(4, min(METER_WIDTH, width - 2 * HEADING_WIDTH))
        return [_headed(name, self._meter(peak, columns)) for name, peak in named.items()]

    def _meter(self, peak: float, columns: int) -> Text:
        meter, peak_db = Text(), labels.decibels(peak)
        for colour, highest_db in METER_COLOURS.items():
            lit = round(columns * (1 - min(peak_db, highest_db) / METER_FLOOR_DB))
            meter.append(self._full * (lit - len(meter)), colour)
        meter.append(self._empty * (columns - len(meter)), "dim")
        return meter.append(f" {labels.level([peak]):>7}")

    def _health(self, stats: Stats) -> Text:
        if stats.xruns != self._xruns:
            self._xruns, self._last_xrun = stats.xruns, f" (last at {self._time(stats)})"
        health = Text(f"{stats.load:.1%}   ")
        health.append(f"dropouts {stats.xruns}{self._last_xrun}", "red" if stats.xruns else "")
        if stats.clipped:
            health.append(f"   clipped {labels.counted(stats.clipped, 'sample')}", "red")
        return _headed("load", health)

    def _knobs(self, room: int) -> list[Text]:
        """As many as fit, with the selected one among them."""
        knobs, selected = self._board.knobs, self._board.selected
        if not knobs:
            return [Text("There is no parameter to change.", "dim")]
        first = max(0, min(selected - room // 2, len(knobs) - room))
        word_width = max(len(knob.effect.word) for knob in knobs)
        name_width = max(len(knob.name) for knob in knobs)
        rows = []
        for n, knob in list(enumerate(knobs))[first : first + room]:
            is_cut = (n == first and n > 0) or (n == first + room - 1 and n < len(knobs) - 1)
            mark = ">" if n == selected else ":" if is_cut else " "
            word = knob.effect.word if n == first or knob.place != knobs[n - 1].place else ""
            row = Text(f"{mark} {word:{word_width}}  ")
            label = f"{knob.name:{name_width}} {knob.text:>10} "
            row.append(label, "bold reverse" if n == selected else "")
            rows.append(row.append(" ").append_text(self._dial(knob)))
        return rows

    def _dial(self, knob: Knob) -> Text:
        low, high = knob.declared.low, knob.declared.high
        dial = Text(" " * DIAL_WIDTH)
        if not knob.is_wide and high > low:
            lit = round(DIAL_WIDTH * (knob.values[0] - low) / (high - low))
            dial = Text.assemble(
                (self._full * lit, "cyan"), (self._empty * (DIAL_WIDTH - lit), "dim")
            )
        for controller in self._board.controllers_of(knob) if self._board.has_midi else ():
            dial.append(f"  CC {controller}", "dim")
        return dial

    def _footer(self, notice: str, terminal: ConsoleOptions) -> list[Text]:
        """Two lines for a message, as a refusal is long, or else for the selected knob's help."""
        board, width = self._board, terminal.size.width
        message = Text(_plain(notice), "yellow")
        if not notice and board.knobs:
            declared = board.knobs[board.selected].declared
            allowed = f"{declared.allowed} {declared.unit}".strip()
            message = Text(f"{declared.help} ({allowed})")
        cut = message.plain.rfind(" ", 0, width) + 1 if len(message) > width else 0
        lines = [
            message[:cut],
            message[cut:],
            Text(KEYS if len(KEYS) <= width else SHORT_KEYS, "dim"),
        ]
        return [*lines, Text(MIDI_KEYS, "dim")] if board.has_midi else lines


def _headed(heading: str, text: Text) -> Text:
    return Text.assemble((f"{heading:{HEADING_WIDTH}}", "dim"), text)


def _plain(text: str) -> str:
    return printable(text).replace("\n", "\\n")
