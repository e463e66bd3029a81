"""Files and batches on Windows, whose rules for open files, pipes and descriptors differ."""

import os

import numpy as np
import pytest
import soundfile

from tests.formats.samples import noise, read

pytestmark = pytest.mark.platforms

SOUND = np.rint(noise(30_011) * 2**15) / 2**15


def printed(result):
    assert result.returncode == 0, result.stderr
    return result.stdout.splitlines()


def test_a_recording_is_renamed_while_open_and_survives_a_kill(windows, tmp_path):
    names = [f"Ærø 鳥.{extension}" for extension in ("wav", "flac", "aiff", "caf")]
    np.save(tmp_path / "sound.npy", SOUND)
    (tmp_path / names[0]).write_bytes(b"an older take")
    script = f"""
import os, numpy as np
from fdengine.formats.audio.writer import Writer
writers = [Writer(name, 8000, 2, recording=True) for name in {names!a}]
for block in np.array_split(np.load("sound.npy"), 3):
    for writer in writers:
        writer.write(block)
os._exit(0)
"""
    printed(windows("-c", script, env={**os.environ, "LC_ALL": "C.UTF-8"}))
    for name in names:
        samples, remarks = read(tmp_path / name)
        assert len(samples) > len(SOUND) - 4096 and not remarks
        assert np.array_equal(samples, SOUND[: len(samples)])


def test_reading_leaks_no_descriptor_and_names_each_cause(windows, tmp_path):
    soundfile.write(tmp_path / "a.flac", SOUND, 48000)
    soundfile.write(tmp_path / "a.mp3", SOUND, 48000)
    (tmp_path / "a.mp3").write_bytes((tmp_path / "a.mp3").read_bytes().replace(b"Xing", bytes(4)))
    (tmp_path / "text.wav").write_text("not audio " * 9)
    (tmp_path / "folder").mkdir()
    script = """
import os
from fdengine import FileError
from fdengine.formats.audio.reader import Reader
def free_descriptors():
    opened = [os.open("a.flac", os.O_RDONLY) for _ in range(9)]
    for each in opened:
        os.close(each)
    return opened
before = free_descriptors()
for name in "a.flac", "a.mp3", "text.wav", "folder":
    try:
        with Reader(name) as reader:
            print(sum(map(len, reader.blocks())))
    except FileError as error:
        print(error)
print(free_descriptors() == before)
"""
    flac, mp3, text, folder, no_leak = printed(windows("-c", script))
    assert (int(flac), int(mp3)) == (len(SOUND), len(read(tmp_path / "a.mp3")[0]))
    assert "not audio" in text and "it is a folder" in folder and no_leak == "True"


def test_pipes_carry_audio_and_a_closed_one_is_named(windows, tmp_path):
    soundfile.write(tmp_path / "a.wav", SOUND, 48000)
    soundfile.write(tmp_path / "a.flac", SOUND, 48000)
    script = """
import subprocess, sys
from pathlib import Path
from subprocess import PIPE
render = [sys.executable, "-m", "fdengine", "render"]
for name in "a.wav", "a.flac":
    piped = subprocess.run([*render, "-", "-"], input=Path(name).read_bytes(), stdout=PIPE)
    Path(name + ".out").write_bytes(piped.stdout)
child = subprocess.Popen([*render, "a.wav", "-"], stdout=PIPE, stderr=PIPE, text=True)
child.stdout.close()
print(child.stderr.read())
"""
    assert "stopped reading" in " ".join(printed(windows("-c", script)))
    for name in "a.wav.out", "a.flac.out":
        assert np.array_equal(read(tmp_path / name)[0], SOUND)


def test_a_pool_is_no_larger_than_windows_allows(windows):
    script = """
from concurrent.futures import ProcessPoolExecutor
from fdengine.files import workers
ProcessPoolExecutor.submit = lambda *_: None  # so that none is really started
with workers.processes(128) as pool:
    print(pool._max_workers)
"""
    assert printed(windows("-c", script)) == ["61"]
