"""Effects as a command line writes them: a name, then its key=value pairs."""

import os
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, TypeVar

from fdengine.presets.catalogue import find_declaration, find_effect
from fdengine.presets.preset import Preset
from fdengine.processor import Chain, Declaration, Processor

Effect = TypeVar("Effect", bound=Processor)


def parse_effects(words: Sequence[str], preset: str | None = None) -> Chain:
    """The effects of a preset, if one is named, followed by those in the words."""
    return parse_preset(words, preset).chain


def parse_preset(words: Sequence[str], preset: str | None = None) -> Preset:
    """As `parse_effects`, but with the preset's MIDI mapping and description."""
    effects = [parse_effect(effect, pairs) for effect, pairs in _groups(words)]
    if preset is None:
        return Preset(Chain(*effects))
    from fdengine.presets.storage import read_preset

    start = read_preset(preset)
    return replace(start, chain=Chain(*start.chain, *effects))


def parse_effect(effect: type[Effect], pairs: Sequence[str], **defaults: Any) -> Effect:
    """One effect from its key=value words, which override `defaults`."""
    texts: dict[str, str] = {}
    for pair in pairs:
        key, _, text = pair.partition("=")
        name = find_declaration(effect, key.replace("-", "_")).name
        if name in texts:
            raise ValueError(f"{effect.word} is given {name} twice; give it once")
        texts[name] = text
    try:
        values = {name: _value(find_declaration(effect, name), texts[name]) for name in texts}
        return effect(**defaults | values)
    except (ValueError, TypeError) as error:
        raise ValueError(f"{effect.word}: {error}") from None


def _value(declared: Declaration[Any, Any], text: str) -> Any:
    is_file = getattr(declared, "takes_path", False)
    # Only some shells expand a ~ that follows an equals sign.
    return declared.parse(os.path.expanduser(text) if is_file else text)  # noqa: PTH111


def _groups(words: Sequence[str]) -> list[tuple[type[Processor], list[str]]]:
    """Each effect, with the pairs that follow it."""
    groups: list[tuple[type[Processor], list[str]]] = []
    for word in words:
        key, equals, text = word.partition("=")
        if not equals:
            groups.append((_effect_named(word, groups[-1][0] if groups else None), []))
        elif not groups:
            raise ValueError(
                f"{word!r} follows no effect; name the effect first, as in: chorus rate_hz=0.8"
            )
        elif not key or not text:
            raise ValueError(f"{word!r} is incomplete; write key=value, with no spaces")
        else:
            groups[-1][1].append(word)
    return groups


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
        from fdengine.presets.storage import shipped_presets

        if word.lower() in shipped_presets() or word.lower().endswith(".toml"):
            raise ValueError(f"{word} is a preset; use it with --preset {word}") from None
        raise
