"""Numba's types, with which the rest of the package writes signatures: `types.int64`."""

from typing import Any

import numba
from numba.core.errors import NumbaError as NumbaError


def __getattr__(name: str) -> Any:
    return getattr(numba.types, name)
