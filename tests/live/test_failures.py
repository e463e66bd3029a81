"""When the sound system is absent, dies or freezes, the program says so and ends."""

import contextlib
import signal
import subprocess
import sys

import pytest
import soundfile

from tests.live.jack_server import RATE, Server, environment
from tests.live.loopback import ON_JACK
from tests.live.programs import Program, python

pytestmark = ON_JACK

# The benchmark measures how long it takes. This only tells an end from a hang, on a busy machine.
HANG_S = 30
KEYBOARD = (
    "keys = client.midi_outports.register('keys'); "
    "client.set_process_callback(lambda frames: keys.clear_buffer())"
)


@contextlib.contextmanager
def other_client(server, name, set_up):
    """A JACK client in a process of its own, as it will lose its server."""
    script = (
        f"import jack; client = jack.Client({name!r}, no_start_server=True); {set_up}; "
        "client.activate(); print(flush=True); input()"
    )
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    with subprocess.Popen([sys.executable, "-c", script], env=server.environment, **pipes) as child:
        try:
            child.stdout.readline()
            yield
        finally:
            child.kill()


@pytest.mark.parametrize(
    "blow", [signal.SIGKILL, signal.SIGTERM, signal.SIGSTOP], ids=lambda blow: blow.name
)
def test_a_dead_server_ends_the_program_with_a_valid_recording(jack_installed, tmp_path, blow):
    words = "live", "--record", "take.wav", "--midi", "keys"
    with (
        Server() as server,
        other_client(server, "board", KEYBOARD),
        Program(words, server, tmp_path) as program,
    ):
        program.read_until("  in silent")  # the first such line comes after a second
        server.process.send_signal(blow)
        status, errors = program.finish(HANG_S)
    assert status == 1
    assert len(errors) == 1 and errors[0].startswith("error: the audio of system has stopped")
    assert soundfile.info(tmp_path / "take.wav").frames >= RATE


def test_a_sleeping_script_is_told_and_can_exit_without_closing(jack_installed):
    script = """
        import os, signal, sys, time, fdengine as fd
        live = fd.Live(fd.Chain()).start()
        os.kill(int(sys.argv[1]), signal.SIGSTOP)
        while live.active:
            time.sleep(0.1)
    """
    with Server() as server:
        result = python(script, server)
    assert result.returncode == 0 and "has stopped" in result.stderr


def test_exit_does_not_hang_on_a_server_that_froze_after_the_stream(jack_installed):
    script = """
        import os, signal, sys, fdengine as fd
        fd.Live(fd.Chain()).start().close()
        os.kill(int(sys.argv[1]), signal.SIGSTOP)
    """
    with Server() as server:
        assert python(script, server).returncode == 0


@pytest.mark.parametrize("first", ["pass", "import sounddevice"])
def test_exit_does_not_abort_if_the_server_stopped_after_the_stream(jack_installed, first):
    script = f"""
        {first}
        import os, pathlib, signal, sys, time, fdengine as fd
        fd.Live(fd.Chain()).start().close()
        os.kill(int(sys.argv[1]), signal.SIGTERM)
        while ") Z" not in pathlib.Path("/proc", sys.argv[1], "stat").read_text():
            time.sleep(0.05)
    """
    with Server() as server:
        result = python(script, server)
    assert (result.returncode, result.stderr) == (0, "")


def test_the_program_can_use_sounddevice_after_a_stream(server):
    script = """
        import fdengine as fd
        fd.Live(fd.Chain()).start().close()
        import sounddevice
        fd.Live(fd.Chain()).start().close()
        print(sounddevice.query_devices(kind="output")["name"])
    """
    result = python(script, server)
    assert (result.returncode, result.stdout, result.stderr) == (0, "system\n", "")


def test_a_stream_that_is_left_open_is_faded_out_and_recorded_at_exit(server, tmp_path):
    soundfile.write(tmp_path / "in.wav", [0.5] * 100, RATE)
    script = """
        import fdengine as fd
        live = fd.Live(fd.Chain(), input="in.wav", loop=True, record="take.flac").start()
        while live.stats.frames < 2000:
            live.wait(0.01)
    """
    result = python(script, server, cwd=tmp_path)
    assert (result.returncode, result.stderr) == (0, "")
    y = soundfile.read(tmp_path / "take.flac")[0]
    assert y.max() == 0.5 and y[-1].max() < 1e-5


def test_opening_a_frozen_server_times_out(jack_installed):
    script = """
        import os, signal, sys
        from fdengine.cli.app import main
        from fdengine.live import driver
        driver.ANSWER_LIMIT_S = 0.5
        os.kill(int(sys.argv.pop()), signal.SIGSTOP)
        sys.argv.append("devices")
        main()
    """
    with Server() as server:
        result = python(script, server)
    assert result.returncode == 1 and "does not answer; restart" in result.stderr


def test_starting_on_a_client_that_never_runs_times_out(jack_installed):
    script = """
        import fdengine as fd
        from fdengine.live import driver, portaudio
        portaudio.PortAudio().open()
        driver.ANSWER_LIMIT_S = 1
        try:
            fd.Live(fd.Chain(), device="asleep").start()
        except fd.DeviceError as error:
            print(error, flush=True)
    """
    ports = "client.inports.register('in'); client.outports.register('out')"
    with Server() as server, other_client(server, "asleep", ports):
        result = python(script, server)
    assert result.returncode == 0 and "does not answer" in result.stdout


def test_no_device_is_one_message(jack_installed, cli):
    nothing = environment("fdengine-absent")
    result = cli("live", "chorus", env=nothing)
    assert result.returncode == 1
    assert result.stderr.startswith("error: there is no output device; connect one")
    assert result.stderr.count("\n") == 1
    listed = cli("devices", env=nothing)
    assert listed.returncode == 1 and listed.stderr.count("\n") == 1
    assert listed.stderr.startswith("error: there is no sound device; connect one")


def test_no_portaudio_is_one_message(cli, tmp_path):
    (tmp_path / "sounddevice.py").write_text("raise OSError('PortAudio library not found')")
    result = cli("live", "chorus", env=environment("fdengine-absent") | {"PYTHONPATH": tmp_path})
    assert result.returncode == 1 and result.stderr.count("\n") == 1
    assert "needs the PortAudio library" in result.stderr and "install it with" in result.stderr
