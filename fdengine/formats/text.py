"""A user's text file, in whatever encoding their editor or spreadsheet chose."""

import codecs
import os
import re
from pathlib import Path

from fdengine.errors import FileError

# UTF-32 comes first, since its little-endian mark begins with UTF-16's.
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_NOT_TEXT = {
    (b"PK\x03\x04", b"\xd0\xcf\x11\xe0"): "a workbook or an office document",
    (b"RIFF", b"RF64", b"fLaC", b"OggS"): "an audio file",
    (b"{\\rtf",): "rich text",
    (b"%PDF-",): "a PDF",
}
# Tabs, line ends, form feeds, escapes and DOS's end-of-file mark do occur in text.
_CONTROL_CODE = re.compile("[\x00-\x08\x0e-\x19]")


def read_text(path: str | os.PathLike[str], *, what: str, max_bytes: int) -> str:
    """The text of a file, with "\\n" for every line end. `what` names it in errors: "curve".

    It may be UTF-8 or UTF-16, with or without a byte-order mark, or Windows-1252.
    """
    failure = f"cannot read the {what} {os.fspath(path)}"
    try:
        with Path(path).open("rb") as file:
            too_large = os.fstat(file.fileno()).st_size > max_bytes
            data = b"" if too_large else file.read(max_bytes + 1)  # a pipe states no size
        if too_large or len(data) > max_bytes:
            raise ValueError(f"it is larger than {max_bytes / 1e6:g} MB, the limit for a {what}")
        return _decode(data)
    except FileNotFoundError:
        raise FileError(f"{failure}: there is no such file") from None
    except OSError as error:
        cause = "it is a folder" if os.path.isdir(path) else error.strerror or str(error)  # noqa: PTH112
        raise FileError(f"{failure}: {cause.lower()}") from error
    except ValueError as error:
        raise FileError(f"{failure}: {error}") from None


def _decode(data: bytes) -> str:
    for starts, kind in _NOT_TEXT.items():
        if data.startswith(starts):
            raise ValueError(f"it is {kind}; save or export it as plain text")
    encoding = _detect_encoding(data)
    try:
        text = data.decode(encoding or "utf-8")
    except UnicodeDecodeError:
        if encoding:
            raise ValueError(
                f"it starts as {encoding.upper()}, but is cut short or damaged; save it as UTF-8"
            ) from None
        text = data.decode("cp1252", errors="replace")
    text = text.lstrip("\ufeff").rstrip("\x00\x1a")
    if _CONTROL_CODE.search(text):
        raise ValueError("it is not text; save or export it as plain text")
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def _detect_encoding(data: bytes) -> str | None:
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if data.startswith(mark):
            return encoding
    # In UTF-16, digits, punctuation and Latin letters have a zero for every other byte.
    head = data[:4096].rstrip(b"\x00")
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 8:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None
