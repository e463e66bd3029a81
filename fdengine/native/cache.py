"""The folder that keeps compiled code and filter tables between runs.

An item is named after a hash of all that it was made from, so it is never stale. The cache only
saves time: an item that is damaged, or cannot be written, is made again.
"""

import contextlib
import functools
import hashlib
import os
import pickle
import time
import uuid
from pathlib import Path
from typing import Any

import platformdirs

CHECKSUM_BYTES = 32
DAY_S = 86_400
KEPT_DAYS = 90  # after an item was last used
SUFFIXES = ".code", ".table", ".partial"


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
    _mark_used(folder() / name)
    checksum, data = stored[:CHECKSUM_BYTES], stored[CHECKSUM_BYTES:]
    return pickle.loads(data) if hashlib.sha256(data).digest() == checksum else None


def store(name: str, data: bytes) -> None:
    """Keep pickled data. The rename lets processes share the folder without a lock."""
    _drop_unused(folder())
    partial = folder() / f"{uuid.uuid4().hex}.partial"
    with contextlib.suppress(OSError):
        try:
            partial.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
            partial.write_bytes(hashlib.sha256(data).digest() + data)
            partial.replace(partial.with_name(name))
        finally:
            partial.unlink(missing_ok=True)


def _mark_used(item: Path) -> None:
    """Its time of change is its time of use, to within a day. Many disks keep no time of access."""
    with contextlib.suppress(OSError):
        if time.time() - item.stat().st_mtime > DAY_S:
            os.utime(item)


@functools.cache
def _drop_unused(cache: Path) -> None:
    """Once in a run that stores something, so that a warm start never pays for it."""
    oldest = time.time() - KEPT_DAYS * DAY_S
    for item in cache.glob("*"):
        with contextlib.suppress(OSError):
            if item.suffix in SUFFIXES and item.stat().st_mtime < oldest:
                item.unlink()
