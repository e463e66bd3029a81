"""Arguments, channels and device names, which need no sound system."""

from types import SimpleNamespace

import numpy as np
import pytest

import fdengine as fd
from fdengine.live import driver, options
from fdengine.live.devices import Device, find_device
from fdengine.live.routing import choose_outputs, choose_sources
from fdengine.live.stream import Connection, _explain, total_latency_ms

DEVICES = [
    Device(0, "USB Mic", "ALSA", 1, 0, 44100, ("input",)),
    Device(1, "USB Speakers", "ALSA", 0, 2, 48000),
    Device(2, "Studio 4x4", "ALSA", 4, 4, 96000, ("output",)),
    Device(3, "Studio", "JACK", 2, 2, 48000),
]


@pytest.mark.parametrize(
    ("given", "kind", "words"),
    [
        ({"device": 1.5}, TypeError, "name or a number"),
        ({"device": " "}, ValueError, "is empty"),
        ({"channels": 0}, ValueError, "from 1 to 256"),
        ({"input_channels": 0}, ValueError, "from 1 to 256"),
        ({"input_channels": []}, ValueError, "0 channels"),
        ({"output_channels": "1,2"}, TypeError, "must be a number"),
        ({"sample_rate": np.nan}, ValueError, "out of range"),
        ({"block_size": 1.5}, ValueError, "whole number"),
        ({"latency_ms": "lowest"}, ValueError, "low, high or milliseconds"),
        ({"latency_ms": 0.01}, ValueError, "from 0.5"),
        ({"seconds": -1}, ValueError, "out of range"),
        ({"loop": True}, ValueError, "no file to loop"),
        ({"input": "a.wav", "input_device": 1}, ValueError, "choose one"),
        ({"input": __file__, "record": __file__}, ValueError, "would replace"),
        ({"on_midi": 3}, TypeError, "function"),
        ({"on_midi": print}, ValueError, "needs a port"),
    ],
)
def test_bad_arguments_are_refused_before_any_device_is_touched(given, kind, words):
    with pytest.raises(kind, match=words):
        fd.Live(fd.Chain(), **given)


def test_an_unstarted_live_says_so_and_closes_quietly():
    with pytest.raises(TypeError, match=r"such as fd\.Chorus"):
        fd.Live(fd.Chorus)
    live = fd.Live(fd.Chain())
    with pytest.raises(ValueError, match="not been started"):
        live.wait()
    live.close()
    assert not live.active


@pytest.mark.parametrize(
    ("wanted", "side", "number"),
    [
        (None, "input", 0),
        (None, "output", 2),
        ("usb", "input", 0),
        ("usb", "output", 1),
        ("STUDIO", "input", 3),
        ("studio alsa", "input", 2),
        ("2", "output", 2),
        (1, "output", 1),
    ],
)
def test_a_device_is_found_by_number_name_or_part_of_one(wanted, side, number):
    assert find_device(wanted, side, DEVICES).number == number


@pytest.mark.parametrize(
    ("wanted", "devices", "words"),
    [
        ("stu", DEVICES, r"several input devices; give a number: 2 \(Studio 4x4, ALSA\), 3"),
        ("speakers", DEVICES, "USB Speakers has no inputs; choose another with --input-device"),
        (-1, DEVICES, "no input device -1"),
        (None, DEVICES[1:2], "no input device; .* or play a file"),
    ],
)
def test_a_wrong_device_is_explained(wanted, devices, words):
    with pytest.raises(fd.DeviceError, match=words):
        find_device(wanted, "input", devices)


def test_files_and_instruments_need_no_input_device(monkeypatch):
    monkeypatch.setattr(options, "list_devices", lambda: DEVICES[1:2])
    for processor, given in (fd.Chain(fd.Strings(), fd.Echo()), {}), (fd.Echo(), {"input": "a"}):
        connection = fd.Live(processor, **given)._options.connection(processor)
        assert connection == Connection(None, DEVICES[1], 48000, None, "low")
    with pytest.raises(fd.DeviceError, match="no input device"):
        fd.Live(fd.Strings(), input_channels=1).start()


def test_a_mono_microphone_feeds_stereo_speakers():
    assert choose_outputs(None, None, "speakers", 8) == (2, (0, 1))
    assert choose_sources(2, None, "microphone", 1) == ((0,), (0,))
    assert choose_outputs(None, None, "earpiece", 1) == (1, (0,))


def test_one_channel_plays_on_both_speakers_unless_one_is_named():
    assert choose_outputs(1, None, "speakers", 8) == (1, (0, 1))
    assert choose_outputs(1, (1,), "speakers", 8) == (1, (1,))
    assert choose_outputs(1, None, "earpiece", 1) == (1, (0,))


def test_channels_that_cannot_be_matched_are_refused():
    with pytest.raises(ValueError, match="inputs 1,2,3 of card cannot feed 2 channels"):
        choose_sources(2, (0, 1, 2), "card", 4)
    with pytest.raises(ValueError, match="repeat a channel"):
        choose_outputs(None, (1, 1), "card", 4)
    with pytest.raises(ValueError, match="one output for each channel"):
        choose_outputs(3, (0, 1), "card", 4)


@pytest.mark.parametrize(("given", "latency"), [({}, "low"), ({"latency_ms": 20}, 0.02)])
def test_portaudio_is_asked_for_low_latency_and_the_devices_own_rate(monkeypatch, given, latency):
    class Refusal(Exception):
        pass

    asked = {}

    def refuse(**settings):
        asked.update(settings)
        raise Refusal("Error opening: Device unavailable", -9985)

    stand_in = SimpleNamespace(_StreamBase=refuse, PortAudioError=Refusal)
    monkeypatch.setattr(driver, "sounddevice", lambda: stand_in)
    monkeypatch.setattr(options, "list_devices", lambda: DEVICES)
    with pytest.raises(fd.DeviceError, match="cannot open Studio 4x4: Device unavailable"):
        fd.Live(fd.Chain(), device=2, input_channels=3, **given).start()
    assert (asked["latency"], asked["samplerate"], asked["blocksize"]) == (latency, 96000, 0)
    assert asked["channels"] == (3, 2)


def test_an_absurd_latency_is_unknown():
    assert total_latency_ms((0.002, 0.004)) == pytest.approx(6)
    assert total_latency_ms(0.01) == 10
    assert [total_latency_ms(x) for x in [(0.002, 89478.48), (0.0, 0.0), -1.0]] == [None] * 3


@pytest.mark.parametrize(
    ("details", "words"),
    [
        (("Error opening: Invalid number of channels", -9998), "this many channels"),
        (("Error opening: Illegal combination", -9993), "different sound systems"),
        (("Error opening: Device unavailable", -9985), "Device unavailable; close other programs"),
        (("Unanticipated host error", -9999, (0, -16, "Busy")), "Busy; close other programs"),
    ],
)
def test_portaudios_errors_get_a_remedy(details, words):
    assert words in _explain(details, Connection(DEVICES[0], DEVICES[1], 48000))
