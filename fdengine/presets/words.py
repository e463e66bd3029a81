"""Effects as a command line writes them: a name, then its key=value pairs.

Branches are `parallel A + B end`, where each of A and B is some effects, or `dry`.
"""

import math
import os
import re
import warnings
from collections import deque
from collections.abc import Sequence
from typing import Any, TypeVar

from fdengine.formats.tables.numbers import is_number, tidy
from fdengine.presets.catalogue import (
    DRY,
    END,
    NEXT_BRANCH,
    PARALLEL,
    find_declaration,
    find_effect,
)
from fdengine.presets.midi_map import joined
from fdengine.presets.preset import MAX_DEPTH, TOO_DEEP, Preset, check_size
from fdengine.processor import Chain, Declaration, Parallel, Processor

Effect = TypeVar("Effect", bound=Processor)
Presets = str | Sequence[str] | None

_EXAMPLE = "parallel dry + pitch semitones=-12 end"


def parse_effects(words: Sequence[str], presets: Presets = None) -> Chain:
    """The effects of each preset that is named, followed by those in the words."""
    return parse_preset(words, presets).chain


def parse_preset(words: Sequence[str], presets: Presets = None) -> Preset:
    """As `parse_effects`, but with the presets' MIDI mapping and description."""
    rest = deque(words)
    typed = _chain(rest, 0)
    if rest:
        raise ValueError(f"{rest[0]!r} comes outside any parallel; write, say: {_EXAMPLE}")
    if any(isinstance(effect, Parallel) for effect in typed):
        check_size(typed)
    whole = Preset(Chain())
    for name in [presets] if isinstance(presets, str) else presets or ():
        from fdengine.presets.storage import read_preset

        whole = _followed_by(whole, read_preset(name))
    return _followed_by(whole, Preset(typed))


def _followed_by(first: Preset, second: Preset) -> Preset:
    return Preset(
        Chain(*first.chain, *second.chain),
        joined(first.midi, second.midi, len(first.chain)),
        "; ".join(filter(None, (first.description, second.description))),
        second.levels | first.levels,
    )


def _chain(words: deque[str], depth: int) -> Chain:
    """Take effects off the front of the words, up to the end of this branch."""
    effects: list[Processor] = []
    while words and words[0].lower() not in (NEXT_BRANCH, END):
        word = words.popleft()
        if "=" in word:
            raise ValueError(
                f"{word!r} follows no effect; name the effect first, as in: chorus rate_hz=0.8"
            )
        if word.lower() == PARALLEL:
            effects.append(_parallel(words, depth + 1))
        elif word.lower() != DRY or not depth:
            effect = _effect_named(word, type(effects[-1]) if effects else None)
            effects.append(parse_effect(effect, _pairs(words)))
    return Chain(*effects)


def _parallel(words: deque[str], depth: int) -> Parallel:
    if depth > MAX_DEPTH:
        raise ValueError(TOO_DEEP)
    settings, branches = _values(Parallel, _pairs(words)), []
    while True:
        if not words or words[0].lower() in (NEXT_BRANCH, END):
            raise ValueError(f"a branch is empty; give it an effect, or dry, as in: {_EXAMPLE}")
        branches.append(_chain(words, depth))
        if not words or words.popleft() != NEXT_BRANCH:  # the last `end` may be left out
            return Parallel(*branches, **settings)


def _pairs(words: deque[str]) -> list[str]:
    pairs = []
    while words and "=" in words[0]:
        pairs.append(words.popleft())
    return pairs


def parse_effect(effect: type[Effect], pairs: Sequence[str], **defaults: Any) -> Effect:
    """One effect from its key=value words, which override `defaults`."""
    values = _values(effect, pairs)
    try:
        return effect(**defaults | values)
    except (ValueError, TypeError) as error:
        raise ValueError(f"{effect.word}: {error}") from None


def _values(effect: type[Processor], pairs: Sequence[str]) -> dict[str, Any]:
    values: dict[str, Any] = {}
    for pair in pairs:
        key, _, text = pair.partition("=")
        if not key or not text:
            raise ValueError(f"{pair!r} is incomplete; write key=value, with no spaces")
        declared = find_declaration(effect, key.replace("-", "_"))
        if declared.name in values:
            raise ValueError(f"{effect.word} is given {declared.name} twice; give it once")
        try:
            values[declared.name] = _value(declared, text)
        except (ValueError, TypeError) as error:
            raise ValueError(f"{effect.word}: {error}") from None
    return values


def _value(declared: Declaration[Any, Any], text: str) -> Any:
    is_file = getattr(declared, "takes_path", False)
    # Only some shells expand a ~ that follows an equals sign.
    value = declared.parse(os.path.expanduser(text) if is_file else text)  # noqa: PTH111
    is_list = isinstance(value, list) or (isinstance(value, str) and not is_file)
    if is_list and _could_be_one_number(declared, text):
        *first, last = text.split(",")
        warnings.warn(
            f"{declared.name}={text} is read as a list: {', '.join(first)} and {last}; for one "
            "number use a point for decimals, and no comma (or, if you meant the list, write "
            f"{first[0]}.0 to say so)",
            stacklevel=2,
        )
    return value


def _could_be_one_number(declared: Declaration[Any, Any], text: str) -> bool:
    """Whether a comma could be a decimal mark, or group thousands, in a value that is in range."""
    digits = re.sub(r"[^\d.,]+$", "", tidy(text))  # without a unit
    if "," not in digits or not is_number(digits) or getattr(declared, "is_whole", False):
        return False
    # The decimal reading is the smaller of the two. With several marks there is none.
    readings = [digits.replace(",", ".")] if re.fullmatch(r"[+-]?\d*,\d*", digits) else []
    low, high = getattr(declared, "low", -math.inf), getattr(declared, "high", math.inf)
    has_unit = digits != tidy(text)
    return has_unit or not readings or low <= float(readings[0]) <= high


def _effect_named(word: str, previous: type[Processor] | None) -> type[Processor]:
    """An effect, or an error that sees what else the word was meant to be."""
    try:
        return find_effect(word)
    except ValueError:
        declared = {d.name: d for d in previous.declarations()} if previous else {}
        if word.lower() in declared:
            raise ValueError(
                f"{word} needs a value; write {word}=VALUE, with no spaces "
                f"({declared[word.lower()].allowed})"
            ) from None
        if previous and declared and word.lstrip("+-.")[:1].isdigit():
            raise ValueError(
                f"{word!r} has no key; write key=value, with no spaces, "
                f"where {previous.word} takes {', '.join(declared)}"
            ) from None
        from fdengine.presets.storage import is_preset

        if is_preset(word):
            raise ValueError(f"{word} is a preset; use it with --preset {word}") from None
        raise
