"""A VST3 bundle."""

import hashlib
import platform
import plistlib
import struct
import sys
import zlib

from fdengine.plugins.linking import c_source, identity_header, link
from fdengine.plugins.parameters import HostParameter
from fdengine.plugins.program import Program
from fdengine.plugins.tables import c_string

SOURCES = "vst3.h", "vst3_abi.h", "vst3_factory.c", "vst3_processor.c", "vst3_controller.c"
NAME_BYTES = 62
# Hosts keep the upper half of the ids for themselves, and the lowest are for MIDI controllers.
FIRST_ID, LAST_ID = 1 << 16, (1 << 31) - 1


def vst3_files(program: Program, name: str, identifier: str) -> dict[str, bytes]:
    class_id = hashlib.sha256(f"fdengine:{identifier}".encode()).digest()[:16]
    identity = identity_header(
        CLASS_ID=f"ID({', '.join(map(hex, struct.unpack('>4I', class_id)))})",
        PLUGIN_NAME=c_string(name.encode(errors="replace")[:NAME_BYTES].decode(errors="ignore")),
        PLUGIN_KIND='"Instrument|Synth"' if program.is_instrument else '"Fx|Delay"',
        TAKES_MIDI=int(program.takes_midi),
        FEWEST_CHANNELS=min(program.channel_counts),
        MOST_CHANNELS=max(program.channel_counts),
        PARAMETER_COUNT=len(program.parameters),
        PARAMETER_IDS=", ".join(map(str, parameter_ids(program.parameters))),
    )
    sources = {file: c_source(file) for file in SOURCES} | {"identity.h": identity}
    folder, binary = _binary_place(name)
    files = {f"Contents/{folder}/{binary}": link(program, binary, sources)}
    if sys.platform == "darwin":
        information = {
            "CFBundleExecutable": binary,
            "CFBundleIdentifier": f"fdengine.{class_id.hex()}",
            "CFBundleName": name,
            "CFBundlePackageType": "BNDL",
        }
        files |= {
            "Contents/Info.plist": plistlib.dumps(information),
            "Contents/PkgInfo": b"BNDL????",
        }
    return files


def parameter_ids(parameters: list[HostParameter]) -> list[int]:
    """Hashes of the symbols, so that saved automation finds its parameter in a later export."""
    ids: list[int] = []
    for parameter in parameters:
        number = zlib.crc32(parameter.symbol.encode())
        while (found := FIRST_ID + number % (LAST_ID - FIRST_ID)) in ids:
            number += 1
        ids.append(found)
    return ids


def _binary_place(name: str) -> tuple[str, str]:
    machine = platform.machine().lower().replace("amd64", "x86_64")
    if sys.platform == "darwin":
        return "MacOS", name
    if sys.platform == "win32":
        return f"{machine}-win", f"{name}.vst3"
    return f"{machine}-linux", f"{name}.so"
