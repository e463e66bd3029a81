"""What every source can say about itself."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import Any, Protocol

import numpy as np

from fdengine.native.state import State
from fdengine.processor.stage import Format


class Driven(Protocol):
    """The parameter that a source drives."""

    name: str
    unit: str
    low: float
    high: float


class Source(ABC):
    """A value that changes by itself. It cannot be altered, so parameters may share one."""

    @abstractmethod
    def _extremes(self, driven: Driven, host_bpm: float) -> Iterator[tuple[float, str]]:
        """The values that bound it, each with when it is reached, in words: "at 2 s"."""

    @abstractmethod
    def _value_at(self, time_s: float, driven: Driven, host_bpm: float) -> float:
        """The value with which a stream starts, if it starts at this time."""

    @abstractmethod
    def _new_state(self, driven: Driven, audio: Format) -> State:
        """The state from `kernels.make_source` that runs it."""

    @abstractmethod
    def _arguments(self) -> dict[str, Any]:
        """The keywords that make an equal source."""

    def _require_fit(self, driven: Driven, host_bpm: float = 0.0) -> None:
        """Raise ValueError if it leaves the parameter's range."""
        for value, when in self._extremes(driven, host_bpm):
            if not driven.low <= value <= driven.high:
                raise ValueError(
                    f"{driven.name} would be {value:.12g} {when}, which is out of range; keep the "
                    f"{type(self).__name__} from {driven.low:.12g} to {driven.high:.12g}"
                )


def is_source(value: Any) -> bool:
    """Whether a parameter's value is a source, or a list with one in it."""
    return type(value) is not float and any(isinstance(item, Source) for item in as_items(value))


def as_items(value: Any) -> tuple[Any, ...]:
    """The items of a list parameter, or the one value of any other."""
    return tuple(value) if isinstance(value, tuple | list | np.ndarray) else (value,)
