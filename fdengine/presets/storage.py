"""Presets on disk: the user's own, and those that ship with fdengine."""

import contextlib
import os
import re
import tomllib
from pathlib import Path

from fdengine import checks
from fdengine.errors import Error
from fdengine.formats.atomic import write_file
from fdengine.formats.problems import PathLike, Unusable, explained, file_name
from fdengine.formats.text import read_text
from fdengine.presets.layout import from_tables, to_tables
from fdengine.presets.preset import Preset, flattened
from fdengine.presets.tables import Table
from fdengine.processor import Chain, Processor

MAX_BYTES = 100_000_000  # a preset may hold a delay curve of a million rows
# What word processors and web pages put in place of spaces, quotes and minus signs.
_PLAIN = str.maketrans("\u00a0\u201c\u201d\u2018\u2019\u2212", " \"\"''-")
_SHIPPED = Path(__file__).with_name("shipped")


def load_preset(name_or_path: PathLike) -> Chain:
    """The chain of effects in a preset: a TOML file, or the name of one that ships with fdengine.

    Raises FileError if it cannot be found, read or understood.

    >>> y = fd.load_preset("ensemble")(x, 48000)
    """
    return read_preset(name_or_path).chain


def save_preset(processor: Processor, path: PathLike) -> None:
    """Write an effect or a chain as a preset, with all of its present values.

    A file of that name is replaced only once the new one is whole. Raises ValueError for what a
    preset cannot hold, and FileError if it cannot be written.
    """
    if not isinstance(processor, Processor):
        raise TypeError(f"processor must be an effect, such as fd.Chorus(), not {processor!r}")
    write_preset(Preset(Chain(*flattened(processor))), path)


def shipped_presets() -> dict[str, Path]:
    """The file of each preset that has a name, in alphabetical order."""
    return {path.stem: path for path in sorted(_SHIPPED.glob("*.toml"))}


def is_preset(name: str) -> bool:
    """Whether a word is meant as a preset: a shipped one, or a TOML file."""
    has_file = os.path.isfile(f"{name}.toml")  # noqa: PTH113
    return name.lower() in shipped_presets() or name.lower().endswith(".toml") or has_file


def read_preset(name_or_path: PathLike) -> Preset:
    """As `load_preset`, but with the MIDI mapping and the description."""
    name = file_name("the preset", name_or_path)
    with explained("read the preset", name):
        path = _locate(name)
        text = read_text(path, what="preset", max_bytes=MAX_BYTES)
        try:
            return from_tables(_parse_toml(text), path.parent)
        except RecursionError:
            raise Unusable("its brackets are nested too deeply; mend or remove them") from None
        except (ValueError, Error) as error:
            raise Unusable(str(error)) from None


def _parse_toml(text: str) -> Table:
    with contextlib.suppress(tomllib.TOMLDecodeError):
        return tomllib.loads(text)
    try:
        return tomllib.loads(text.translate(_PLAIN))
    except tomllib.TOMLDecodeError as error:
        place = re.search(r"at line (\d+)", str(error))
        line = text.split("\n")[int(place[1]) - 1] if place else text.rstrip().split("\n")[-1]
        raise Unusable(
            f"it is not valid TOML: {error}, in {line[:60]!r}; write each key once, "
            "as key = value, with words in quotes and a point for decimals"
        ) from None


def _locate(name: str) -> Path:
    """A file of the user's comes first, so that no preset shipped later can hide it."""
    path, shipped = Path(name), shipped_presets()
    if path.is_file() or path.name != name or path.suffix:
        return path
    if path.with_suffix(".toml").is_file():
        return path.with_suffix(".toml")
    if name.lower() in shipped:
        return shipped[name.lower()]
    raise Unusable(f"no file and no preset has that name; {checks.suggestion(name, shipped)}")


def write_preset(preset: Preset, path: PathLike) -> None:
    """As `save_preset`, but with the MIDI mapping and the description."""
    import tomli_w

    write_file(file_name("path", path), tomli_w.dumps(to_tables(preset)).encode())
