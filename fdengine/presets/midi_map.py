"""What MIDI controllers do to a preset's chain and to its host, and the [midi] table for that."""

from dataclasses import dataclass, replace
from typing import Any

from fdengine import checks
from fdengine.live.parameters import HOST_PARAMETERS
from fdengine.presets.catalogue import find_declaration
from fdengine.presets.tables import Table, check_keys, list_of_tables, text_value
from fdengine.processor import Chain, Parameter, ParameterList
from fdengine.processor.declarations import Gliding
from fdengine.processor.tree import find

HIGHEST_CONTROLLER = 127
HOST = ""  # the path of what belongs to no effect
BYPASS, TAP, NEXT, PREVIOUS = HOST_SWITCHES = "bypass", "tap", "next", "previous"
HOST_TARGETS = *HOST_SWITCHES, *HOST_PARAMETERS


@dataclass(frozen=True)
class Control:
    """One job of a MIDI controller, which may have several: a parameter to turn, or a switch."""

    controller: int
    path: str  # of an effect, such as "2" or "2.1.3"; or HOST
    parameter: str  # or BYPASS; for the host, one of HOST_TARGETS
    # The values at the two ends of its travel, in either order. None leaves them to the host.
    range: tuple[float, float] | None = None

    @property
    def target(self) -> tuple[str, str]:
        return self.path, self.parameter

    @property
    def is_switch(self) -> bool:
        return self.parameter in (HOST_SWITCHES if self.path == HOST else (BYPASS,))


@dataclass(frozen=True)
class MidiMap:
    controls: tuple[Control, ...] = ()
    bypass: int | None = None  # the controller of the footswitch that bypasses everything

    @classmethod
    def of(cls, jobs: list[Control]) -> "MidiMap":
        """The reverse of `jobs`."""
        switches = [job.controller for job in jobs if job.target == (HOST, BYPASS)]
        others = tuple(job for job in jobs if job.target != (HOST, BYPASS))
        return cls(others, switches[-1] if switches else None)

    @property
    def jobs(self) -> list[Control]:
        """The controls, with the bypass as one of them."""
        bypass = [] if self.bypass is None else [Control(self.bypass, HOST, BYPASS)]
        return [*self.controls, *bypass]


def check_map(midi: MidiMap, chain: Chain) -> None:
    """Raise ValueError if the mapping does not fit the chain."""
    for control in midi.jobs:
        _controller("controller", control.controller)
    for control in midi.controls:
        whose = f"controller {control.controller}"
        if control.controller == midi.bypass:
            raise ValueError(f"{whose} is the bypass switch too; give one of them another number")
        declared = _declaration(control, chain)
        if control.range and not declared:
            raise ValueError(f"{whose} is a switch for {control.parameter}; remove its range")
        for end in control.range or ():
            assert declared
            checks.number(f"{whose}: {declared.name}", end, declared.low, declared.high)


def _declaration(control: Control, chain: Chain) -> Gliding[Any, Any] | None:
    """What a control turns, or None for a switch."""
    name = control.parameter
    if control.path == HOST:
        if name not in HOST_TARGETS:
            known = ", ".join(HOST_TARGETS)
            raise ValueError(f"'effect' is missing for {name!r}; only {known} need none")
        return HOST_PARAMETERS.get(name)
    _, effect = find(chain, control.path)
    if name == BYPASS:
        return None
    declared = find_declaration(type(effect), name)
    if not isinstance(declared, Parameter | ParameterList):
        raise ValueError(
            f"controller {control.controller} cannot turn {name}, a setting that is given once"
        )
    return declared


def joined(first: MidiMap, second: MidiMap, effects_before: int) -> MidiMap:
    """The mapping of two presets in a row. The first one's footswitch wins."""

    def moved(control: Control) -> Control:
        place, dot, rest = control.path.partition(".")
        return replace(control, path=place and f"{int(place) + effects_before}{dot}{rest}")

    controls = dict.fromkeys([*first.controls, *map(moved, second.controls)])
    bypass = second.bypass if first.bypass is None else first.bypass
    return MidiMap(tuple(each for each in controls if each.controller != bypass), bypass)


def fits_format_1(midi: MidiMap) -> bool:
    return all(each.path.isdecimal() and not each.is_switch for each in midi.controls)


def midi_table(midi: MidiMap) -> Table:
    table: Table = {} if midi.bypass is None else {"bypass": midi.bypass}
    if midi.controls:
        table["control"] = [_control_table(control) for control in midi.controls]
    return table


def _control_table(control: Control) -> Table:
    table: Table = {"controller": control.controller}
    if control.path != HOST:
        table["effect"] = int(control.path) if control.path.isdecimal() else control.path
    table["parameter"] = control.parameter
    return table | ({"range": [float(end) for end in control.range]} if control.range else {})


def midi_from_table(table: Any, chain: Chain) -> MidiMap:
    if not isinstance(table, dict):
        raise ValueError("the mapping must stand under a line [midi], with single brackets")
    check_keys(table, required=(), optional=("bypass", "control"))
    jobs = [
        _control(each, chain) for each in list_of_tables(table.get("control", []), "midi.control")
    ]
    if "bypass" in table:
        jobs.append(Control(_controller("bypass", table["bypass"]), HOST, BYPASS))
    return MidiMap.of(jobs)


def _controller(name: str, value: Any) -> int:
    return checks.whole_number(name, value, 0, HIGHEST_CONTROLLER)


def _control(table: Table, chain: Chain) -> Control:
    check_keys(table, required=("controller", "parameter"), optional=("effect", "range"))
    path, name = HOST, text_value("parameter", table["parameter"])
    if "effect" in table:
        path, effect = find(chain, _effect_name(table["effect"], chain))
        name = BYPASS if name.lower() == BYPASS else find_declaration(type(effect), name).name
    ends = table.get("range")
    if ends is not None:
        if not isinstance(ends, list) or len(ends) != 2:
            raise ValueError(f"range = {ends!r} must be two numbers, as in: range = [0, 0.5]")
        ends = checks.number("range", ends[0]), checks.number("range", ends[1])
    return Control(_controller("controller", table["controller"]), path, name, ends)


def _effect_name(effect: Any, chain: Chain) -> str:
    """A word or a path as it is, and a place in the chain as a path."""
    if not len(chain):
        raise ValueError("a controller has no effect to turn; add one under [[chain]]")
    if isinstance(effect, str):
        return effect
    return str(checks.whole_number("effect", effect, 1, len(chain)))
