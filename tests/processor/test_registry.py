"""A user's processor is a word: once its file is loaded, or its package installed."""

import os
import pickle
import subprocess
import sys

import numpy as np
import pytest
import soundfile

import fdengine as fd
from fdengine.presets import parse_effects
from fdengine.presets.catalogue import load_effects

MINE = """
from fdengine import kit

@kit.kernel
def _scale(state, block):
    for n in range(block.shape[1]):
        block[0, n] *= state.factor[n]

class Scale(kit.Processor):
    factor = kit.Parameter(1, -2, 2, help="")

    def build(self, audio):
        if self.factor == 0:
            return misspelt
        return kit.Stage(_scale)
"""
PRESET = 'format = 2\n[[chain]]\neffect = "scale"\nfactor = -0.5\n'


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    (tmp_path / "mine.py").write_text(MINE)
    (tmp_path / "p.toml").write_text(PRESET)
    soundfile.write(tmp_path / "in.wav", np.full(10, 0.5), 8000)


def test_a_loaded_effect_is_a_word_for_presets_and_for_other_processes(tmp_path):
    load_effects("mine.py")
    fd.save_preset(parse_effects(["scale", "factor=1@0,2@1"], "p.toml"), "again.toml")
    chain = fd.load_preset("again.toml")
    assert chain(np.ones(3, "float32"), 2).tolist() == [-0.5, -0.75, -1]
    program = "import pickle, sys; print(pickle.load(sys.stdin.buffer))"
    shown = subprocess.check_output([sys.executable, "-c", program], input=pickle.dumps(chain))
    assert shown.decode().strip() == repr(chain)


def test_a_preset_never_runs_a_file_and_says_how_to_load_one(cli, tmp_path):
    (tmp_path / "scale.py").write_text("open('ran', 'w')")
    refused = cli("render", "in.wav", "out.wav", "--preset", "p.toml")
    assert "there is no effect 'scale'" in refused.stderr
    assert "--load FILE.py" in refused.stderr
    assert not (tmp_path / "ran").exists()
    assert (
        cli("render", "in.wav", "out.wav", "--preset", "p.toml", "--load", "mine.py").returncode
        == 0
    )
    assert soundfile.read("out.wav")[0].tolist() == [-0.25] * 10


def test_an_installed_package_needs_no_load(cli, tmp_path):
    info = tmp_path / "mine-1.0.dist-info"
    info.mkdir()
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: mine\nVersion: 1.0\n")
    (info / "entry_points.txt").write_text("[fdengine.effects]\nscale = mine:Scale\n")
    path = os.pathsep.join([str(tmp_path), *sys.path])
    shown = cli("effects", "p.toml", env=os.environ | {"PYTHONPATH": path})
    assert shown.stdout == "p.toml:\n  scale factor=-0.5\n"


def test_a_slip_in_a_loaded_file_is_one_line_with_its_place(cli):
    failed = cli("render", "in.wav", "out.wav", "--load", "mine.py", "scale", "factor=0")
    assert failed.stderr == "error: mine.py, line 14: NameError: name 'misspelt' is not defined\n"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (None, "cannot load bad.py: there is no such file"),
        ("x = 1", "has no effect"),
        ("x = (", r"SyntaxError.*line 1"),
        ("\n1 / 0", "bad.py, line 2: ZeroDivisionError"),
        (MINE.replace("Scale", "Echo"), "the word 'echo', which is taken"),
    ],
    ids=range(5),
)
def test_a_file_that_cannot_be_loaded_is_explained(tmp_path, text, message):
    if text:
        (tmp_path / "bad.py").write_text(text)
    with pytest.raises(fd.FileError, match=message):
        load_effects("bad.py")
    assert type(parse_effects(["echo"])[0]) is fd.Echo
