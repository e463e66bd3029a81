"""Printing to the terminal. Users' text is never taken for markup or for control codes."""

import sys
import unicodedata


def printable(text: object) -> str:
    """Spell out control characters and undecodable bytes, as a file's name may hold them."""
    return "".join(
        ascii(character)[1:-1]
        if character != "\n" and unicodedata.category(character) in ("Cc", "Cs")
        else character
        for character in str(text)
    )


def say(text: object) -> None:
    """Print a result, on standard output."""
    print(printable(text), flush=True)


def note(text: object) -> None:
    """Print a remark, on standard error, which keeps it out of piped results."""
    print(printable(text), file=sys.stderr, flush=True)
