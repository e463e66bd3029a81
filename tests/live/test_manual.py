"""The examples of docs/live.md and the demo, on a JACK server."""

import contextlib
import io
import os
import runpy
import shlex

import numpy as np
import soundfile

from tests.docs_examples import examples
from tests.live.jack_server import RATE
from tests.live.loopback import ON_JACK, noise
from tests.live.player import ROOT

pytestmark = ON_JACK

# The manual's hardware, and what stands in for it here.
STAND_INS = {"scarlett": "probe", "keystation": "probe:keys"}


def _run(folder, blocks, commands):
    from fdengine.cli.app import build_app

    with contextlib.chdir(folder):
        namespace = {}
        for block in blocks:
            exec(block, namespace)
        for words in commands:
            build_app()(words, standalone_mode=False)


def test_the_manuals_examples_run(player, tmp_path):
    soundfile.write(tmp_path / "guitar.wav", noise(0.5, channels=1), RATE)
    blocks, commands = [], []
    elsewhere = [*examples(ROOT / "README.md"), *examples(ROOT / "docs" / "recipes.md")]
    elsewhere = [example for example in elsewhere if example.text.startswith("fdengine live")]
    for kind, text, name in [*examples(ROOT / "docs" / "live.md"), *elsewhere]:
        for real, stand_in in STAND_INS.items():
            text = text.replace(real, stand_in)
        if kind == "file":
            (tmp_path / name).write_text(text)
        elif kind == "python":
            blocks.append(text)
        else:
            words = shlex.split(text, comments=True)[1:]
            commands.append([*words, "--seconds", "0.05"] if words[0] == "live" else words)
    assert blocks and commands
    player(_run, tmp_path, blocks, commands)


def _demo(folder):
    with contextlib.chdir(folder), contextlib.redirect_stdout(io.StringIO()) as printed:
        runpy.run_path(os.fspath(ROOT / "demos" / "live_strings.py"), run_name="__main__")
    return printed.getvalue()


def test_the_demo_plays_on_while_python_is_stuck(player, tmp_path):
    printed = player(_demo, tmp_path)
    assert int(printed.split()[0]) > 2 and "live_strings.wav" in printed  # Python's would get one
    y = soundfile.read(tmp_path / "live_strings.wav")[0]
    assert len(y) > RATE and np.abs(y).max() > 0.05
