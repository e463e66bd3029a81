import sys

import pytest

import fdengine as fd
from fdengine.formats.atomic import AtomicFile
from fdengine.plot.figure import check_destination, new_figure, plain_text, save_figure


@pytest.mark.parametrize(
    ("name", "start"), [("a.PNG", b"\x89PNG"), ("a.svg", b"<?xml"), ("a.pdf", b"%PDF")]
)
def test_extension_chooses_the_format(tmp_path, name, start):
    save_figure(new_figure(1, 1), tmp_path / name)
    assert [file.read_bytes()[: len(start)] for file in tmp_path.iterdir()] == [start]


@pytest.mark.parametrize(
    ("name", "message"),
    [("a.wav", r"end in one of \.png"), ("a", "end in"), ("no/a.png", "no folder"), ("", "folder")],
)
def test_bad_destination_is_refused_in_advance(tmp_path, name, message):
    with pytest.raises(fd.FileError, match=message):
        check_destination(tmp_path / name)


def test_full_disk_leaves_the_old_picture(tmp_path, monkeypatch):
    def fill_the_disk(file, data):
        file.file.write(b"part")
        raise OSError(28, "No space left on device")

    (tmp_path / "a.png").write_text("old")
    monkeypatch.setattr(AtomicFile, "write", fill_the_disk)
    with pytest.raises(fd.FileError, match=r"plot .*a\.png: the disk is full"):
        save_figure(new_figure(1, 1), tmp_path / "a.png")
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]


def test_missing_extra_says_how_to_install_it(monkeypatch):
    for module in "matplotlib", "matplotlib.figure", "matplotlib.pyplot":
        monkeypatch.setitem(sys.modules, module, None)
    for call in lambda: check_destination("a.png"), lambda: fd.plot.magnitude([1.0]):
        with pytest.raises(fd.Error, match=r"pip install.*\[plot\]"):
            call()


def test_users_text_stays_text():
    assert plain_text("$\\x$ \x1b\udcff é") == r"\$\x\$ \x1b\udcff é"
