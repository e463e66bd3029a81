"""The folder that keeps compiled code and filter tables between runs.

An item is named after a hash of all that it was made from, so it is never stale. The cache only
saves time: an item that is damaged, or cannot be written, is made again.
"""

import contextlib
import hashlib
import os
import pickle
import uuid
from pathlib import Path
from typing import Any

import platformdirs

CHECKSUM_BYTES = 32


def digest(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:24]


def source_digest(*folders: Path) -> str:
    """A hash of the Python files in some folders."""
    files = sorted(file for folder in folders for file in folder.glob("*.py"))
    return hashlib.sha256(b"".join(file.read_bytes() for file in files)).hexdigest()


def folder() -> Path:
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        return Path(chosen, "fdengine")
    return platformdirs.user_cache_path("fdengine", appauthor=False)


def fetch(name: str) -> Any:
    """What was stored under a name, or None."""
    try:
        stored = (folder() / name).read_bytes()
    except OSError:
        return None
    checksum, data = stored[:CHECKSUM_BYTES], stored[CHECKSUM_BYTES:]
    return pickle.loads(data) if hashlib.sha256(data).digest() == checksum else None


def store(name: str, data: bytes) -> None:
    """Keep pickled data. The rename lets processes share the folder without a lock."""
    partial = folder() / f"{uuid.uuid4().hex}.partial"
    with contextlib.suppress(OSError):
        try:
            partial.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
            partial.write_bytes(hashlib.sha256(data).digest() + data)
            partial.replace(partial.with_name(name))
        finally:
            partial.unlink(missing_ok=True)
