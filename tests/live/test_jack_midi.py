"""MIDI from JACK. The functions whose names start with `_` run in a player."""

import ctypes
import os
import time
from ctypes import CFUNCTYPE, POINTER, c_int, c_size_t, c_uint32, c_void_p

from fdengine.live import jack_midi
from fdengine.live.fifo import Fifo
from fdengine.native import types
from fdengine.native.compiler import c_function, link
from fdengine.native.state import type_of
from tests.live.jack_server import until
from tests.live.loopback import ON_JACK
from tests.live.player import Player

pytestmark = ON_JACK

NOTE, PROGRAM, STOP = [0x93, 61, 0], [0xC0, 127], [0xFC]
SYSTEM_EXCLUSIVE, ACTIVE_SENSING = [0xF0, 0x7E, 0x7F, 0x09, 0x01, 0xF7], [0xFE]


def _listen():
    client, messages = jack_midi.JackMidiIn("listener", 1000), []
    client.open_port(client.get_ports().index("probe:keys"), "in")
    while STOP not in messages:
        time.sleep(0.05)  # so that many wait at once
        messages += [data for data, _ in iter(client.get_message, None)]
    client.delete()
    return messages


def test_short_messages_arrive_whole_and_in_order(probe, player):
    sweep = [[0xB0, 7, value] for value in range(128)]
    player.begin(_listen)
    until(lambda: probe.keys.number_of_connections, "the listener")
    time.sleep(0.1)  # a connection counts from the next cycle
    probe.midi += [NOTE, SYSTEM_EXCLUSIVE, PROGRAM, ACTIVE_SENSING, *sweep, STOP]
    assert player.result() == [NOTE, PROGRAM, *sweep, STOP]


def _read_a_buffer_that_is_cleared_after_one_event():
    note = (ctypes.c_uint8 * 3)(*NOTE)

    def get_event(event, buffer, n):
        event[1], event[2] = 3, 0 if n else ctypes.addressof(note)
        return -1 if n else 0

    late_jack = {
        "jack_port_get_buffer": CFUNCTYPE(c_void_p, c_void_p, c_uint32)(lambda port, frames: 1),
        "jack_midi_get_event_count": CFUNCTYPE(c_uint32, c_void_p)(lambda buffer: 5),
        "jack_midi_event_get": CFUNCTYPE(c_int, POINTER(c_size_t), c_void_p, c_uint32)(get_event),
    }
    link(late_jack, jack_midi._get_buffer, jack_midi._count_events, jack_midi._get_event)
    fifo = Fifo(10, 5)
    state = jack_midi._make_state(1, fifo)
    callback = c_function(jack_midi._process, types.intc(types.uint32, type_of(state)))
    CFUNCTYPE(c_int, c_uint32, c_void_p)(callback.address)(64, state.address)
    return fifo.take(10)[:, jack_midi.FIRST_BYTE :].tolist()


def test_events_that_an_xrun_has_taken_away_are_not_read():
    with Player(os.environ) as child:  # its JACK is a mock for good
        assert child(_read_a_buffer_that_is_cleared_after_one_event) == [NOTE]
