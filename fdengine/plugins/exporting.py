"""`export`: a processor as a plug-in or a C library."""

import unicodedata
from collections.abc import Iterable
from pathlib import Path

from fdengine import checks
from fdengine.formats.problems import PathLike, explained, file_name
from fdengine.plugins import placing
from fdengine.plugins.library import header_name, library_files
from fdengine.plugins.linking import LIBRARY_SUFFIX, find_compiler
from fdengine.plugins.lv2 import lv2_files
from fdengine.plugins.program import Program, make_program
from fdengine.plugins.vst3 import vst3_files
from fdengine.processor import Processor
from fdengine.processor.base import checked_processor
from fdengine.processor.stage import Tempo

SAMPLE_RATES = 44_100, 48_000, 88_200, 96_000, 176_400, 192_000
BUNDLES = {".vst3": vst3_files, ".lv2": lv2_files}


def export(
    processor: Processor,
    target: PathLike,
    *,
    extra_rates: Iterable[float] = (),
    bpm: float | None = None,
    identifier: str | None = None,
    install: bool = False,
) -> Path:
    """Write a processor as a plug-in or a C library, which needs neither Python nor Numba.

    It is built for this system, in mono and stereo, at the usual rates from 44.1 to 192 kHz.
    The host turns its parameters. Settings and sources are fixed.

    Args:
        target: Its extension picks the format: .vst3, .lv2, or this system's for a C library
            (.so, .dylib or .dll), which gets a header beside it.
        extra_rates: More sample rates to support, in hertz.
        bpm: The tempo that `Beats` follow until the host gives one.
        identifier: What hosts know a plug-in by in saved projects. By default, its name.
        install: Put a plug-in in the user's plug-in folder, where hosts find it.

    Returns:
        The path that was written.

    Raises:
        fd.Error: There is no C compiler, or the target cannot be written. Nothing is changed.

    >>> fd.export(fd.Chain(fd.Chorus(), fd.Echo()), "Wash.vst3")
    """
    checked_processor(processor)
    checks.switches(install=install)
    path, rates = Path(file_name("target", target)), _checked_rates(extra_rates)
    suffix, tempo = path.suffix, Tempo(bpm)
    if suffix not in (*BUNDLES, LIBRARY_SUFFIX):
        raise ValueError(
            f"{path} has no extension that can be exported on this system; "
            f"end it in .vst3 or .lv2 for a plug-in, or in {LIBRARY_SUFFIX} for a C library"
        )
    if suffix == LIBRARY_SUFFIX and (install or identifier is not None):
        raise ValueError("install and identifier are for plug-ins; end the name in .vst3 or .lv2")
    identity = _checked_identifier(path.stem if identifier is None else identifier)
    find_compiler()  # before the long part
    if suffix == LIBRARY_SUFFIX:
        header = path.with_name(header_name(path))
        placing.require_replaceable(header, header)
        files = library_files(make_program(processor, rates, tempo), path)
        placing.place_files(path.parent, files)
        return path

    if install:
        path = placing.plugin_folder(suffix) / path.name
        with explained("write", str(path)):
            path.parent.mkdir(parents=True, exist_ok=True)
    placing.require_replaceable(path, path / placing.NOTES[suffix])
    program = make_program(processor, rates, tempo)
    files = BUNDLES[suffix](program, path.stem, identity)
    placing.place_bundle(path, files | {placing.NOTES[suffix]: _note(program)})
    return path


def _checked_rates(extra_rates: Iterable[float]) -> list[float]:
    if isinstance(extra_rates, str) or not isinstance(extra_rates, Iterable):
        raise TypeError(f"extra_rates must be a list of sample rates, not {extra_rates!r}")
    return sorted(
        {checks.sample_rate(rate, "extra_rates") for rate in (*SAMPLE_RATES, *extra_rates)}
    )


def _checked_identifier(identifier: str) -> str:
    if not isinstance(identifier, str):
        raise TypeError(f"identifier must be text, not {identifier!r}")
    if not identifier:
        raise ValueError("identifier is empty; give some text, such as com.example.shimmer")
    # File systems differ in how they spell an accent, and the identity must not.
    return unicodedata.normalize("NFC", identifier.encode(errors="backslashreplace").decode())


def _note(program: Program) -> bytes:
    rates = ", ".join(f"{rate:.12g}" for rate in program.sample_rates)
    text = (
        f"{placing.MARK} Exporting again replaces it.\n\n{program.description}\n\nRates: {rates}\n"
    )
    return text.encode(errors="replace")
