"""Sources as words on a command line, and as tables in a preset."""

import inspect
import os
import re
from pathlib import Path
from typing import Any

from fdengine import checks
from fdengine.formats.tables.numbers import clock_time
from fdengine.formats.typed import typed_number
from fdengine.processor.sources.base import Driven, Source
from fdengine.processor.sources.envelope import SHAPES, Envelope
from fdengine.processor.sources.simple import LFO, Beats, Follower

MAX_SPELT_ROWS = 8

_KINDS: dict[str, Any] = {"envelope": Envelope, "lfo": LFO, "follower": Follower, "beats": Beats}
_NOTE_VALUE = re.compile(r"([0-9]{1,4})/([1-9][0-9]{0,3})([d.t]?)")
_BEATS = re.compile(r"([0-9]*\.?[0-9]+) ?beats?")
_NOTE_FACTORS = {"": 1, "d": 3 / 2, ".": 3 / 2, "t": 2 / 3}  # plain, dotted, triplet
_TABLE_SUFFIXES = ".csv", ".tsv", ".txt", ".dat"
_LFO_SPELLING = "lfo:LOW:HIGH:RATE_HZ, and then :SHAPE and :PHASE if you like"
_FOLLOWER_SPELLING = "follow:LOW:HIGH, and then :ATTACK_MS, :RELEASE_MS and :PEAK_DB if you like"


def split_list(text: str) -> list[str]:
    """The items of a list parameter. The commas of an envelope, or of a file's name, stay."""
    is_one = "@" in text or os.path.isfile(_as_file(_without_shape(text)[1], Path()))  # noqa: PTH113
    return [text] if is_one else text.split(",")


def parse_source(text: str, driven: Driven, folder: Path = Path()) -> Source | None:
    """The source that some text spells, or None if it spells none. Files lie in `folder`."""
    word, *fields = text.lower().split(":")
    unit = checks.unit_of(driven.name, driven.unit)
    if word == "lfo":
        return _lfo(fields, unit)
    if word in ("follow", "follower"):
        return _follower(fields, unit)
    if beats := _beats(text.lower()):
        return beats
    shape, rest = _without_shape(text)
    path = _as_file(rest, folder)
    # Unlike pathlib's, this test does not raise for text that is too long to be a name.
    if path.suffix.lower() in _TABLE_SUFFIXES or os.path.isfile(path):  # noqa: PTH113
        return Envelope.read(path, shape=shape)
    return _envelope(rest, shape, unit) if "@" in rest else None


def _as_file(text: str, folder: Path) -> Path:
    # Only some shells expand a ~ that follows an equals sign.
    return folder / os.path.expanduser(text)  # noqa: PTH111


def _without_shape(text: str) -> tuple[Any, str]:
    shape, _, rest = text.partition(":")
    return (shape.lower(), rest) if shape.lower() in SHAPES else ("linear", text)


def _envelope(text: str, shape: Any, unit: str) -> Envelope:
    points = [point.split("@") for point in text.split(",")]
    if any(len(point) != 2 for point in points):
        raise ValueError(
            "write an envelope as VALUE@SECONDS,VALUE@SECONDS, with points for decimals"
        )
    times = [clock_time(time) if ":" in time else typed_number(time, "s") for _, time in points]
    return Envelope(times, [typed_number(value, unit) for value, _ in points], shape=shape)


def _beats(text: str) -> Beats | None:
    if note := _NOTE_VALUE.fullmatch(text):
        return Beats(4 * int(note[1]) / int(note[2]) * _NOTE_FACTORS[note[3]])
    return Beats(float(count[1])) if (count := _BEATS.fullmatch(text)) else None


def _lfo(fields: list[str], unit: str) -> LFO:
    if not 3 <= len(fields) <= 5:
        raise ValueError(f"write {_LFO_SPELLING}")
    low, high = (typed_number(end, unit) for end in fields[:2])
    more: dict[str, Any] = dict(zip(("shape", "phase"), fields[3:], strict=False))
    if "phase" in more:
        more["phase"] = typed_number(more["phase"], "")
    return LFO(low, high, _beats(fields[2]) or typed_number(fields[2], "hz"), **more)


def _follower(fields: list[str], unit: str) -> Follower:
    units = {"low": unit, "high": unit, "attack_ms": "ms", "release_ms": "ms", "peak_db": "db"}
    if not 2 <= len(fields) <= len(units):
        raise ValueError(f"write {_FOLLOWER_SPELLING}")
    named = zip(units, fields, strict=False)
    return Follower(**{name: typed_number(text, units[name]) for name, text in named})


def spelt(source: Source) -> str:
    """A source as a command line writes it, to six digits. A long envelope is only described."""
    if isinstance(source, Beats):
        for mark, factor in _NOTE_FACTORS.items():
            if (division := round(4 * factor / source.beats, 9)) in (1, 2, 4, 8, 16, 32, 64):
                return f"1/{division:g}{mark}"
        return f"{source.beats:g}beats"
    if isinstance(source, Envelope):
        if len(source.time_s) > MAX_SPELT_ROWS:
            return repr(source)
        points = ",".join(f"{v:g}@{t:g}" for v, t in zip(source.values, source.time_s, strict=True))
        return points if source.shape == "linear" else f"{source.shape}:{points}"
    given = source._arguments()
    parameters = inspect.signature(type(source)).parameters
    while (last := next(reversed(given))) != "rate_hz" and given[last] == parameters[last].default:
        del given[last]
    fields = (
        spelt(field)
        if isinstance(field, Beats)
        else field
        if isinstance(field, str)
        else f"{field:g}"
        for field in given.values()
    )
    return ":".join(["lfo" if isinstance(source, LFO) else "follow", *fields])


def as_table(value: Any) -> Any:
    """A number as it is, and a source as plain data."""
    if not isinstance(value, Source):
        return value
    arguments = {name: as_table(given) for name, given in value._arguments().items()}
    return {"source": type(value).__name__.lower(), **arguments}


def from_table(table: dict[str, Any]) -> Source:
    """The reverse of `as_table`."""
    kind = _KINDS[checks.choice("source", table.get("source"), _KINDS)]
    arguments = {
        name: from_table(given) if isinstance(given, dict) else given
        for name, given in table.items()
        if name != "source"
    }
    try:
        inspect.signature(kind).bind(**arguments)
    except TypeError as error:
        known = ", ".join(inspect.signature(kind).parameters)
        raise ValueError(f"{error}; the source {table['source']!r} takes {known}") from None
    return kind(**arguments)
