"""An instrument is any processor with a method `receive_midi(message)`."""

from fdengine.processor import Chain, Processor
from fdengine.processor.chain import effects_of


def is_instrument(effect: Processor) -> bool:
    return hasattr(effect, "receive_midi")


def has_instrument(processor: Processor) -> bool:
    return any(map(is_instrument, effects_of(processor)))


def starts_with_instrument(processor: Processor) -> bool:
    return any(map(is_instrument, effects_of(processor)[:1]))


def split_after_instruments(processor: Processor) -> tuple[Chain, Chain]:
    """The effects up to the last instrument, and those after it."""
    effects = effects_of(processor)
    count = max((n for n, effect in enumerate(effects, 1) if is_instrument(effect)), default=0)
    return Chain(*effects[:count]), Chain(*effects[count:])
