"""Named fields in memory that Python and kernels share."""

import functools
import inspect
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from llvmlite import ir
from numba import typeof, types
from numba.core import imputils, typing
from numba.extending import NativeValue, infer_getattr, intrinsic, models, register_model, unbox

from fdengine.native.cache import digest

WORD = ir.IntType(64)
WORD_BYTES = 8
NUMBER = int | float | np.integer | np.float32 | np.bool_
Fields = Any  # annotates a State as a kernel sees it
PACKAGE = f"{Path(__file__).parents[1]}{os.sep}"


class Pinned:
    """Memory that stays where it is while this object lives. Kernels get only its address."""

    address: int
    _numba_type_: Any

    def parts(self) -> Iterator["Pinned"]:
        """This object, and all the pinned objects that it holds."""
        yield self


class State(Pinned):
    """Numbers, arrays, other states, routines, and lists of states or routines, each by name.

    A kernel reads `state.name`, and may assign to numbers. So may Python, from any thread,
    since one aligned word cannot tear. A field keeps the type of its first value.
    """

    _fields: dict[str, Any]
    _numbers: dict[str, Any]

    def __init__(self, **fields: Any) -> None:
        if taken := [name for name in fields if name in ("address", "parts") or name[0] == "_"]:
            raise ValueError(f"a field cannot be named {taken[0]!r}; choose another name")
        words: list[int] = []
        layout, tables = [], []
        for name, value in fields.items():
            offset = WORD_BYTES * len(words)
            if isinstance(value, list | tuple):
                kind = types.Array(_common_type(name, value), 1, "C")
                tables.append(np.array([item.address for item in value], np.int64))
                words += _array_words(tables[-1])
            elif isinstance(value, Pinned):
                kind = value._numba_type_
                words.append(value.address)
            else:
                kind = _field_type(name, value)
                words += _array_words(value) if isinstance(value, np.ndarray) else [0]
            layout.append((name, kind, offset))
        memory = np.array(words or [0], np.int64)
        numbers = {
            name: np.frombuffer(memory, kind.name, 1, offset)
            for name, kind, offset in layout
            if isinstance(fields[name], NUMBER)
        }
        for name, number in numbers.items():
            number[0] = fields[name]
        vars(self).update(
            address=memory.ctypes.data,
            _numba_type_=_layout(tuple(layout)),
            _fields={k: tuple(v) if isinstance(v, list) else v for k, v in fields.items()},
            _numbers=numbers,
            _keep=(memory, tables),
        )

    def __getattr__(self, name: str) -> Any:
        if name in vars(self).get("_numbers", ()):
            return self._numbers[name].item()
        if name in vars(self).get("_fields", ()):
            return self._fields[name]
        raise AttributeError(f"this state has no field {name!r}")

    def __setattr__(self, name: str, value: Any) -> None:
        if name not in self._numbers:
            raise AttributeError(f"{name!r} is not a number field; change arrays in place")
        self._numbers[name][0] = value

    def __reduce__(self) -> Any:
        raise TypeError("a running state cannot be copied or pickled; make a new one")

    def parts(self) -> Iterator[Pinned]:
        yield self
        for value in self._fields.values():
            for item in value if isinstance(value, tuple) else (value,):
                if isinstance(item, Pinned):
                    yield from item.parts()


_TYPES: dict[object, Any] = {}  # Numba's typeof is most of the cost of making a state


def check_fields(fields: dict[str, Any]) -> None:
    """Raise now what `State(**fields)` would raise later, while the user's line is on the stack."""
    for name, value in fields.items():
        if isinstance(value, list | tuple):
            _common_type(name, value)
        elif not isinstance(value, Pinned):
            _field_type(name, value)


def _bad_field(name: str, problem: str) -> TypeError:
    frame = inspect.currentframe()
    while frame and frame.f_code.co_filename.startswith(PACKAGE):
        frame = frame.f_back
    place = f' in "{frame.f_code.co_filename}", line {frame.f_lineno},' if frame else ""
    return TypeError(f"field {name}{place} {problem}")


