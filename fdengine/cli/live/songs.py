"""The presets of a set list, each as rows for the dashboard."""

import copy
import os
import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from fdengine.cli.live.knobs import Knob
from fdengine.presets import Preset, parse_preset
from fdengine.presets.midi_map import Control, MidiMap
from fdengine.processor import Chain, Parallel, Processor
from fdengine.processor.declarations import Gliding
from fdengine.processor.sources import LFO, Beats
from fdengine.processor.tree import walk

FIRST_IN_BRANCH, LATER_IN_BRANCH = "+ ", "| "


@dataclass(frozen=True)
class Row:
    """A parameter; or else an effect that has none, or a dry branch."""

    path: str
    effect: Processor | None
    knob: Knob | None
    branches: str  # a mark for each Parallel that it is in
    is_first: bool  # of its effect

    @property
    def word(self) -> str:
        return self.effect.word if self.effect else "dry"


class Song:
    """One preset while it is played: its rows, the selected one, and the jobs of controllers."""

    def __init__(self, name: str, preset: Preset) -> None:
        self.name, self.preset, self.chain = name, preset, preset.chain
        self.effects = dict(walk(self.chain))
        self.rows = list(_rows(self.chain, "", "", ""))
        self.knobs = {row.knob.target: row.knob for row in self.rows if row.knob}
        self.jobs: list[Control] = preset.midi.jobs
        self.selected = 0

    @property
    def row(self) -> Row | None:
        return self.rows[self.selected] if self.rows else None

    def select(self, rows: int) -> None:
        self.selected = (self.selected + rows) % max(1, len(self.rows))

    def select_effect(self, step: int) -> None:
        """Go to the first row of the next effect, or with -1 back to the last first row."""
        self.select(step)
        while self.row and not self.row.is_first:
            self.select(step)

    def controllers_of(self, target: tuple[str, str]) -> list[int]:
        return [job.controller for job in self.jobs if job.target == target]

    def name_of(self, target: tuple[str, str]) -> str:
        """A target as --map takes it: with its effect's word, unless another effect has that."""
        path, name = target
        if not path:
            return name
        word = self.effects[path].word
        is_unique = sum(effect.word == word for effect in self.effects.values()) == 1
        return f"{word if is_unique else path}.{name}"

    def snapshot(self, bpm: float | None) -> Preset:
        """The preset as it sounds now. Its `Beats` get the tempo, as a preset has none."""
        chain = self.chain
        if bpm:
            chain = copy.deepcopy(chain)
            for _, effect in walk(chain):
                effect._values = {name: _at_tempo(x, bpm) for name, x in effect._values.items()}
        return replace(self.preset, chain=chain, midi=MidiMap.of(self.jobs))


def read_songs(set_list: list[str], presets: list[str], words: list[str]) -> list[Song]:
    """A song for each preset of the set list. The other presets and the words follow in each."""
    names = [name for item in set_list for name in _preset_names(item)]
    if not names:
        name = " + ".join(Path(preset).stem for preset in presets)
        return [Song(name, parse_preset(words, presets))]
    return [Song(Path(name).stem, parse_preset(words, [name, *presets])) for name in names]


def _preset_names(item: str) -> list[str]:
    """A file, the presets in a folder in the order of their names, or a list with commas."""
    if os.path.isfile(item):  # noqa: PTH113  (pathlib's test raises for a very long list)
        return [item]
    if os.path.isdir(item):  # noqa: PTH112
        files = [file for file in Path(item).iterdir() if file.suffix.lower() == ".toml"]
        names = sorted((str(file) for file in files if file.name[0] != "."), key=_natural_order)
    else:
        names = [name.strip() for name in item.split(",") if name.strip()]
    if not names:
        raise ValueError(
            f"--set-list {item!r} has no preset; give a folder of .toml files, "
            "or a list such as slapback,solo.toml"
        )
    return names


def _natural_order(name: str) -> str:
    """2 comes before 10."""
    return re.sub(r"[0-9]+", lambda digits: digits[0].zfill(20), name.casefold())


def _rows(chain: Chain, prefix: str, first_marks: str, marks: str) -> Iterator[Row]:
    for place, effect in enumerate(chain, 1):
        path = f"{prefix}{place}"
        knobs = [Knob(path, effect, d) for d in effect.declarations() if isinstance(d, Gliding)]
        for n, knob in enumerate(knobs or [None]):
            yield Row(path, effect, knob, first_marks if (place, n) == (1, 0) else marks, n == 0)
        for number, branch in enumerate(effect if isinstance(effect, Parallel) else (), 1):
            assert isinstance(branch, Chain)  # as in every preset
            start, inside = marks + FIRST_IN_BRANCH, marks + LATER_IN_BRANCH
            yield from _rows(branch, f"{path}.{number}.", start, inside)
            if not len(branch):
                yield Row(f"{path}.{number}", None, None, start, True)


def _at_tempo(value: Any, bpm: float) -> Any:
    if isinstance(value, tuple):
        return tuple(_at_tempo(item, bpm) for item in value)
    if isinstance(value, LFO):
        return replace(value, rate_hz=_at_tempo(value.rate_hz, bpm))
    return replace(value, bpm=bpm) if isinstance(value, Beats) else value
