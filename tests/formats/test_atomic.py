import pytest

from fdengine.errors import FileError
from fdengine.formats.atomic import write_file
from tests.formats.samples import disk_full_after


def test_a_file_is_replaced_whole_or_not_at_all(tmp_path):
    path = tmp_path / "a.png"
    write_file(path, b"old")
    with disk_full_after(10), pytest.raises(FileError, match=r"cannot write the plot .*a\.png"):
        write_file(path, bytes(11), what="plot")
    assert [each.read_bytes() for each in tmp_path.iterdir()] == [b"old"]
    write_file(path, b"new")
    assert [each.read_bytes() for each in tmp_path.iterdir()] == [b"new"]


def test_a_dash_is_standard_output(capfd):
    print("first")
    write_file("-", b"second\n")
    assert capfd.readouterr().out == "first\nsecond\n"
