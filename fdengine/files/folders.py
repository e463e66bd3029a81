"""Find the audio files of a folder, and where each one's result belongs."""

import contextlib
import os
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from fdengine.errors import FileError
from fdengine.formats.audio import signatures
from fdengine.formats.audio.containers import EXTENSIONS, READ_ONLY_EXTENSIONS, VIDEO_EXTENSIONS
from fdengine.formats.audio.reader import lacks_sound
from fdengine.formats.problems import Unusable, explained

# Windows hides these on every card and disk, though their names have no dot.
_SYSTEM_FOLDERS = {"$RECYCLE.BIN", "System Volume Information"}
_AUDIO_EXTENSIONS = (*EXTENSIONS, *READ_ONLY_EXTENSIONS)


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
        known = " ".join(_AUDIO_EXTENSIONS)
        raise FileError(f"there are no audio files in {folder}; looked for {known}")

    inputs = {source.resolve() for source, error in found.items() if not error}
    claimed: dict[Path, Path] = {}
    planned = []
    names = _output_names([source for source, error in found.items() if not error], ext)
    for source, error in found.items():
        target = out_folder / names.get(source, source).relative_to(folder)
        if not error and Path(os.path.realpath(target)) in inputs:
            error = f"cannot write {target}: it is one of the inputs"
        if not error and claimed.setdefault(target, source) != source:
            error = f"cannot write {source} to {target}: {claimed[target].name} goes there too"
        planned.append(Outcome(source, target, error))
    return planned


def _output_names(sources: list[Path], ext: str | None) -> dict[Path, Path]:
    """Each source with the extension of its output.

    A type that is only read often lies beside a converted copy. Then a.m4a gives a.m4a.wav.
    """
    names = {source: source.with_suffix(ext or _output_extension(source)) for source in sources}
    uses = Counter(str(name).casefold() for name in names.values())
    for source, name in names.items():
        if source.suffix.lower() in READ_ONLY_EXTENSIONS and uses[str(name).casefold()] > 1:
            names[source] = source.with_name(source.name + name.suffix)
    return names


def _output_extension(source: Path) -> str:
    if source.suffix.lower() in READ_ONLY_EXTENSIONS:
        return ".wav"  # it holds any rate, channels and sample format, and floats do not clip
    if source.suffix.lower() in (".ogg", ".oga") and _kind(source) == signatures.OGG_FLAC:
        return ".flac"  # the Ogg that we write is lossy
    return source.suffix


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
        elif path.suffix.lower() not in _AUDIO_EXTENSIONS:
            continue
        elif not path.is_file():  # opening a pipe would wait for ever
            yield path, f"cannot read {path}: it is a broken link, a pipe or a device"
        elif not _has_no_audio(path):
            yield path, None


def _has_no_audio(path: Path) -> bool:
    """Whether this is a video without a sound track, or TypeScript, which shares two extensions."""
    extension = path.suffix.lower()
    if extension in (".ts", ".mts") and _kind(path) is None:
        return True
    return extension in VIDEO_EXTENSIONS and lacks_sound(path)


def _kind(path: Path) -> signatures.Kind | None:
    with contextlib.suppress(OSError), path.open("rb") as file:
        return signatures.identify(file)
    return None
