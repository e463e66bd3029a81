"""The dashboard's layout, around a stand-in for the stream."""

from types import SimpleNamespace

import pytest
from rich.console import Console

from fdengine.cli.live import labels
from fdengine.cli.live.screen import Screen
from fdengine.live.engine import Stats
from tests.cli.live.test_pedalboard import TREE, board_for

FACTS = dict.fromkeys(["input", "output", "latency", "midi", "record"], "something")


@pytest.fixture
def draw(monkeypatch):
    monkeypatch.setattr(labels, "describe", lambda live: FACTS)

    def lines(board, width=80, height=24, input_clipped=0):
        stats = Stats(1, 1, 0, 0.01, (0.5, 0.5), (0.1, 0.1), 0, input_clipped)
        levels = {"input_gain_db": 3, "output_gain_db": 0, "volume": 1}
        board.live = SimpleNamespace(stats=stats, sample_rate=1, bypass=False, bpm=None, **levels)
        text = Screen(board).draw("", Console(width=width, height=height).options)
        return [" ".join(line[:width].split()) for line in text.plain.split("\n")]

    return lines


def test_it_says_where_you_are_and_how_much_is_out_of_sight(draw):
    board = board_for(f"{TREE} chorus flanger")
    count = len(board.song.rows)
    for selected in range(count):
        lines = draw(board)
        top = next(n for n, line in enumerate(lines) if f"row {selected + 1} of {count}" in line)
        words = " ".join(lines).split()
        hidden = sum(
            int(words[n - 1])
            for n, word in enumerate(words)
            if word == "more" and words[n + 1].endswith(":")
        )
        shown = lines[top + 1 : -4]
        assert len(lines) == 24 and len(shown) >= 8 and len(shown) + hidden == count
        assert sum(line.startswith(">") for line in shown) == 1
        board.song.select(1)


def test_it_shows_trees_sources_and_footswitches(draw):
    board = board_for(TREE, "80=pitch.bypass")
    board.song.effects["1.2.1"].bypass = True
    text = "\n".join(draw(board, height=50, input_clipped=1))
    for shown in (
        "effects [parallel] (dry + [pitch off CC 80] [gain]) [echo]",
        "> parallel\n+ dry\n+ pitch semitones -12,12",
        "| gain gain_db 0",
        "echo time_ms 375 ",
        "1/8d\n",
        "lfo:0.1:0.5:1/4\n",
        "-20 dB CLIP gain +3 dB",
    ):
        assert shown in text, text
    assert "more" not in text and text.count("CLIP") == 1


@pytest.mark.parametrize(("width", "height"), [(40, 12), (20, 8), (200, 16)])
def test_a_small_window_keeps_the_selected_row(draw, width, height):
    lines = draw(board_for(TREE, set_list="slapback,jet,doubler"), width, height)
    assert len(lines) <= height and any(line.startswith("> echo") for line in lines)
