"""What people type after an option: numbers with units, and an effect's key as if it were one."""

import difflib
import typing
from collections.abc import Sequence
from typing import Any

_UNITS = {"sample_rate": "hz", "rate": "hz", "seconds": "s", "semitones": "semitones"}


def without_units(command: Any, words: Sequence[str]) -> list[str]:
    """The words, with a plain number for each value such as that of --sample-rate 44.1k."""
    types = typing.get_type_hints(command.callback)
    names = {
        flag: option.name
        for option in command.params
        for flag in option.opts
        if flag.startswith("--") and types.get(option.name) in (float, float | None)
    }
    plain = list(words)
    for place, word in enumerate(words[: words.index("--")] if "--" in words else words):
        flag, equals, value = word.partition("=")
        if flag in names and equals:
            plain[place] = f"{flag}={_number(value, flag, names[flag])}"
        elif flag in names and place + 1 < len(words):
            plain[place + 1] = _number(words[place + 1], flag, names[flag])
    return plain


def _number(text: str, flag: str, name: str) -> str:
    from fdengine import checks
    from fdengine.formats.typed import typed_number

    try:
        return repr(typed_number(text, _UNITS.get(name) or checks.unit_of(name, "")))
    except ValueError as error:
        raise ValueError(f"{flag} {error}") from None


def refuse_keys_as_options(command: Any, words: Sequence[str]) -> None:
    """Raise ValueError for `--semitones 7`, and show how an effect's key is written."""
    options = {"--help", *(flag for option in command.params for flag in option.opts)}
    if "--preset" not in options:  # it takes no effects
        return
    for place, word in enumerate(words):
        flag, _, value = word.partition("=")
        if word == "--":
            return
        if flag.startswith("--") and flag not in options:
            if difflib.get_close_matches(flag, options, cutoff=0.8):
                return  # a misspelt option, which Typer explains without loading any effect
            value = value or next(iter(words[place + 1 :]), "VALUE")
            _explain(flag, value, words[:place])


def _explain(flag: str, value: str, before: Sequence[str]) -> None:
    from fdengine.presets.catalogue import all_effects

    key = flag[2:].replace("-", "_").lower()
    spellings = {
        word: f"{word} {declared.name}={value}"
        for word, effect in all_effects().items()
        for declared in reversed(effect.declarations())  # so that the first that fits wins
        if key in (declared.name, declared.name.rpartition("_")[0])
    }
    if spellings:
        named = [spellings[word] for word in map(str.lower, before) if word in spellings]
        raise ValueError(
            f"{flag} is not an option; an effect takes KEY=VALUE after its name, as in: "
            f"{named[-1] if named else ', or '.join(list(spellings.values())[:2])}"
        )
