"""Every effect and shipped preset, in every format, against Python; and real hosts."""

import contextlib
import math
import os
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import soundfile

import fdengine as fd
from fdengine.plugins.exporting import export
from fdengine.presets.catalogue import all_effects, find_effect, load_effects
from fdengine.presets.storage import shipped_presets
from fdengine.processor import Format, Running
from fdengine.processor.tree import walk
from tests.live.jack_server import Probe, Server, until
from tests.plugins import players
from tests.plugins.players import assert_matches, play_library, play_python, sound

pytestmark = pytest.mark.platforms
HERE = Path(__file__).parent
ROOT = HERE.parents[1]
SDK = Path("/usr/share/juce/modules/juce_audio_processors/format_types/VST3_SDK")
VALGRIND = "valgrind", "--quiet", "--error-exitcode=9", "--leak-check=full"
RATE, FRAMES = 48000, 30_011
NOTES = [
    (0, "midi", 0x90, 57, 100),
    (1001, "midi", 0x91, 64, 70),
    (4000, "midi", 0xB0, 64, 127),
    (5000, "midi", 0x80, 57, 0),
    (9000, "midi", 0xE1, 17, 90),
    (15000, "midi", 0xB0, 64, 0),
]


def run(*words, **options):
    done = subprocess.run([*map(str, words)], capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


class Exports:
    """A processor in all three formats."""

    def __init__(self, processor, folder, name="one"):
        self.processor, self.folder, self.uri = processor, folder, f"urn:fdengine:{name}"
        self.library = players.load(export(processor, folder / f"lib{name}.so"))
        self.lv2, self.vst3 = (export(processor, folder / f"{name}.{x}") for x in ("lv2", "vst3"))
        self.environment = os.environ | {"LV2_PATH": f"{folder}:/usr/lib/lv2"}

    def automation(self):
        """Each parameter in turn, a little way, to a value that float32 holds. Then the rest."""
        moves = []
        for k, (name, p) in enumerate(self.library.parameters.items()):
            room = max(p.low - p.initial, p.high - p.initial, key=abs)
            step = math.copysign(min(0.3 * abs(room), max(abs(p.initial), 1) / 3), room)
            if not p.is_switch:
                moves.append((2003 + 397 * k, "set", name, float(np.float32(p.initial + step))))
        moves += (12345, "tempo", 150.0), (27000, "set", "bypass", 1)
        has_keys = any(hasattr(effect, "receive_midi") for _, effect in walk(self.processor))
        return sorted(moves + NOTES * has_keys, key=lambda event: event[0])


@pytest.fixture(scope="module")
def host(tmp_path_factory, require):
    """Play an export in hosts.cpp. Returns the sound, and the numbers that it printed."""
    require("g++", SDK, "/usr/include/lv2")
    program = tmp_path_factory.mktemp("host") / "hosts"
    run("g++", "-std=c++17", "-g", f"-I{SDK}", HERE / "hosts.cpp", "-o", program)

    def play(exports, kind, x, rate, performance=(), block=1000, under=()):
        (binary,) = getattr(exports, kind).rglob("*.so")
        ids, lines = list(exports.library.parameters), []
        for frame, what, first, *rest in performance:
            values = [ids.index(first) if what == "set" else first, *rest, 0, 0]
            lines.append(" ".join(map(str, [frame, what, *values[:3]])))
        x.T.tofile(audio := exports.folder / "audio.f32")
        words = *under, program, kind, binary, rate, x.shape[1], block, len(ids)
        printed = run(*words, input="\n".join(lines), cwd=exports.folder)
        y = np.fromfile(audio, np.float32).reshape(x.shape[::-1]).T
        return y, [int(number) for number in printed.split()]

    return play


def made(name):
    kind, _, word = name.partition(" ")
    if kind == "preset":
        return fd.load_preset(word)
    at_work = {"pitch": {"semitones": [7, -5]}, "transpose": {"semitones": 3}, "delay": {"ms": 9.3}}
    return all_effects()[word](**at_work.get(word, {}))


EVERYTHING = [*(f"effect {e}" for e in all_effects()), *(f"preset {p}" for p in shipped_presets())]


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("name", EVERYTHING)
def test_everything_matches_python(name, host, tmp_path, require):
    require("lv2apply", "lv2_validate")
    exports, x = Exports(made(name), tmp_path), sound(FRAMES)
    performance = exports.automation()
    wanted = play_python(exports.processor, x, RATE, performance)
    assert_matches(play_library(exports.library, x, RATE, performance), wanted)
    running = Running(exports.processor, Format(RATE, 2))
    for kind in "lv2", "vst3":
        heard, (latency, *_) = host(exports, kind, x, RATE, performance)
        assert_matches(heard, wanted)
        assert latency == running.latency

    for rate in 44100, 88200, 96000, 176_400, 192_000:
        channels = 1 if rate % 48000 and exports.library.create(rate, 1) else 2
        few = sound(rate // 2, channels), rate, performance[:3]
        assert_matches(play_library(exports.library, *few), play_python(exports.processor, *few))

    assert "Found 0 errors" in run("lv2_validate", *exports.lv2.glob("*.ttl"))
    if not any(event[1] == "midi" for event in performance):
        soundfile.write(tmp_path / "in.wav", x, RATE, "FLOAT")
        words = "lv2apply", "-i", "in.wav", "-o", "out.wav", exports.uri
        run(*words, cwd=tmp_path, env=exports.environment)
        assert_matches(soundfile.read(tmp_path / "out.wav")[0], running.process(x))
        plugin = pytest.importorskip("pedalboard").load_plugin(str(exports.vst3))
        assert_matches(plugin(x, RATE), exports.processor(x, RATE))


def rack():
    echo = fd.Echo(time_ms=fd.Beats(0.25), max_time_ms=1000)
    return fd.Chain(fd.Strings(), fd.PitchShift(semitones=7), fd.Chorus(), echo)


@pytest.fixture(scope="module")
def exports(tmp_path_factory):
    return Exports(rack(), tmp_path_factory.mktemp("rack"), "rack")


@pytest.fixture(scope="module")
def chorus(exports):
    return Exports(fd.Chorus(), exports.folder, "chorus")


def test_declarations_agree_with_the_formats_own_headers(require):
    require("g++", SDK, "/usr/include/lv2")
    includes = f"-I{SDK}", f"-I{ROOT / 'fdengine/plugins/c'}"
    run("g++", "-std=c++17", "-w", "-fsyntax-only", *includes, HERE / "abi.cpp")


@pytest.mark.parametrize("kind", ["lv2", "vst3"])
@pytest.mark.parametrize(("channels", "block"), [(1, 1), (2, 1 << 20)])
def test_any_block_in_mono_and_stereo(exports, host, kind, channels, block):
    x, performance = sound(FRAMES, channels), exports.automation()
    heard, _ = host(exports, kind, x, 44100, performance, block)
    assert_matches(heard, play_python(rack(), x, 44100, performance))


@pytest.mark.parametrize("kind", ["lv2", "vst3"])
def test_wild_values_under_valgrind(exports, host, kind, require):
    require("valgrind")
    wild = [
        (500 * turn + k, "set", name, value)
        for turn, value in enumerate([math.inf, math.nan, -1e30, math.nan, 1e30])
        for k, (name, parameter) in enumerate(exports.library.parameters.items())
        if not parameter.is_switch
    ]
    performance = sorted([*wild, *NOTES[:2], (900, "tempo", 1e9)], key=lambda event: event[0])
    heard, _ = host(exports, kind, sound(6000), RATE, performance, under=VALGRIND)
    assert 0 < abs(heard).max() < 100


@pytest.mark.parametrize("kind", ["lv2", "vst3"])
def test_other_rate_is_refused(exports, host, kind):
    with pytest.raises(AssertionError, match="3 == 0"):
        host(exports, kind, sound(100), 32000)


def test_cpu_without_avx2_gets_plain_code(exports, host, require):
    require("qemu-x86_64")
    x, performance = sound(12_000), NOTES[:4]
    heard, _ = host(exports, "lv2", x, RATE, performance, under=("qemu-x86_64", "-cpu", "qemu64"))
    assert_matches(heard, play_python(rack(), x, RATE, performance))


def test_demo_runs_clean_and_only_creating_allocates(cli, tmp_path, require):
    require("valgrind")
    demo = ROOT / "demos" / "exported_library.c"
    words = re.search("fdengine (export .*)", demo.read_text())[1].split()
    assert cli(*words).returncode == 0
    options = "-Wall", "-Wextra", "-Werror", "-I.", "-L.", "-lslap", "-Wl,-rpath,."
    run("cc", demo, *options, "-o", "slap", cwd=tmp_path)
    printed = run(*VALGRIND, "--verbose", "--log-file=log", "./slap", cwd=tmp_path)
    assert printed.endswith("1.000 at 100 ms\n0.500 at 200 ms\n0.250 at 300 ms\n0.125 at 400 ms\n")
    assert "total heap usage: 2 allocs, 2 frees" in (tmp_path / "log").read_text()  # and stdout's
    needed = re.findall(r"NEEDED\s+(\w+)", run("objdump", "-p", tmp_path / "libslap.so"))
    assert set(needed) <= {"libc", "libm"}


def test_three_effects_are_under_3_mb(tmp_path):
    chain = fd.Chain(fd.PitchShift(semitones=7), fd.Chorus(), fd.Echo(max_time_ms=1000))
    assert export(chain, tmp_path / "libthree.so").stat().st_size < 3e6


def test_two_plugins_in_one_ffmpeg(exports, chorus, tmp_path, require):
    require("ffmpeg")
    x = sound(FRAMES)
    soundfile.write(tmp_path / "in.wav", x, RATE, "FLOAT")
    first, second = (each.uri.replace(":", r"\\:") for each in (chorus, exports))
    graph = f"lv2=p={first}:c=chorus_1_mix=0.25,lv2=p={second}"
    words = "ffmpeg", "-i", "in.wav", "-af", graph, "-c:a", "pcm_f32le", "out.wav"
    run(*words, cwd=tmp_path, env=exports.environment, input="")
    wanted = play_python(rack(), fd.Chorus(mix=0.25)(x, RATE), RATE)
    assert_matches(soundfile.read(tmp_path / "out.wav")[0], wanted)


def test_pedalboard_plays_notes_beside_another_plugin(chorus, tmp_path):
    pedalboard = pytest.importorskip("pedalboard")
    other = pedalboard.load_plugin(str(chorus.vst3))
    guitar = pedalboard.load_plugin(str(export(fd.Strings(), tmp_path / "Guitar.vst3")))
    assert (guitar.is_instrument, other.is_instrument) == (True, False)
    # This host moves controllers to the start of a block, so the blocks start where they are.
    messages = [(bytes(event[2:]), (event[0] + 0.5) / RATE) for event in NOTES]
    heard = guitar(messages, duration=0.5, sample_rate=RATE, buffer_size=1000).T
    assert_matches(heard, play_python(fd.Strings(), np.zeros_like(heard), RATE, NOTES))
    assert_matches(other(heard, RATE), fd.Chorus()(heard, RATE))
    assert not other(heard, 32000).any()  # it goes on although the rate was refused


def test_zig_links_when_there_is_no_cc(tmp_path, monkeypatch):
    pytest.importorskip("ziglang")
    monkeypatch.delenv("CC")
    monkeypatch.setenv("PATH", str(Path(sys.executable).parent))
    library, x = players.load(export(fd.Chorus(), tmp_path / "libzig.so")), sound(3000)
    assert_matches(play_library(library, x, RATE), fd.Chorus()(x, RATE))


def test_command_exports_a_loaded_instrument(cli, tmp_path):
    words = "--load", ROOT / "demos" / "clarinet.py", "clarinet", "echo", "time_ms=1/16"
    done = cli("export", "libvoice.so", *words, "--extra-rate", "32k", "--bpm", "200")
    assert done.returncode == 0, done.stderr
    load_effects(ROOT / "demos" / "clarinet.py")
    processor = fd.Chain(find_effect("clarinet")(), fd.Echo(time_ms=75))
    library, x = players.load(tmp_path / "libvoice.so"), np.zeros((FRAMES, 2), np.float32)
    heard = play_library(library, x, 32000, NOTES)
    assert_matches(heard, play_python(processor, x, 32000, NOTES))


def test_restored_echo_starts_at_its_time_and_the_tail_covers_it(tmp_path):
    library = players.load(export(fd.Echo(max_time_ms=2000), tmp_path / "libecho.so"))
    effect, x, random = library.create(RATE, 2), sound(5000), np.random.default_rng(0)
    for _ in range(20):
        echo = fd.Echo(time_ms=10 ** random.uniform(0, 3.3), feedback=random.uniform(0, 0.8))
        for name in "time_ms", "feedback":
            index = library.find_parameter(f"1.{name}".encode())
            library.set_parameter(effect, index, getattr(echo, name))
        library.reset(effect)
        assert_matches(players.process(library, effect, x), echo(x, RATE))
        needed = max(each.prepare(RATE, 2).tail for each in (echo, fd.Echo()))
        assert echo.tail <= library.tail(effect)
        assert library.tail(effect) < 10 * needed


def test_damaged_state_changes_nothing_and_a_later_export_takes_an_old_one(tmp_path):
    pedalboard = pytest.importorskip("pedalboard")

    def loaded(processor, folder):
        (tmp_path / folder).mkdir()
        return pedalboard.load_plugin(str(export(processor, tmp_path / folder / "Same.vst3")))

    old = loaded(fd.Echo(max_time_ms=1000), "old")
    old._get_parameter("Time").raw_value = 0.5  # of a logarithmic knob
    old(sound(100), RATE)  # this host sends a change with the next block
    new = loaded(fd.Chain(fd.Echo(max_time_ms=2000), fd.Chorus()), "new")
    x = sound(FRAMES)
    with pytest.raises(RuntimeError):
        new.preset_data = old.preset_data.replace(b"fde1\x05", b"fde1\x06")  # one value too few
    assert_matches(new(x, RATE), fd.Chain(fd.Echo(), fd.Chorus())(x, RATE))
    new.preset_data = old.preset_data
    assert_matches(new(x, RATE), fd.Chain(fd.Echo(time_ms=1000**0.5), fd.Chorus())(x, RATE))


def test_jalv_on_jack(tmp_path, require):
    require("jalv", "jackd")
    processor = fd.Chain(fd.Strings(), fd.Delay(samples=100))
    export(processor, tmp_path / "live.lv2")
    with Server() as server, server.client("probe") as client:
        probe, variables = Probe(client, width=2), {"LV2_PATH": f"{tmp_path}:/usr/lib/lv2"}
        words = "jalv", "-i", "-n", "plugin", "urn:fdengine:live"
        with subprocess.Popen(words, env=server.environment | variables) as jalv:
            try:
                until(lambda: is_connected(client, "probe:keys", "plugin:events"), "jalv")
                client.connect("plugin:out_left", "probe:in0")
                client.connect("plugin:out_right", "probe:in1")
                probe.arm(np.zeros((1, 2), np.float32))
                probe.midi.append(bytes(NOTES[0][2:]))
                until(lambda: len(probe._tape.heard) > 100, "the note")
                _, heard = probe.stop()
            finally:
                jalv.terminate()
    wanted = play_python(processor, np.zeros((12_000, 2), np.float32), RATE, NOTES[:1])
    start = np.argmax(heard[:, 0] != 0) - np.argmax(wanted[:, 0] != 0)
    assert_matches(heard[start : start + len(wanted)], wanted)


def is_connected(client, source, sink):
    import jack

    with contextlib.suppress(jack.JackError):  # until the other client is active
        client.connect(source, sink)
        return True
