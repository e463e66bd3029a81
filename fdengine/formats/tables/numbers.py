"""Numbers as people and spreadsheets write them."""

import re
import unicodedata

_PLAIN = re.compile(r"[+-]?(\d+([.,]\d*)?|[.,]\d+)(e[+-]?\d+)?", re.ASCII | re.IGNORECASE)
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([., '])\d{3}(?:\1\d{3})*(?:(?!\1)([.,])\d*)?", re.ASCII)
_CLOCK = re.compile(r"([+-]?)(?:(\d+):(?=[0-5]\d:))?(\d+):([0-5]\d(?:[.,]\d*)?)", re.ASCII)
_LOOKALIKES = str.maketrans({"\u2212": "-", "\u2013": "-", "\u2019": "'", "\u200b": None})
_OTHER_MARK = {".": ",", ",": "."}


def tidy(cell: str) -> str:
    """A cell without padding, typographic forms, or the apostrophe that marks it as text."""
    if not cell.isascii():
        # Superscripts would run into the digits before them.
        cell = "".join(c if c in "⁰¹²³⁴⁵⁶⁷⁸⁹" else unicodedata.normalize("NFKC", c) for c in cell)
        cell = cell.translate(_LOOKALIKES)
    return cell.strip().strip("'").strip()


def is_number(cell: str) -> bool:
    return bool(_PLAIN.fullmatch(cell) or _GROUPED.fullmatch(cell))


def is_clock_time(cell: str) -> bool:
    return bool(_CLOCK.fullmatch(cell))


def clock_time(cell: str) -> float:
    """The seconds in minutes:seconds or hours:minutes:seconds, such as 0:01.5."""
    if not (found := _CLOCK.fullmatch(cell)):
        raise ValueError(f"{cell!r} is not a time; write seconds, or minutes:seconds as in 1:05.5")
    sign, hours, minutes, seconds = found.groups("0")
    total = 3600 * float(hours) + 60 * float(minutes) + float(seconds.replace(",", "."))
    return -total if sign == "-" else total


def plain_decimal_mark(text: str, delimiter: str) -> str | None:
    """The decimal mark of a text that holds only bare numbers, if `Notation` would agree on it."""
    mark = "," if delimiter != "," and "," in text else "."
    if re.search(f"[^-+0-9eE \n{mark}{delimiter}]", text) or not re.search("[0-9]", text):
        return None
    is_evident = mark not in text or re.search(rf"[{mark}](?!\d{{3}}\b)", text)
    return mark if is_evident or _is_usual(mark, delimiter) else None


def _is_usual(mark: str, delimiter: str) -> bool:
    """Whether files with this delimiter have this decimal mark as a rule."""
    return delimiter in ((",", " ") if mark == "." else (";",))


class Notation:
    """Reads the numbers of one file, and learns from them which mark is its decimal one.

    1.250 and 1,250 can each be two numbers. They wait until the whole file has been seen.
    """

    def __init__(self, delimiter: str) -> None:
        self._delimiter = delimiter
        self._decimal_marks: set[str] = set()

    def read(self, cell: str) -> float | None:
        """The cell's number, or None if that is for `settle` to say. ValueError if it has none."""
        plain = _PLAIN.fullmatch(cell)
        grouped = _GROUPED.fullmatch(cell) if not plain or cell[-4:-3] in ".," else None
        if plain and grouped:
            return None
        if plain:
            if "." in cell or "," in cell:
                self._decimal_marks.add("." if "." in cell else ",")
            return float(cell.replace(",", "."))
        if not grouped:
            raise ValueError(cell)
        if mark := grouped[2] or _OTHER_MARK.get(grouped[1]):
            self._decimal_marks.add(mark)
        return float(cell.replace(grouped[1], "").replace(",", "."))

    def settle(self, cell: str) -> float:
        """The number in a cell that `read` left open. ValueError if the file does not tell."""
        mark = "." if "." in cell else ","
        decimal, thousands = float(cell.replace(",", ".")), float(cell.replace(mark, ""))
        is_usual = _is_usual(mark, self._delimiter)
        if self._decimal_marks == {mark} or (is_usual and not self._decimal_marks):
            return decimal
        # Only a mark that is foreign to this kind of file is taken to group thousands.
        if self._decimal_marks == {_OTHER_MARK[mark]} and not is_usual:
            return thousands
        raise ValueError(
            f"{cell} may mean {decimal:g} or {thousands:g}; "
            f"write {cell}0 for the first, or {thousands:g} for the second"
        )
