"""What a preset holds: a chain, and what MIDI controllers do to it."""

from dataclasses import dataclass, field

from fdengine import checks
from fdengine.presets.catalogue import find_declaration
from fdengine.processor import Chain, Parameter, ParameterList

HIGHEST_CONTROLLER = 127


@dataclass(frozen=True)
class Control:
    """A MIDI controller that turns one parameter. Several may share a controller."""

    controller: int
    effect: int  # an index into the preset's chain, from 0
    parameter: str
    # The values at the two ends of its travel, in either order. None leaves them to the host.
    range: tuple[float, float] | None = None


@dataclass(frozen=True)
class MidiMap:
    controls: tuple[Control, ...] = ()
    bypass: int | None = None  # the controller of a footswitch


@dataclass(frozen=True)
class Preset:
    """A chain with no chain inside it, and a MIDI mapping that has been checked against it."""

    chain: Chain
    midi: MidiMap = field(default_factory=MidiMap)
    description: str = ""

    def __post_init__(self) -> None:
        if self.midi.bypass is not None:
            checks.whole_number("bypass", self.midi.bypass, 0, HIGHEST_CONTROLLER)
        for control in self.midi.controls:
            self._check(control)

    def _check(self, control: Control) -> None:
        checks.whole_number("controller", control.controller, 0, HIGHEST_CONTROLLER)
        whose = f"controller {control.controller}"
        if control.controller == self.midi.bypass:
            raise ValueError(f"{whose} is the bypass switch too; give one of them another number")
        if not 0 <= control.effect < len(self.chain):
            raise ValueError(
                f"{whose} turns effect {control.effect + 1}, but the chain has {len(self.chain)}"
            )
        declared = find_declaration(type(self.chain[control.effect]), control.parameter)
        if not isinstance(declared, Parameter | ParameterList):
            raise ValueError(f"{whose} cannot turn {declared.name}, a setting that is given once")
        for end in control.range or ():
            checks.number(f"{whose}: {declared.name}", end, declared.low, declared.high)
