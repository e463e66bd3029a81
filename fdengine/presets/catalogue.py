"""The effects that have a name: each processor that `fdengine` exports from these packages."""

import importlib
import pkgutil
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import fdengine
from fdengine import checks
from fdengine.processor import Declaration, Processor

_PACKAGES = "effects", "waveguide"


def all_effects() -> dict[str, type[Processor]]:
    """Every effect by its word, in alphabetical order. This imports them all."""
    return dict(sorted((effect.word, effect) for effect in _effects()))


def find_effect(word: str) -> type[Processor]:
    """The effect that a word names, in any case. As a rule, only its own file is imported."""
    wanted = word.lower()
    for effect in _effects(first=wanted):
        if wanted in (effect.word, effect.__name__.lower()):
            return effect
    raise ValueError(f"there is no effect {word!r}; {checks.suggestion(word, all_effects())}")


def find_declaration(effect: type[Processor], key: str) -> Declaration[Any, Any]:
    """The parameter or setting that a key names, in any case."""
    declared = {declaration.name: declaration for declaration in effect.declarations()}
    if key.lower() in declared:
        return declared[key.lower()]
    # People leave out the unit, and `rate` is too unlike `rate_hz` for a spelling check.
    with_unit = [name for name in declared if name.startswith(f"{key.lower()}_")]
    hint = checks.suggestion(with_unit[0] if with_unit else key, declared)
    raise ValueError(f"{effect.word} has no parameter {key!r}; {hint}")


def _effects(first: str = "") -> Iterator[type[Processor]]:
    """Import one file at a time, beginning with those whose names start with `first`."""
    root = Path(fdengine.__file__).parent
    files = [
        (not found.name.startswith(first), package, found.name)
        for package in _PACKAGES
        for found in pkgutil.iter_modules([str(root / package)])
    ]
    for _, package, file in sorted(files):
        module = importlib.import_module(f"fdengine.{package}.{file}")
        for name in dir(fdengine):
            found = vars(module).get(name)
            is_effect = isinstance(found, type) and issubclass(found, Processor)
            if is_effect and found is not None and found.__module__.startswith(module.__name__):
                yield found
