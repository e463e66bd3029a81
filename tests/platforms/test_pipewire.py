"""A private PipeWire, through its ALSA plug-in and through its JACK library."""

import contextlib
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pytest
import soundfile

from tests.live.jack_server import RATE, environment, until
from tests.live.loopback import FADE, noise
from tests.platforms.conftest import set_up

pytestmark = [pytest.mark.platforms, pytest.mark.xdist_group("pipewire")]

HERE = Path(__file__).parent
PROGRAMS = "pipewire", "pipewire-media-session", "pw-jack"


@contextlib.contextmanager
def running(*words, **options):
    with subprocess.Popen(words, **options) as process:
        try:
            yield process
        finally:
            process.terminate()


@pytest.fixture(scope="module")
def variables():
    """The environment of a program that plays to this server."""
    if not all(map(shutil.which, PROGRAMS)):
        pytest.skip("this needs pipewire-bin, pipewire-jack and pipewire-media-session")
    with tempfile.TemporaryDirectory() as folder:
        env = environment("pipewire-0") | {
            "PIPEWIRE_RUNTIME_DIR": folder,
            "PIPEWIRE_REMOTE": "pipewire-0",
            "XDG_STATE_HOME": folder,
            "DBUS_SYSTEM_BUS_ADDRESS": f"unix:path={folder}/absent",
            "DBUS_SESSION_BUS_ADDRESS": f"unix:path={folder}/absent",
        }
        shutil.copy(HERE / "pipewire-session.conf", Path(folder, "media-session.conf"))
        with running("pipewire", "--config", HERE / "pipewire.conf", env=env) as server:
            until(lambda: Path(folder, "pipewire-0").exists() or server.poll(), "PipeWire")
            with running("pipewire-media-session", env=env | {"MEDIA_SESSION_CONFIG_DIR": folder}):
                until(lambda: "speakers:playback_FR" in pw_link(env, "--input"), "the sink")
                yield env


def pw_link(env, *words):
    return subprocess.check_output(["pw-link", *words], env=env, text=True)


@pytest.mark.parametrize("through", ["ALSA", "JACK"])
def test_a_sound_is_heard_to_its_last_frame(variables, tmp_path, through):
    x, prefix, env = noise(0.71), ["pw-jack"], variables
    soundfile.write(tmp_path / "in.wav", x, RATE, "FLOAT")
    if through == "ALSA":
        plug_in = set_up("pipewire-alsa", "apt-get")
        (tmp_path / "alsa.conf").write_text(
            f'pcm_type.pipewire {{ lib "{plug_in}" }}\npcm.!default {{ type pipewire }}\n'
        )
        prefix, env = [], env | {"ALSA_CONFIG_PATH": str(tmp_path / "alsa.conf")}
    words = f"-m fdengine live --input in.wav --sample-rate {RATE} --latency 300".split()
    recorder = "pw-record", "--format=f32", "-P", "{ stream.capture.sink = true }", "heard.wav"
    with running(*recorder, env=variables, cwd=tmp_path):
        until(lambda: "monitor_FR" in pw_link(variables, "--links"), "the recorder")
        result = subprocess.run(
            [*prefix, sys.executable, *words], env=env, cwd=tmp_path, capture_output=True, text=True
        )
    assert result.returncode == 0 and f"({through}" in result.stdout, result.stderr
    y = soundfile.read(tmp_path / "heard.wav", dtype="float32")[0]
    np.testing.assert_array_equal(y[y.any(axis=1)][-(len(x) - FADE) :], x[FADE:])


def test_streams_follow_each_other_with_a_name_and_no_connection(variables):
    script = """if True:
        import subprocess, fdengine as fd
        for name, connect in ("first", True), ("second", False):
            with fd.Live(fd.Chain(), name=name, connect=connect):
                subprocess.run(["pw-link", "--output", "--links", name])
    """
    words = "pw-jack", sys.executable, "-c", script
    listed = subprocess.check_output(words, env=variables, text=True)
    assert "first:out_0\n  |-> speakers:playback_FL" in listed
    assert listed.endswith("second:out_0\nsecond:out_1\n")


def test_midi_arrives_through_its_jack_library(variables):
    script = """if True:
        import queue, jack, fdengine as fd
        keyboard, messages = jack.Client("keyboard"), queue.SimpleQueue()
        keys = keyboard.midi_outports.register("keys")

        @keyboard.set_process_callback
        def play(frames):
            keys.clear_buffer()
            keys.write_midi_event(0, (0x92, 61, 99))

        with keyboard, fd.Live(fd.Chain(), midi="keys", on_midi=messages.put):
            print(messages.get(timeout=30))
    """
    heard = subprocess.check_output(["pw-jack", sys.executable, "-c", script], env=variables)
    assert heard.startswith(b"note_on channel=2 note=61 velocity=99")
