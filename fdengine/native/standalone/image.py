"""A state and all that it reaches, as one block of memory that can be loaded at any address."""

import bisect
import ctypes
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.lib.array_utils import byte_bounds

from fdengine.native.routine import Routine
from fdengine.native.state import WORD_BYTES, Pinned, State, type_of
from fdengine.native.views import CACHE_LINE_BYTES

ARRAY_DATA_WORD = 4  # where Numba's array structure has the address of the first element
MALLOC_ALIGNMENT = 16
LEAST_GAP_WORDS = 8  # fewer zeros than this are cheaper to store than to skip


@dataclass(frozen=True)
class Image:
    """To load it, zero `size` bytes that start on a cache line, and copy the `pieces` in.

    Then add the block's address to each word in `data_words`, and write the address of an entry
    point to each in `code_words`. All places are offsets in bytes. The root state is at `root`.
    """

    size: int
    root: int
    pieces: list[tuple[int, bytes]]
    data_words: list[int]
    code_words: dict[int, Any]


def make_image(root: State) -> Image:
    parts = distinct_parts(root)
    regions = _Regions([array for part in parts for array in _memory_of(part)])
    memory = regions.copy()
    data_words, code_words = [], {}
    for part in parts:
        for address in _data_pointers(part):
            data_words.append(regions.offset(address))
            word = data_words[-1] // WORD_BYTES
            memory[word] = regions.offset(int(memory[word]))
        if isinstance(part, Routine):
            code_words[regions.offset(part.address)] = part._compiled
            memory[regions.offset(part.address) // WORD_BYTES] = 0
    pieces = [piece for words in regions.words for piece in _nonzero_runs(memory, words)]
    return Image(regions.size, regions.offset(root.address), pieces, data_words, code_words)


def distinct_parts(root: Pinned) -> list[Pinned]:
    """`root.parts()`, but what is shared, as a keyboard is by its voices, is visited only once."""
    found: dict[Pinned, None] = {}
    waiting: list[Any] = [root]
    while waiting:
        part = waiting.pop()
        if isinstance(part, tuple):
            waiting += reversed(part)
        elif isinstance(part, State | Routine) and part not in found:
            found[part] = None
            waiting.append(part.state if isinstance(part, Routine) else (*part._fields.values(),))
    return list(found)


def _memory_of(part: Pinned) -> list[np.ndarray]:
    if isinstance(part, Routine):
        return [part._words]
    assert isinstance(part, State)
    words, tables = part._keep
    return [words, *tables, *(v for v in part._fields.values() if isinstance(v, np.ndarray))]


def _data_pointers(part: Pinned) -> Iterator[int]:
    """The addresses of the words that point at states, routines and arrays."""
    if isinstance(part, Routine):
        yield part.address + WORD_BYTES
        return
    assert isinstance(part, State)
    for name, (_, offset) in type_of(part).fields.items():
        if isinstance(part._fields[name], Pinned):
            yield part.address + offset
        elif isinstance(part._fields[name], np.ndarray | tuple):
            yield part.address + offset + ARRAY_DATA_WORD * WORD_BYTES
    for table in part._keep[1]:
        yield from range(*byte_bounds(table), WORD_BYTES)


class _Regions:
    """Gives arrays their places in the image. Those that overlap go on sharing memory."""

    def __init__(self, arrays: list[np.ndarray]) -> None:
        bounds = [byte_bounds(array) for array in arrays if array.size]
        self._merged: list[list[int]] = []
        for start, end in sorted(bounds):
            if self._merged and start < self._merged[-1][1]:
                self._merged[-1][1] = max(self._merged[-1][1], end)
            else:
                self._merged.append([start, end])
        self._starts = [start for start, _ in self._merged]
        self._offsets: dict[int, int] = {}
        self.words: list[slice] = []
        self.size = 0
        # In the order of the states, so that what is used together stays together.
        for index in dict.fromkeys(self._index(start) for start, _ in bounds):
            start, end = self._merged[index]
            self._offsets[index] = self.size + start % MALLOC_ALIGNMENT
            lines = -(-(self._offsets[index] + end - start) // CACHE_LINE_BYTES)
            first, self.size = self.size, lines * CACHE_LINE_BYTES
            self.words.append(slice(first // WORD_BYTES, self.size // WORD_BYTES))

    def _index(self, address: int) -> int:
        return bisect.bisect_right(self._starts, address) - 1

    def offset(self, address: int) -> int:
        """An address's place in the image. An empty array may point anywhere, and gets 0."""
        index = self._index(address)
        start, end = self._merged[index]
        return self._offsets[index] + address - start if start <= address < end else 0

    def copy(self) -> np.ndarray:
        """The image's words, still with the addresses of this process."""
        memory = np.zeros(self.size // WORD_BYTES, np.int64)
        for index, (start, end) in enumerate(self._merged):
            ctypes.memmove(memory.ctypes.data + self._offsets[index], start, end - start)
        return memory


def _nonzero_runs(memory: np.ndarray, words: slice) -> Iterator[tuple[int, bytes]]:
    used = memory[words].nonzero()[0] + words.start
    if len(used):
        gaps = (used[1:] - used[:-1] > LEAST_GAP_WORDS).nonzero()[0]
        for first, last in zip([used[0], *used[gaps + 1]], [*used[gaps], used[-1]], strict=True):
            yield int(first) * WORD_BYTES, memory[first : last + 1].tobytes()
