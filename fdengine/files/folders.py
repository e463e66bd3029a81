"""Find the audio files of a folder, and where each one's result belongs."""

import os
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from fdengine.errors import FileError
from fdengine.formats.audio.containers import EXTENSIONS
from fdengine.formats.problems import Unusable, explained

# Windows hides these on every card and disk, though their names have no dot.
_SYSTEM_FOLDERS = {"$RECYCLE.BIN", "System Volume Information"}
# Audio that we cannot read. To skip it silently would look like success.
_UNREADABLE = {".m4a", ".aac", ".wma", ".ape", ".wv", ".dsf"}


@dataclass(frozen=True)
class Outcome:
    """What became of one file of a batch."""

    source: Path
    target: Path
    error: str | None = None  # why there is no result
    warnings: tuple[str, ...] = ()
    skipped: bool = False  # it was done already


def plan(folder: Path, out_folder: Path, ext: str | None) -> list[Outcome]:
    """Every file to render, in order of name. One that is bound to fail has its `error` set."""
    with explained("read", str(folder)):
        if not folder.is_dir():
            raise Unusable("it is not a folder" if folder.exists() else "there is no such folder")
    if out_folder.exists() and not out_folder.is_dir():
        raise FileError(f"cannot write into {out_folder}: it is a file, not a folder")
    if folder.resolve() == out_folder.resolve():
        raise FileError(f"cannot write into {out_folder}: it is the input folder; choose another")
    found = dict(_walk(folder, frozenset({out_folder.resolve()})))
    if not found:
        raise FileError(f"there are no audio files in {folder}; looked for {' '.join(EXTENSIONS)}")

    inputs = {source.resolve() for source, error in found.items() if not error}
    claimed: dict[Path, Path] = {}
    planned = []
    for source, error in found.items():
        target = out_folder / source.relative_to(folder)
        if ext and not error:
            target = target.with_suffix(ext)
        if not error and Path(os.path.realpath(target)) in inputs:
            error = f"cannot write {target}: it is one of the inputs"
        if not error and claimed.setdefault(target, source) != source:
            error = f"cannot write {source} to {target}: {claimed[target].name} goes there too"
        planned.append(Outcome(source, target, error))
    return planned


def _walk(folder: Path, excluded: frozenset[Path]) -> Iterator[tuple[Path, str | None]]:
    """Each audio file, and its error if any. Follows symbolic links, but not in a cycle."""
    real = folder.resolve()
    if real in excluded:
        return
    try:
        with explained("read", str(folder)):
            entries = [(path, path.is_dir()) for path in sorted(folder.iterdir())]
    except FileError as error:
        yield folder, str(error)
        return
    for path, is_folder in entries:
        if path.name.startswith(".") or path.name in _SYSTEM_FOLDERS:
            continue
        if is_folder:
            yield from _walk(path, excluded | {real})
        elif path.suffix.lower() in _UNREADABLE:
            yield path, f"cannot read {path}: convert {path.suffix} files to WAV or FLAC first"
        elif path.suffix.lower() in EXTENSIONS:
            # Opening a pipe would wait for ever.
            problem = f"cannot read {path}: it is a broken link, a pipe or a device"
            yield path, None if path.is_file() else problem
