"""Checks on the tables of a TOML file. Each raises ValueError, which names the fault."""

import contextlib
from collections.abc import Iterator
from typing import Any

from fdengine import checks

Table = dict[str, Any]


@contextlib.contextmanager
def within(place: str) -> Iterator[None]:
    try:
        yield
    except (ValueError, TypeError) as error:
        raise ValueError(f"in {place}, {error}") from None


def check_keys(table: Table, *, required: tuple[str, ...], optional: tuple[str, ...]) -> None:
    for key in table:
        if key not in required + optional:
            raise ValueError(f"{key!r} is not known; {checks.suggestion(key, required + optional)}")
    for key in required:
        if key not in table:
            raise ValueError(f"{key!r} is missing; add it")


def list_of_tables(value: Any, name: str) -> list[Table]:
    if not isinstance(value, list) or not all(isinstance(item, dict) for item in value):
        raise ValueError(f"each entry must stand under a line [[{name}]], with double brackets")
    return value


def text_value(name: str, value: Any) -> str:
    if not isinstance(value, str):
        raise ValueError(f"{name} must be text in quotes, not {value!r}")
    return value
