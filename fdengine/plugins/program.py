"""A processor built for each rate and channel count, and the entry points that C calls."""

import copy
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from fdengine.native import types
from fdengine.native.compiler import c_function, kernel
from fdengine.native.routine import Routine, run
from fdengine.native.standalone.image import Image, make_image
from fdengine.native.state import Fields, State, type_of
from fdengine.native.views import matrix
from fdengine.plugins.parameters import HostParameter, find_parameters
from fdengine.plugins.tails import TailGrid, tail_grids
from fdengine.processor import Format, Processor
from fdengine.processor.instance import Instance
from fdengine.processor.playing.keyboard import midi_inputs
from fdengine.processor.stage import Tempo
from fdengine.processor.tree import walk

CHANNEL_COUNTS = 2, 1


@dataclass(frozen=True)
class Variant:
    """`build` runs in Python, so each rate and channel count needs an image of its own."""

    audio: Format
    image: Image
    latency: int
    tail: float


@dataclass(frozen=True)
class Program:
    """All that an export holds, in any format."""

    description: str
    variants: list[Variant]
    parameters: list[HostParameter]
    tail_grids: list[TailGrid]
    entries: list[Any]  # in the order of tables.h
    bpm: float  # until the host gives one; 0 leaves each source its own
    takes_midi: bool
    is_instrument: bool

    @property
    def channel_counts(self) -> list[int]:
        return sorted({variant.audio.channels for variant in self.variants})

    @property
    def sample_rates(self) -> list[float]:
        return sorted({variant.audio.sample_rate for variant in self.variants})


def make_program(processor: Processor, sample_rates: Sequence[float], tempo: Tempo) -> Program:
    processor = copy.deepcopy(processor)  # so that no setter or note reaches it meanwhile
    formats = _formats(processor, sample_rates, tempo)
    # Building every variant and probing its ranges would repeat the first one's warnings.
    with warnings.catch_warnings(action="ignore"):
        parameters = _common_parameters(processor, formats)
        variants = []
        for audio in formats:
            root = _make_root(Instance(processor, audio), parameters)
            tail = processor._longest_tail(audio)
            variants.append(Variant(audio, make_image(root), root.instance.latency, tail))
        grids = list(tail_grids(processor, parameters, formats[0]))
    effects = [effect for _, effect in walk(processor)]
    return Program(
        description=repr(processor),
        variants=variants,
        parameters=parameters,
        tail_grids=grids,
        entries=_entries(type_of(root)),
        bpm=tempo.bpm,
        takes_midi=bool(midi_inputs(root.instance)),
        is_instrument=any(getattr(effect, "is_instrument", False) for effect in effects),
    )


def _formats(processor: Processor, sample_rates: Sequence[float], tempo: Tempo) -> list[Format]:
    """Stereo and mono, without one that the processor refuses, as a delay for each channel does."""
    counts: list[int] = []
    refusals = []
    for channels in CHANNEL_COUNTS:
        try:
            with warnings.catch_warnings(action="ignore" if counts else None):
                Instance(processor, Format(sample_rates[0], channels, tempo=tempo))
            counts.append(channels)
        except ValueError as refusal:
            refusals.append(refusal)
    if not counts:
        raise refusals[0]
    return [Format(rate, channels, tempo=tempo) for channels in counts for rate in sample_rates]


def _common_parameters(processor: Processor, formats: list[Format]) -> list[HostParameter]:
    """Those that every variant has, with the range that every variant can follow."""
    found = []
    for audio in formats:
        try:
            instance = Instance(processor, audio)
        except ValueError as error:
            raise ValueError(f"at {audio.sample_rate:g} Hz, {error}") from None
        found.append({parameter.id: parameter for parameter, _ in find_parameters(instance)})
    common = found[0]
    for other in found[1:]:
        common = {name: each.within(other[name]) for name, each in common.items() if name in other}
    return [parameter for parameter in common.values() if parameter.low < parameter.high]


def _make_root(instance: Instance, parameters: list[HostParameter]) -> State:
    controls = {parameter.id: states for parameter, states in find_parameters(instance)}
    no_midi = Routine(
        _ignore_midi, types.none(*[types.int64] * 4), State()
    )  # lists are never empty
    return State(
        instance=instance,
        parameters=[State(controls=controls[parameter.id]) for parameter in parameters],
        tempo=instance.audio.tempo,
        midi_inputs=midi_inputs(instance) or [no_midi],
        has_started=False,
    )


def _entries(root: Any) -> list[Any]:
    integer, real = types.int64, types.float64
    return [
        c_function(_process, types.none(root, types.CPointer(types.float32), integer, integer)),
        c_function(_set, types.none(root, integer, real)),
        c_function(_set_tempo, types.none(root, real)),
        c_function(_send_midi, types.none(root, integer, integer, integer, integer)),
    ]


def _process(root: Fields, rows: Any, channels: int, frames: int) -> None:
    if not root.has_started:  # values that were set before any sound do not glide
        root.has_started = True
        for parameter in root.parameters:
            for control in parameter.controls:
                control.skips_glide = True
    run(root.instance, matrix(rows, channels, frames))


def _set(root: Fields, index: int, value: float) -> None:
    for control in root.parameters[index].controls:
        control.target = value


def _set_tempo(root: Fields, bpm: float) -> None:
    root.tempo.bpm = bpm


def _send_midi(root: Fields, offset: int, status: int, data1: int, data2: int) -> None:
    for midi_input in root.midi_inputs:
        run(midi_input, offset, status, data1, data2)


@kernel
def _ignore_midi(state: Fields, offset: int, status: int, data1: int, data2: int) -> None:
    pass
