"""Effects as a command line writes them: a name, then its key=value pairs."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from fdengine.presets.catalogue import find_declaration, find_effect
from fdengine.presets.preset import Preset
from fdengine.processor import Chain, Processor


def parse_effects(words: Sequence[str], preset: str | None = None) -> Chain:
    """The effects of a preset, if one is named, followed by those in the words."""
    return parse_preset(words, preset).chain


def parse_preset(words: Sequence[str], preset: str | None = None) -> Preset:
    """As `parse_effects`, but with the preset's MIDI mapping and description."""
    effects = [_make(effect, values) for effect, values in _groups(words)]
    if preset is None:
        return Preset(Chain(*effects))
    from fdengine.presets.storage import read_preset

    start = read_preset(preset)
    return replace(start, chain=Chain(*start.chain, *effects))


def _groups(words: Sequence[str]) -> list[tuple[type[Processor], dict[str, str]]]:
    """Each effect, with the text of the values that follow it."""
    groups: list[tuple[type[Processor], dict[str, str]]] = []
    for word in words:
        key, equals, text = word.partition("=")
        if not equals:
            groups.append((_effect_named(word, groups[-1][0] if groups else None), {}))
            continue
        if not groups:
            raise ValueError(
                f"{word!r} follows no effect; name the effect first, as in: chorus rate_hz=0.8"
            )
        if not key or not text:
            raise ValueError(f"{word!r} is incomplete; write key=value, with no spaces")
        effect, values = groups[-1]
        name = find_declaration(effect, key.replace("-", "_")).name
        if name in values:
            raise ValueError(f"{effect.word} is given {name} twice; give it once")
        values[name] = text
    return groups


def _effect_named(word: str, previous: type[Processor] | None) -> type[Processor]:
    """An effect, or an error that sees when the word was meant for the effect before it."""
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
        raise


def _make(effect: type[Processor], texts: dict[str, str]) -> Processor:
    try:
        values: dict[str, Any] = {
            name: find_declaration(effect, name).parse(text) for name, text in texts.items()
        }
        return effect(**values)
    except (ValueError, TypeError) as error:
        raise ValueError(f"{effect.word}: {error}") from None
