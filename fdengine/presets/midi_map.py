"""What MIDI controllers do to a preset's chain, and the [midi] table that holds it."""

from dataclasses import dataclass, replace
from typing import Any

from fdengine import checks
from fdengine.presets.catalogue import find_declaration, find_effect
from fdengine.presets.tables import Table, check_keys, list_of_tables, text_value
from fdengine.processor import Chain, Parameter, ParameterList

HIGHEST_CONTROLLER = 127


@dataclass(frozen=True)
class Control:
    """A MIDI controller that turns one parameter. Several may share a controller."""

    controller: int
    effect: int  # an index into the preset's chain, from 0
    parameter: str
    # The values at the two ends of its travel, in either order. None leaves them to the host.
    range: tuple[float, float] | None = None


@dataclass(frozen=True)
class MidiMap:
    controls: tuple[Control, ...] = ()
    bypass: int | None = None  # the controller of a footswitch


def check_map(midi: MidiMap, chain: Chain) -> None:
    """Raise ValueError if the mapping does not fit the chain."""
    if midi.bypass is not None:
        checks.whole_number("bypass", midi.bypass, 0, HIGHEST_CONTROLLER)
    for control in midi.controls:
        _check_control(control, midi, chain)


def _check_control(control: Control, midi: MidiMap, chain: Chain) -> None:
    checks.whole_number("controller", control.controller, 0, HIGHEST_CONTROLLER)
    whose = f"controller {control.controller}"
    if control.controller == midi.bypass:
        raise ValueError(f"{whose} is the bypass switch too; give one of them another number")
    if not 0 <= control.effect < len(chain):
        raise ValueError(
            f"{whose} turns effect {control.effect + 1}, but the chain has {len(chain)}"
        )
    declared = find_declaration(type(chain[control.effect]), control.parameter)
    if not isinstance(declared, Parameter | ParameterList):
        raise ValueError(f"{whose} cannot turn {declared.name}, a setting that is given once")
    for end in control.range or ():
        checks.number(f"{whose}: {declared.name}", end, declared.low, declared.high)


def joined(first: MidiMap, second: MidiMap, effects_before: int) -> MidiMap:
    """The mapping of two presets in a row. The first one's footswitch wins."""
    later = [replace(each, effect=each.effect + effects_before) for each in second.controls]
    bypass = second.bypass if first.bypass is None else first.bypass
    return MidiMap(tuple(c for c in (*first.controls, *later) if c.controller != bypass), bypass)


def fits_format_1(midi: MidiMap) -> bool:
    return True


def midi_table(midi: MidiMap) -> Table:
    table: Table = {} if midi.bypass is None else {"bypass": midi.bypass}
    if midi.controls:
        table["control"] = [_control_table(control) for control in midi.controls]
    return table


def _control_table(control: Control) -> Table:
    table: Table = {
        "controller": control.controller,
        "effect": control.effect + 1,
        "parameter": control.parameter,
    }
    return table | ({"range": [float(end) for end in control.range]} if control.range else {})


def midi_from_table(table: Any, chain: Chain) -> MidiMap:
    if not isinstance(table, dict):
        raise ValueError("the mapping must stand under a line [midi], with single brackets")
    check_keys(table, required=(), optional=("bypass", "control"))
    controls = list_of_tables(table.get("control", []), "midi.control")
    return MidiMap(
        tuple(_control(control, chain) for control in controls),
        _controller("bypass", table["bypass"]) if "bypass" in table else None,
    )


def _controller(name: str, value: Any) -> int:
    return checks.whole_number(name, value, 0, HIGHEST_CONTROLLER)


def _control(table: Table, chain: Chain) -> Control:
    check_keys(table, required=("controller", "effect", "parameter"), optional=("range",))
    index = _index_in(chain, table["effect"])
    declared = find_declaration(type(chain[index]), text_value("parameter", table["parameter"]))
    ends = table.get("range")
    if ends is not None:
        if not isinstance(ends, list) or len(ends) != 2:
            raise ValueError(f"range = {ends!r} must be two numbers, as in: range = [0, 0.5]")
        ends = checks.number("range", ends[0]), checks.number("range", ends[1])
    return Control(_controller("controller", table["controller"]), index, declared.name, ends)


def _index_in(chain: Chain, effect: Any) -> int:
    """The index of an effect given by its place, from 1, or by its name if that is enough."""
    if not len(chain):
        raise ValueError("a controller has no effect to turn; add one under [[chain]]")
    if not isinstance(effect, str):
        return checks.whole_number("effect", effect, 1, len(chain)) - 1
    named = find_effect(effect)
    indexes = [index for index, link in enumerate(chain) if type(link) is named]
    if len(indexes) != 1:
        raise ValueError(
            f"the chain has {named.word} {len(indexes)} times; "
            f"give the effect's place instead, from 1 to {len(chain)}"
        )
    return indexes[0]
