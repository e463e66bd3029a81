"""Effects by name: the words of a command line."""

from fdengine.effects.chorus import Chorus
from fdengine.effects.delay import Delay
from fdengine.processor import Chain, Processor

EFFECTS: dict[str, type[Processor]] = {"delay": Delay, "chorus": Chorus}


def parse_effects(words: list[str], preset: str | None = None) -> Processor:
    """Effects written as a name, then its key=value pairs."""
    found: list[tuple[type[Processor], dict[str, object]]] = []
    for word in words:
        key, equals, text = word.partition("=")
        if not equals:
            found.append((EFFECTS[word], {}))
        else:
            found[-1][1][key] = getattr(found[-1][0], key).parse(text)
    return Chain(*(effect(**values) for effect, values in found))
