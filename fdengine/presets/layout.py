"""A preset as the tables of a TOML file, and back. Every format so far must stay readable."""

from pathlib import Path
from typing import Any

from fdengine.presets import format_1
from fdengine.presets.catalogue import PARALLEL, find_declaration, find_effect
from fdengine.presets.levels import levels_from_table
from fdengine.presets.midi_map import fits_format_1, midi_from_table, midi_table
from fdengine.presets.preset import MAX_DEPTH, TOO_DEEP, Preset, check_size, flattened
from fdengine.presets.tables import Table, check_keys, list_of_tables, text_value, within
from fdengine.processor import Chain, Declaration, Parallel, Processor
from fdengine.processor.declarations import Gliding
from fdengine.processor.sources import spelling

FORMAT = 2


def to_tables(preset: Preset) -> Table:
    """Every value is written, so that a later change of a default cannot alter the sound."""
    chain = [_effect_table(effect, 0) for effect in flattened(preset.chain)]
    old_chain = (
        format_1.chain_tables(chain) if fits_format_1(preset.midi) and not preset.levels else None
    )
    if old_chain is None:
        check_size(preset.chain)
    tables: Table = {"format": FORMAT if old_chain is None else 1}
    if preset.description:
        tables["description"] = preset.description
    tables["chain"] = chain if old_chain is None else old_chain
    if preset.levels:
        tables["live"] = preset.levels
    return tables | ({"midi": midi} if (midi := midi_table(preset.midi)) else {})


def _effect_table(effect: Processor, depth: int) -> Table:
    is_parallel = type(effect) is Parallel
    if not is_parallel:
        _require_word(type(effect))
    table: Table = {"effect": effect.word}
    values = effect._values  # at one moment, whatever other threads set
    for declared in effect.declarations():
        value = declared.stored(values[declared.name])
        if value is not None:  # TOML has no word for it
            table[declared.name] = value
    if effect._is_bypassed:
        table["bypass"] = True
    if isinstance(effect, Parallel):
        if depth == MAX_DEPTH:
            raise ValueError(TOO_DEEP)
        table["branch"] = [
            {"chain": [_effect_table(link, depth + 1) for link in flattened(branch)]}
            for branch in effect
        ]
    return table


def _require_word(effect: type[Processor]) -> None:
    """A preset finds an effect by its word, and makes it from its declared values alone."""
    name = effect.__name__
    if not effect.__init__.__module__.startswith("fdengine."):
        raise ValueError(
            f"a preset cannot hold a {name}, which has an __init__ of its own; "
            "declare its arguments as settings, or pickle it instead"
        )
    if find_effect(effect.word) is not effect:
        raise ValueError(
            f"a preset cannot hold this {name}, since the word {effect.word!r} stands for another "
            f'effect; give the class its own, as in: word = "my_{effect.word}"'
        )


def from_tables(tables: Table, folder: Path) -> Preset:
    """Raises ValueError, which says where the fault is. Relative paths start from `folder`."""
    _check_format(tables.get("format"))
    check_keys(tables, required=(), optional=("format", "description", "chain", "live", "midi"))
    if "chain" not in tables:
        raise ValueError("it has no effects; put each one under a line [[chain]]")
    chain = _chain(tables["chain"], folder, ())
    if tables["format"] > 1:  # the first format had no limit
        check_size(chain)
    description = text_value("description", tables.get("description", ""))
    levels = levels_from_table(tables.get("live", {}))
    with within("[midi]"):
        return Preset(chain, midi_from_table(tables.get("midi", {}), chain), description, levels)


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


def _chain(tables: Any, folder: Path, path: tuple[int, ...]) -> Chain:
    """`path` leads to the chain: a Parallel's place, a branch's number, and so on."""
    if len(path) > 2 * MAX_DEPTH:
        raise ValueError(TOO_DEEP)
    key = "chain" + ".branch.chain" * (len(path) // 2)
    listed = list_of_tables(tables, key)
    return Chain(*(_effect(table, folder, (*path, n), key) for n, table in enumerate(listed, 1)))


def _effect(table: Table, folder: Path, path: tuple[int, ...], key: str) -> Processor:
    place = f"effect {'.'.join(map(str, path))}"
    with within(place):
        if "effect" not in table:
            raise ValueError('no effect is named; add a line such as: effect = "chorus"')
        word = text_value("effect", table["effect"])
        if word.lower() != PARALLEL:
            effect = find_effect(word, in_preset=True)
            return effect(**_values(effect, table, folder, "effect"))
        settings = _values(Parallel, table, folder, "effect", "branch")
        branches = list_of_tables(table.get("branch", []), f"{key}.branch")
        if not branches:
            raise ValueError(f"there is no branch; put each one under a line [[{key}.branch]]")
        for branch in branches:
            check_keys(branch, required=(), optional=("chain",))
    chains = [
        _chain(branch.get("chain", []), folder, (*path, n)) for n, branch in enumerate(branches, 1)
    ]
    with within(place):
        return Parallel(*chains, **settings)


def _values(effect: type[Processor], table: Table, folder: Path, *skipped: str) -> Table:
    values = {}
    for key, value in table.items():
        if key in skipped:
            continue
        declared = find_declaration(effect, key)
        if declared.name in values:
            raise ValueError(f"{declared.name} is given twice; give it once")
        values[declared.name] = _value(declared, value, folder)
    return values


def _value(declared: Declaration[Any, Any], value: Any, folder: Path) -> Any:
    if not isinstance(declared, Gliding):
        is_file = isinstance(value, str) and getattr(declared, "takes_path", False)
        return folder / value if is_file else value
    if isinstance(value, list):
        return [
            item if isinstance(item, list) else _value(declared, item, folder) for item in value
        ]
    if isinstance(value, dict):
        with within(declared.name):
            return spelling.from_table(value)
    return declared.parse(value, folder) if isinstance(value, str) else value
