"""The effects' declarations in words, for the terminal."""

import inspect
import textwrap
from typing import Any

from fdengine.presets.storage import read_preset, shipped_presets
from fdengine.processor import Declaration, Processor

WIDTH = 100
_LONGEST_COLUMN = 31  # a longer list of allowed values follows the help instead
_SETTING_MARK = "*"
LEGEND = (
    f"{_SETTING_MARK} marks a setting, which is given once. All others may change while running."
)


def _paragraphs(effect: type[Processor]) -> list[str]:
    """Its docstring, without the examples, which are Python."""
    paragraphs = (inspect.getdoc(effect) or "").split("\n\n")
    return [" ".join(text.split()) for text in paragraphs if not text.startswith(">>>")]


def typed(value: Any) -> str:
    """A default as a command line writes it."""
    if isinstance(value, list | tuple):
        return ",".join(map(typed, value))
    if isinstance(value, bool):
        return str(value).lower()
    return f"{value:.12g}" if isinstance(value, int | float) else str(value)


def _key(declared: Declaration[Any, Any]) -> str:
    key = (
        declared.name if declared.default is None else f"{declared.name}={typed(declared.default)}"
    )
    return key if declared.glides else f"{key} {_SETTING_MARK}"


def _range(declared: Declaration[Any, Any]) -> str:
    return f"{declared.allowed} {declared.unit}".rstrip()


def describe(effect: type[Processor], *, in_full: bool) -> str:
    """Its name and what it does, then a line for each key with its default, range and help."""
    first, *rest = _paragraphs(effect)
    lines = textwrap.wrap(f"{effect.word}: {first}", WIDTH, subsequent_indent="  ")
    if in_full:
        for text in rest:
            lines += ["", *textwrap.wrap(text, WIDTH, initial_indent="  ", subsequent_indent="  ")]
        lines.append("")
    rows = [(_key(d), _range(d), d.help) for d in effect.declarations()]
    key_width = max((len(key) for key, _, _ in rows), default=0)
    range_width = max((len(r) for _, r, _ in rows if len(r) <= _LONGEST_COLUMN), default=0)
    for key, allowed, text in rows:
        if len(allowed) > _LONGEST_COLUMN:
            allowed, text = "", f"{text}: {allowed}"
        start = f"  {key:{key_width}}  {allowed:{range_width}}  "
        lines += textwrap.wrap(
            text, WIDTH, initial_indent=start, subsequent_indent=" " * len(start)
        )
    return "\n".join(lines)


def describe_presets() -> str:
    """A line for each preset that ships with fdengine."""
    presets = {name: read_preset(path) for name, path in shipped_presets().items()}
    width = max(map(len, presets))
    lines = [f"  {name:{width}}  {preset.description}" for name, preset in presets.items()]
    return "\n".join(["Presets, for --preset NAME:", *lines])
