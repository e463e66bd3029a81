"""The full-screen dashboard: reads keys, and draws."""

import time
from collections.abc import Callable
from functools import partial

from rich.console import Console

from fdengine.cli.live.keys import keyboard
from fdengine.cli.live.pedalboard import Pedalboard
from fdengine.cli.live.screen import Screen

FRAME_S = 1 / 15  # a key does not wait for this
MESSAGE_S = 5.0
FINE_STEPS, COARSE_STEPS = 0.1, 10


def show_dashboard(board: Pedalboard) -> None:
    """Return when the player leaves or the stream ends, with the terminal as it was."""
    console, screen, actions = Console(), Screen(board), _actions(board)
    notice, shown_until = "", 0.0
    with keyboard() as read_keys, console.screen() as display:
        while board.live.active:
            while board.messages:
                (notice, _), shown_until = board.messages.popleft(), time.monotonic() + MESSAGE_S
            display.update(
                screen.draw(notice if time.monotonic() < shown_until else "", console.options)
            )
            for key in map(str.lower, read_keys(FRAME_S)):
                if key == "q":
                    return
                screen.shows_help = key in ("?", "h") and not screen.shows_help
                if key in actions:
                    notice = ""
                    actions[key]()


def _actions(board: Pedalboard) -> dict[str, Callable[[], None]]:
    return {
        "up": lambda: board.song.select(-1),
        "down": lambda: board.song.select(1),
        "shift+tab": lambda: board.song.select_effect(-1),
        "\t": lambda: board.song.select_effect(1),
        "left": partial(board.nudge, -1),
        "right": partial(board.nudge, 1),
        "shift+left": partial(board.nudge, -FINE_STEPS),
        "shift+right": partial(board.nudge, FINE_STEPS),
        "page down": partial(board.nudge, -COARSE_STEPS),
        "page up": partial(board.nudge, COARSE_STEPS),
        "r": board.reset,
        "e": board.toggle_effect,
        " ": board.toggle_bypass,
        "b": board.toggle_bypass,
        "n": partial(board.step, 1),
        "p": partial(board.step, -1),
        **{str(number): partial(board.choose, number) for number in range(1, 10)},
        "t": board.tap,
        "[": partial(board.nudge_level, "input_gain_db", -1),
        "]": partial(board.nudge_level, "input_gain_db", 1),
        "-": partial(board.nudge_level, "output_gain_db", -1),
        "+": partial(board.nudge_level, "output_gain_db", 1),
        "=": partial(board.nudge_level, "output_gain_db", 1),  # + without Shift
        "s": board.save,
        "m": board.learn_knob,
        "l": board.learn_effect_switch,
        "f": board.learn_bypass,
    }
