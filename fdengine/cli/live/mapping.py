"""Which MIDI controller does what: from `--map`, by default, or learnt."""

from dataclasses import replace

from fdengine import checks
from fdengine.cli.live.knobs import Knob
from fdengine.presets import Control, MidiMap

SUSTAIN_PEDAL = 64
SPARE_SWITCH = 80  # "general purpose 5", as an instrument needs its sustain pedal
SPARE_KNOBS = range(20, 32)  # MIDI gives these no meaning
CENTRE, HIGHEST = 64, 127
SPELLING = "write CC=PARAMETER, CC=EFFECT.PARAMETER:LOW:HIGH or CC=bypass"


def assigned(
    midi: MidiMap, controller: int, knob: Knob | None, ends: tuple[float, float] | None = None
) -> MidiMap:
    """The mapping with one more job: a knob, or with None the bypass. A knob has one controller."""
    if knob is None:
        others = tuple(old for old in midi.controls if old.controller != controller)
        return MidiMap(others, controller)
    others = tuple(old for old in midi.controls if not turns(old, knob))
    bypass = None if midi.bypass == controller else midi.bypass
    return MidiMap((*others, Control(controller, knob.place, knob.name, ends)), bypass)


def freed(midi: MidiMap, controller: int) -> MidiMap:
    """The mapping without the knobs that a controller turned."""
    return replace(midi, controls=tuple(c for c in midi.controls if c.controller != controller))


def turns(control: Control, knob: Knob) -> bool:
    return (control.effect, control.parameter) == (knob.place, knob.name)


def with_typed(midi: MidiMap, words: list[str], knobs: list[Knob]) -> MidiMap:
    """Add the words of `--map`. They take their controllers away from a preset's knobs."""
    jobs = [_parse(word, knobs) for word in words]
    for controller, _, _ in jobs:
        midi = freed(midi, controller)
    for job in jobs:
        midi = assigned(midi, *job)
    return midi


def with_defaults(midi: MidiMap, knobs: list[Knob], *, has_instrument: bool) -> MidiMap:
    """Give spare controllers to the knobs if none has one, and a pedal to the bypass."""
    if not midi.controls:
        spare = (controller for controller in SPARE_KNOBS if controller != midi.bypass)
        for controller, knob in zip(spare, knobs, strict=False):
            midi = assigned(midi, controller, knob)
    pedal = SPARE_SWITCH if has_instrument else SUSTAIN_PEDAL
    if midi.bypass is None and all(control.controller != pedal for control in midi.controls):
        midi = assigned(midi, pedal, None)
    return midi


def with_ranges(midi: MidiMap, knobs: list[Knob]) -> MidiMap:
    """Fix each travel now, since it may depend on a value that the controller will change."""
    controls = (
        replace(control, range=control.range or knob.travel)
        for control in midi.controls
        for knob in knobs
        if turns(control, knob)
    )
    return replace(midi, controls=tuple(controls))


def value_at(position: int, ends: tuple[float, float]) -> float:
    """Where a controller's position lies between two ends. Its detent is the exact middle."""
    half_travel = CENTRE if position <= CENTRE else HIGHEST - CENTRE
    share = 0.5 + 0.5 * (position - CENTRE) / half_travel
    return ends[0] + share * (ends[1] - ends[0])


def _parse(word: str, knobs: list[Knob]) -> tuple[int, Knob | None, tuple[float, float] | None]:
    number, _, job = word.partition("=")
    target, *ends = job.lower().split(":")
    try:
        if not number.isdecimal() or not target or len(ends) not in (0, 2):
            raise ValueError(SPELLING)
        controller = checks.whole_number("controller", int(number), 0, HIGHEST)
        if target == "bypass" and not ends:
            return controller, None, None
        knob = _knob_named(target, knobs)
        values = [checks.number(knob.name, knob.declared.parse(end)) for end in ends]
        for value in values:
            knob.declared.check(value)
        return controller, knob, (values[0], values[1]) if values else None
    except (ValueError, TypeError) as error:
        raise ValueError(f"in --map {word}, {error}") from None


def _knob_named(target: str, knobs: list[Knob]) -> Knob:
    def names(knob: Knob) -> tuple[str, str, str]:
        return knob.name, f"{knob.effect.word}.{knob.name}", f"{knob.place + 1}.{knob.name}"

    matches = [knob for knob in knobs if target in names(knob)]
    if len(matches) > 1:
        differ = len({knob.effect.word for knob in matches}) == len(matches)
        choices = " or ".join(names(knob)[1 if differ else 2] for knob in matches)
        raise ValueError(f"several effects have {target}; write {choices}")
    if not matches:
        known = dict.fromkeys(names(knob)["." in target] for knob in knobs)
        hint = checks.suggestion(target, [*known, "bypass"])
        raise ValueError(f"{target!r} is no parameter that can change while it plays; {hint}")
    return matches[0]
