"""A preset as the tables of a TOML file, and back. Every format so far must stay readable."""

import contextlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from fdengine import checks
from fdengine.presets.catalogue import find_declaration, find_effect
from fdengine.presets.preset import HIGHEST_CONTROLLER, Control, MidiMap, Preset
from fdengine.processor import Chain, Processor

FORMAT = 1

Table = dict[str, Any]


def to_tables(preset: Preset) -> Table:
    """Every value is written, so that a later change of a default cannot alter the sound."""
    tables: Table = {"format": FORMAT}
    if preset.description:
        tables["description"] = preset.description
    tables["chain"] = [_effect_table(effect) for effect in preset.chain]
    midi: Table = {} if preset.midi.bypass is None else {"bypass": preset.midi.bypass}
    if preset.midi.controls:
        midi["control"] = [_control_table(control) for control in preset.midi.controls]
    return tables | ({"midi": midi} if midi else {})


def _effect_table(effect: Processor) -> Table:
    if not _has_a_name(type(effect)):
        raise ValueError(
            f"a preset holds only fdengine's own effects, not a {type(effect).__name__}; "
            "pickle it instead"
        )
    table: Table = {"effect": effect.word}
    values = effect.__getstate__()["_values"]  # at one moment, whatever other threads set
    for declared in effect.declarations():
        value = declared.stored(values[declared.name])
        if value is not None:  # TOML has no word for it
            table[declared.name] = value
    return table


def _has_a_name(effect: type[Processor]) -> bool:
    try:
        return find_effect(effect.word) is effect
    except ValueError:
        return False


def _control_table(control: Control) -> Table:
    table: Table = {
        "controller": control.controller,
        "effect": control.effect + 1,
        "parameter": control.parameter,
    }
    return table | ({"range": [float(end) for end in control.range]} if control.range else {})


def from_tables(tables: Table, folder: Path) -> Preset:
    """Raises ValueError, which says where the fault is. Relative paths start from `folder`."""
    _check_format(tables.get("format"))
    _check_keys(tables, required=(), optional=("format", "description", "chain", "midi"))
    if "chain" not in tables:
        raise ValueError("it has no effects; put each one under a line [[chain]]")
    effects = []
    for place, table in enumerate(_list_of_tables(tables["chain"], "chain"), 1):
        with _within(f"effect {place}"):
            effects.append(_effect(table, folder))
    chain = Chain(*effects)
    description = _text("description", tables.get("description", ""))
    with _within("[midi]"):
        return Preset(chain, _midi(tables.get("midi", {}), chain), description)


@contextlib.contextmanager
def _within(place: str) -> Iterator[None]:
    try:
        yield
    except (ValueError, TypeError) as error:
        raise ValueError(f"in {place}, {error}") from None


def _check_format(version: Any) -> None:
    if version is None:
        raise ValueError(f"it names no format; a preset begins with the line: format = {FORMAT}")
    if isinstance(version, bool) or not isinstance(version, int) or version < 1:
        raise ValueError(f"format = {version!r} is not a format's number; write: format = {FORMAT}")
    if version > FORMAT:
        raise ValueError(
            f"it has format {version}, and this fdengine reads up to format {FORMAT}; "
            "install a newer fdengine"
        )


def _check_keys(table: Table, *, required: tuple[str, ...], optional: tuple[str, ...]) -> None:
    for key in table:
        if key not in required + optional:
            raise ValueError(f"{key!r} is not known; {checks.suggestion(key, required + optional)}")
    for key in required:
        if key not in table:
            raise ValueError(f"{key!r} is missing; add it")


def _list_of_tables(value: Any, name: str) -> list[Table]:
    if not isinstance(value, list) or not all(isinstance(item, dict) for item in value):
        raise ValueError(f"each entry must stand under a line [[{name}]], with double brackets")
    return value


def _text(name: str, value: Any) -> str:
    if not isinstance(value, str):
        raise ValueError(f"{name} must be text in quotes, not {value!r}")
    return value


def _effect(table: Table, folder: Path) -> Processor:
    if "effect" not in table:
        raise ValueError('no effect is named; add a line such as: effect = "chorus"')
    effect = find_effect(_text("effect", table["effect"]))
    values = {}
    for key, value in table.items():
        if key == "effect":
            continue
        declared = find_declaration(effect, key)
        if declared.name in values:
            raise ValueError(f"{declared.name} is given twice; give it once")
        is_file = isinstance(value, str) and getattr(declared, "takes_path", False)
        values[declared.name] = folder / value if is_file else value
    return effect(**values)


def _midi(table: Any, chain: Chain) -> MidiMap:
    if not isinstance(table, dict):
        raise ValueError("the mapping must stand under a line [midi], with single brackets")
    _check_keys(table, required=(), optional=("bypass", "control"))
    controls = _list_of_tables(table.get("control", []), "midi.control")
    return MidiMap(
        tuple(_control(control, chain) for control in controls),
        _controller("bypass", table["bypass"]) if "bypass" in table else None,
    )


def _controller(name: str, value: Any) -> int:
    return checks.whole_number(name, value, 0, HIGHEST_CONTROLLER)


def _control(table: Table, chain: Chain) -> Control:
    _check_keys(table, required=("controller", "effect", "parameter"), optional=("range",))
    index = _index_in(chain, table["effect"])
    declared = find_declaration(type(chain[index]), _text("parameter", table["parameter"]))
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
