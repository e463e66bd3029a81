import copy
import gc

import numpy as np
import pytest

from fdengine.native import types
from fdengine.native.cells import repoint
from fdengine.native.compiler import kernel, python_function
from fdengine.native.routine import Routine, run
from fdengine.native.state import State, type_of

pytestmark = pytest.mark.kernels


def _touch_every_field(state):
    state.count += 1
    state.gain *= 2
    state.narrow += np.float32(0.25)
    state.byte += 1
    state.flag = not state.flag
    state.table[1, 0] = state.strided[2] + state.inner.level
    for voice in state.voices:
        voice.level += 1
    return run(state.scale, 3.0)


@kernel
def _scale(state, x):
    return state.level * x


def scaler(level):
    return Routine(_scale, types.float64(types.float64), State(level=level))


@pytest.fixture
def state():
    return State(
        count=(1 << 60) + 1,
        gain=0.75,
        narrow=np.float32(1),
        byte=np.uint8(255),
        flag=True,
        table=np.zeros((2, 3), np.float32),
        strided=np.arange(10.0)[::-3],
        inner=State(level=0.5),
        voices=[State(level=1.0), State(level=2.0)],
        scale=scaler(10.0),
    )


def touch(state):
    return python_function(_touch_every_field, [type_of(state)])(state)


def test_kernels_and_python_see_the_same_fields(state):
    gc.collect()  # the state alone keeps its fields alive
    state.gain = 1.5
    assert touch(state) == 30
    assert (state.count, state.gain, state.narrow) == ((1 << 60) + 2, 3, 1.25)
    assert (state.byte, state.flag) == (0, False)
    assert state.table.tolist() == [[0, 0, 0], [3.5, 0, 0]]
    assert [voice.level for voice in state.voices] == [2, 3]


def test_field_can_be_pointed_at_another_object_of_its_type(state):
    repoint(state, "scale", scaler(-1.0))
    assert touch(state) == -3
    with pytest.raises(TypeError, match="field scale holds"):
        repoint(state, "scale", State(level=1.0))


def test_type_depends_on_names_and_types_but_not_on_values_or_lengths():
    kind = type_of(State(a=1.0, b=np.zeros(2)))
    assert kind == type_of(State(a=2.0, b=np.ones(5)))
    assert kind != type_of(State(a=1, b=np.zeros(2)))
    assert kind != type_of(State(a=1.0, c=np.zeros(2)))
    assert kind != type_of(State(a=1.0, b=np.zeros(2, np.float32)))


def test_parts_reach_every_state_and_routine(state):
    wanted = {state, state.inner, *state.voices, state.scale, state.scale.state}
    assert set(state.parts()) == wanted


def test_misuse_is_refused(state):
    with pytest.raises(AttributeError, match="change arrays in place"):
        state.table = np.zeros((2, 3))
    with pytest.raises(AttributeError, match="no field 'gian'"):
        _ = state.gian
    with pytest.raises(TypeError, match="cannot be copied"):
        copy.deepcopy(state)
    with pytest.raises(ValueError, match="cannot be named 'address'"):
        State(address=1)
    with pytest.raises(TypeError, match="is a str"):
        State(name="text")
    with pytest.raises(TypeError, match="empty list"):
        State(voices=[])
