"""The full-screen dashboard: reads keys, and draws."""

import time
from collections.abc import Callable
from functools import partial

from rich.console import Console

from fdengine.cli.live.desk import Desk
from fdengine.cli.live.keys import keyboard
from fdengine.cli.live.screen import Screen

FRAME_S = 1 / 15  # a key does not wait for this
NEWS_S = 5.0
FINE_STEPS, COARSE_STEPS = 0.1, 10


def show_dashboard(desk: Desk) -> None:
    """Return when the player leaves or the stream ends, with the terminal as it was."""
    console, screen, actions = Console(), Screen(desk), _actions(desk)
    news, news_until = "", 0.0
    with keyboard() as read_keys, console.screen() as display:
        while desk.live.active:
            while desk.news:
                news, news_until = desk.news.popleft(), time.monotonic() + NEWS_S
            display.update(
                screen.draw(news if time.monotonic() < news_until else "", console.options)
            )
            for key in map(str.lower, read_keys(FRAME_S)):
                if key == "q":
                    return
                if key in actions:
                    news = ""
                    actions[key]()


def _actions(desk: Desk) -> dict[str, Callable[[], None]]:
    return {
        "up": partial(desk.select, -1),
        "down": partial(desk.select, 1),
        "left": partial(desk.nudge, -1),
        "right": partial(desk.nudge, 1),
        "shift+left": partial(desk.nudge, -FINE_STEPS),
        "shift+right": partial(desk.nudge, FINE_STEPS),
        "page down": partial(desk.nudge, -COARSE_STEPS),
        "page up": partial(desk.nudge, COARSE_STEPS),
        " ": desk.toggle_bypass,
        "b": desk.toggle_bypass,
        "s": desk.save,
        "m": partial(desk.learn, bypass=False),
        "f": partial(desk.learn, bypass=True),
    }