def _field_type(name: str, value: Any) -> Any:
    key: object = type(value)
    if isinstance(value, np.ndarray):
        key = key, value.dtype, value.ndim, value.flags.num
    elif not isinstance(value, NUMBER):
        raise _bad_field(name, f"is a {type(value).__name__}; give a number, an array or a state")
    if key not in _TYPES:
        _TYPES[key] = types.int64 if type(value) is int else typeof(value)
    return _TYPES[key]


def _common_type(name: str, items: Any) -> Any:
    if not items:
        raise _bad_field(name, "is an empty list; give at least one line or state")
    for number, item in enumerate(items):
        if not isinstance(item, Pinned):
            raise _bad_field(
                name,
                f"is a list of {type(item).__name__}, but only lines and states can be listed; "
                f"give numbers as an array: {name}=np.array(...)",
            )
        if type_of(item) != type_of(items[0]):
            raise _bad_field(
                name,
                f"lists items of different types (0 and {number}); lines in one list must have "
                "the same interpolator, and states the same fields, so use one field for each kind",
            )
    return type_of(items[0])


def _array_words(array: np.ndarray) -> list[int]:
    """Numba's own array structure, with no owner to count references on."""
    return [0, 0, array.size, array.itemsize, array.ctypes.data, *array.shape, *array.strides]


class Address(types.Type):
    """The Numba type of a pinned object."""


class Layout(Address):
    """The Numba type of a State: a type and an offset for each name."""

    def __init__(self, fields: tuple[tuple[str, Any, int], ...]) -> None:
        self.fields = {name: (kind, offset) for name, kind, offset in fields}
        super().__init__(f"State({', '.join(self.fields)})#{digest(fields)[:12]}")

    @property
    def mangling_args(self) -> tuple[str, tuple[()]]:
        return f"State{self.name[-12:]}", ()

    def locate(self, context: Any, builder: Any, state: Any, name: str) -> tuple[Any, Any]:
        kind, offset = self.fields[name]
        pointer_type = context.get_data_type(kind).as_pointer()
        return kind, builder.inttoptr(builder.add(state, WORD(offset)), pointer_type)


_layout = functools.cache(Layout)


@register_model(Layout)
class AddressModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Address) -> None:
        super().__init__(manager, kind, WORD)


@infer_getattr
class _FieldTypes(typing.templates.AttributeTemplate):
    key = Layout

    def generic_resolve(self, layout: Layout, name: str) -> Any:
        return layout.fields[name][0] if name in layout.fields else None


@imputils.lower_getattr_generic(Layout)
def _get(context: Any, builder: Any, layout: Layout, state: Any, name: str) -> Any:
    return context.unpack_value(builder, *layout.locate(context, builder, state, name))


@imputils.lower_setattr_generic(Layout)
def _set(context: Any, builder: Any, signature: Any, args: Any, name: str) -> None:
    kind, pointer = signature.args[0].locate(context, builder, args[0], name)
    if not isinstance(kind, types.Number | types.Boolean):
        raise TypeError(f"{name!r} is not a number field; change arrays in place")
    value = context.cast(builder, args[1], signature.args[1], kind)
    context.pack_value(builder, kind, value, pointer)


@imputils.lower_constant(Layout)
def _refuse_constant(context: Any, builder: Any, layout: Layout, state: Any) -> Any:
    raise TypeError(f"compiled code cannot take {state!r} from a global; pass it as an argument")


@unbox(Layout)
def _unbox(layout: Layout, state: Any, unboxer: Any) -> Any:
    """Lets Python pass a State to a compiled function."""
    address = unboxer.pyapi.object_getattr_string(state, "address")
    value = unboxer.pyapi.long_as_longlong(address)
    unboxer.pyapi.decref(address)
    return NativeValue(value)


def type_of(pinned: Pinned) -> Any:
    """The Numba type of a state or routine, for a signature or for `at_address`."""
    return pinned._numba_type_


@intrinsic
def address_of(_: Any, pinned: Any) -> Any:
    """The address of a state or routine."""
    if isinstance(pinned, Address):
        return types.int64(pinned), lambda context, builder, signature, args: args[0]


@intrinsic
def at_address(_: Any, address: Any, kind: Any) -> Any:
    """The state or routine at an address. Unchecked: its owner must be alive, and of that type."""
    return kind.instance_type(types.int64, kind), lambda context, builder, signature, args: args[0]
