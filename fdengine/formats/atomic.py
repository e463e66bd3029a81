"""Atomic writes: fill a hidden partial file beside the target, then rename it."""

import contextlib
import errno
import io
import os
import re
import stat
import sys
import zlib
from collections import defaultdict
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from fdengine.formats.problems import STANDARD_STREAM, PathLike, Unusable, explained

_STEM_CHARACTERS = 24  # few, so that a partial file's name fits where its target's does
_PARTIAL = re.compile(r"\.(?P<stem>.+)\.[0-9a-f]{8}\.part", re.DOTALL)


def write_file(path: PathLike, data: bytes, *, what: str = "") -> None:
    """Write a whole file, or raise FileError and leave the old one. "-" is standard output.

    `what` names the file in errors, as "plot" in "cannot write the plot a.png: ...".
    """
    name = os.fsdecode(path)
    with explained(f"write the {what}" if what else "write", name):
        if name == STANDARD_STREAM:
            sys.stdout.flush()
            sys.stdout.buffer.write(data)
            sys.stdout.flush()
            return
        file = AtomicFile(name)
        try:
            file.write(data)
            file.commit()
        finally:
            file.discard()


class AtomicFile:
    """Write to `file`, then `commit` or `discard`. Pipes and devices are written directly."""

    def __init__(self, name: str) -> None:
        self._partial: Path | None = None
        self._target = Path(name)
        self.can_seek = False
        if name == STANDARD_STREAM:
            if os.isatty(1):
                raise Unusable("it is a terminal; pipe the audio to a program, or name a file")
            self.file = io.FileIO(os.dup(1), "w")
            self.can_seek = _is_fresh_file(self.file)
        elif self._target.exists() and not self._target.is_file():
            self.file = io.FileIO(name, "w")
        else:
            self._open_beside(Path(os.path.realpath(name)))  # a link stays a link

    def _open_beside(self, target: Path) -> None:
        if target.exists() and not os.access(target, os.W_OK):
            raise Unusable("it is read-only; make it writable, or choose another name")
        partial = target.with_name(f".{_stem(target)}.{os.urandom(4).hex()}.part")
        self.file = _create_renamable(partial)
        self._target, self._partial, self.can_seek = target, partial, True
        with contextlib.suppress(OSError):  # no old file, or a disk without owners and modes
            old = target.stat()
            partial.chmod(stat.S_IMODE(old.st_mode))
            if hasattr(os, "chown"):
                os.chown(partial, old.st_uid, old.st_gid)

    def write(self, data: Any) -> None:
        """Write all of it. The file is unbuffered, so a failure shows here and not later."""
        rest = memoryview(data)
        while rest:
            try:
                written = self.file.write(rest)
            except OSError as error:
                if error.errno == errno.EINVAL and os.name == "nt" and not self.can_seek:
                    raise OSError(errno.EPIPE, "broken pipe") from error  # as POSIX reports it
                raise
            if written is None:
                raise OSError(errno.EAGAIN, "the pipe is set not to wait for its reader")
            rest = rest[written:]

    def publish(self) -> None:
        """Rename the file now, while it is still open. After this, `discard` keeps it."""
        if self._partial:
            self._partial.replace(self._target)
            self._partial = None

    def commit(self) -> None:
        if self._partial and self._target.exists():
            os.fsync(self.file.fileno())  # or a power cut could lose both the old and the new file
        self.file.close()
        self.publish()

    def discard(self) -> None:
        """Close the file, and remove it unless it was published."""
        with contextlib.suppress(OSError):
            self.file.close()
        if self._partial:
            self._partial.unlink(missing_ok=True)


def _create_renamable(path: Path) -> io.FileIO:
    """Create a file that can be renamed while it is open. Windows must be asked to allow that."""
    if sys.platform != "win32":
        return io.FileIO(path, "x+")

    import ctypes
    import msvcrt
    from ctypes import wintypes

    read_and_write, share_read_write_delete, create_new, normal = 0xC000_0000, 7, 1, 0x80
    create = ctypes.WinDLL("kernel32", use_last_error=True).CreateFileW
    word, pointer = wintypes.DWORD, wintypes.LPVOID
    create.argtypes = wintypes.LPCWSTR, word, word, pointer, word, word, pointer
    create.restype = wintypes.HANDLE
    handle = create(
        str(path), read_and_write, share_read_write_delete, None, create_new, normal, None
    )
    if handle == wintypes.HANDLE(-1).value:
        raise ctypes.WinError(ctypes.get_last_error())
    return io.FileIO(msvcrt.open_osfhandle(handle, os.O_RDWR | os.O_NOINHERIT), "r+")


def _stem(target: Path) -> str:
    """The prefix of a target's partial files. The checksum tells long names apart."""
    return f"{target.name[:_STEM_CHARACTERS]}.{zlib.crc32(os.fsencode(target.name)):08x}"


def remove_partials(targets: Iterable[Path]) -> None:
    """Remove the partial files that killed processes left. Each folder is listed once."""
    stems = defaultdict(set)
    for target in targets:
        stems[target.parent].add(_stem(target))
    for folder, ours in stems.items():
        with contextlib.suppress(OSError):
            for path in folder.iterdir():
                if (found := _PARTIAL.fullmatch(path.name)) and found["stem"] in ours:
                    path.unlink()


def _is_fresh_file(file: io.FileIO) -> bool:
    """Whether standard output goes to a file of its own, as after `>`, but not `>>`."""
    status = os.fstat(file.fileno())
    if os.name != "posix" or not stat.S_ISREG(status.st_mode) or status.st_size:
        return False
    import fcntl

    return not fcntl.fcntl(file, fcntl.F_GETFL) & os.O_APPEND
