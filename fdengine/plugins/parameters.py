"""What a host may turn: the parameters that are plain numbers, as far as the state can follow."""

import decimal
import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

from fdengine.native.standalone.image import distinct_parts
from fdengine.native.state import State
from fdengine.processor import Processor
from fdengine.processor.declarations import Gliding
from fdengine.processor.instance import Instance
from fdengine.processor.sources import Source
from fdengine.processor.sources.base import as_items
from fdengine.processor.tree import walk

BYPASS = "bypass"
LOGARITHMIC_RATIO = 50  # a knob with this much between its ends travels by equal ratios
RANGE_DIGITS = 4  # of an end that had to be searched for
SEARCH_STEPS = 50
# The end of a name that only repeats the unit.
_UNIT_SUFFIX = re.compile("_(ms|s|hz|db|m|m_s|cents)$")


@dataclass(frozen=True)
class HostParameter:
    """One number that a host turns. A list parameter has one for each `item`."""

    id: str  # its path, as in "2.mix"
    symbol: str  # the same for good, and a C identifier
    label: str
    path: str  # of its effect; "" for the whole processor
    name: str
    initial: float
    low: float = 0.0
    high: float = 1.0
    item: int | None = None
    unit: str = ""
    help: str = ""
    is_switch: bool = False

    @property
    def is_logarithmic(self) -> bool:
        return self.low > 0 and self.high >= LOGARITHMIC_RATIO * self.low

    def within(self, other: "HostParameter") -> "HostParameter":
        return replace(self, low=max(self.low, other.low), high=min(self.high, other.high))

    def replaced_in(self, given: Any, value: float) -> Any:
        """The effect's value for `name`, once this number has changed."""
        if self.item is None:
            return value
        return (*given[: self.item], value, *given[self.item + 1 :])


def find_parameters(root: Instance) -> Iterator[tuple[HostParameter, list[State]]]:
    """Each parameter, with the controls that take its value. The first is always the bypass."""
    processor: Any = root.processor
    yield _bypass(processor, "", "", ""), [root.bypass.state]
    effects = dict(walk(processor))
    words = [effect.word for effect in effects.values()]
    instances = (part for part in distinct_parts(root) if isinstance(part, Instance))
    for path, effect in effects.items():
        instance = next(each for each in instances if each.processor is effect)
        title = f"{effect.word} {path}" if words.count(effect.word) > 1 else effect.word
        title = title if len(effects) > 1 else ""
        prefix = f"{effect.word}_{path}_"
        for parameter in _numbers_of(effect, path, prefix, title):
            parameter = _followed_range(parameter, instance)
            if parameter.low < parameter.high and (controls := _controls_of(parameter, instance)):
                yield parameter, controls
        if effect is not processor and (len(effects) > 1 or effect._is_bypassed):
            yield _bypass(effect, path, prefix, title), [instance.bypass.state]


def _bypass(effect: Processor, path: str, prefix: str, title: str) -> HostParameter:
    return HostParameter(
        id=f"{path}.{BYPASS}".lstrip("."),
        symbol=_symbol(prefix + BYPASS),
        label=_label(title or (effect.word if path else ""), BYPASS),
        path=path,
        name=BYPASS,
        initial=float(effect._is_bypassed),
        help="New sound passes dry, and the tail rings on",
        is_switch=True,
    )


def _numbers_of(effect: Processor, path: str, prefix: str, title: str) -> Iterator[HostParameter]:
    gliding = [declared for declared in effect.declarations() if isinstance(declared, Gliding)]
    brief = [_UNIT_SUFFIX.sub("", d.name) if d.unit else d.name for d in gliding]
    for declared, word in zip(gliding, brief, strict=True):
        given = effect._values[declared.name]
        word = word if brief.count(word) == 1 else declared.name
        for item, value in enumerate(as_items(given)):
            if isinstance(value, Source):
                continue
            number = str(item + 1) if len(as_items(given)) > 1 else ""
            yield HostParameter(
                id=f"{path}.{declared.name}.{number}".rstrip("."),
                symbol=_symbol(f"{prefix}{declared.name}_{number}".rstrip("_")),
                label=_label(title, word, number),
                path=path,
                name=declared.name,
                initial=float(value),
                low=float(declared.low),
                high=float(declared.high),
                item=item if isinstance(given, tuple) else None,
                unit=declared.unit,
                help=declared.help,
            )


def _symbol(text: str) -> str:
    """Letters beyond ASCII become their code points, so that different names stay different."""
    plain = re.sub(r"\W", "_", text)
    plain = "".join(letter if letter.isascii() else f"u{ord(letter):x}" for letter in plain)
    return f"_{plain}" if plain[0].isdigit() else plain


def _label(*words: str) -> str:
    text = " ".join(filter(None, words)).replace("_", " ")
    return text[0].upper() + text[1:]


def _values_at(parameter: HostParameter, effect: Any, value: float) -> dict[str, Any]:
    given = parameter.replaced_in(effect._values[parameter.name], value)
    return effect._values_with(parameter.name, given)


def _followed_range(parameter: HostParameter, instance: Instance) -> HostParameter:
    """Narrow the range to what Python's setter would accept for this running instance."""
    effect = instance.processor
    if not math.isfinite(parameter.high - parameter.low):
        raise ValueError(
            f"{effect.word}'s {parameter.name} has an endless range, which a host cannot show; "
            "declare it with a finite low and high"
        )

    def is_accepted(value: float) -> bool:
        try:
            for running in None, instance:
                effect._check_cases(_values_at(parameter, effect, value), running)
        except ValueError:
            return False
        return True

    def farthest(end: float, rounding: str) -> float:
        if is_accepted(end):
            return end
        good = parameter.initial
        for _ in range(SEARCH_STEPS):
            middle = (good + end) / 2
            good, end = (middle, end) if is_accepted(middle) else (good, middle)
        # The limit is usually a round number, which the search has only come near.
        digits = decimal.Context(RANGE_DIGITS, rounding)
        for rounded in round(good, 2) + 0.0, float(digits.create_decimal_from_float(good)):
            if abs(rounded - good) < 1e-3 * abs(good - parameter.initial) and is_accepted(rounded):
                return rounded
        return parameter.initial if abs(good - parameter.initial) < 1e-5 else good

    low = farthest(parameter.low, decimal.ROUND_CEILING)
    return replace(parameter, low=low, high=farthest(parameter.high, decimal.ROUND_FLOOR))


def _controls_of(parameter: HostParameter, instance: Instance) -> list[State]:
    """The controls that take a new value as it is. Empty if Python would do more than that."""
    effect, initial = instance.processor, parameter.initial
    farther = max(parameter.low, parameter.high, key=lambda end: abs(end - initial))
    probe = initial + (farther - initial) / math.pi  # no special value, such as 0
    before = effect._glide_targets(effect._values, instance.audio)
    after = effect._glide_targets(_values_at(parameter, effect, probe), instance.audio)
    changed = [
        (control.state, new)
        for name, controls in instance.controls.items()
        for control, old, new in zip(
            controls, as_items(before[name]), as_items(after[name]), strict=True
        )
        if new is not old and new != old
    ]
    return [state for state, _ in changed] if all(new == probe for _, new in changed) else []
